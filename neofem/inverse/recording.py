"""Measured data, whether it comes as an array, a mapping of channels or an `mne.Evoked`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from neofem.anatomy.sensors import Coils, Sensors
from neofem.caps.names import canonical_name, is_other_signal, match_names
from neofem.errors import InputError, some
from neofem.inverse.montage import halves
from neofem.support.arrays import Array

MAX_VALUES = 50_000_000


@dataclass(frozen=True, eq=False)
class Recording:
    """The `values`, (n_channels, n_times), of named channels.

    is_window : whether the data came with a time axis
    noise : None, a standard deviation for each channel, or their covariance
    removed : patterns, (n_channels, k), that were projected out of the data
    """

    names: tuple[str, ...]
    values: Array
    is_window: bool
    removed: Array
    times: Array | None = None
    noise: Array | None = None

    def take(self, rows: Array) -> "Recording":
        noise = self.noise
        if noise is not None:
            noise = noise[rows] if noise.ndim == 1 else noise[np.ix_(rows, rows)]
        names = tuple(self.names[row] for row in rows)
        return replace(
            self, names=names, values=self.values[rows], removed=self.removed[rows], noise=noise
        )


def as_recording(
    sensors: Sequence[Sensors], data: Any, bads: Iterable[str] = (), noise: Any = None
) -> Recording:
    """Check data and its noise, and drop the bad channels."""
    if hasattr(data, "ch_names") and hasattr(data, "info"):
        recording, unused = _from_evoked(sensors, data)
    else:
        recording, unused = _from_arrays(sensors, data), []
    if recording.values.size > MAX_VALUES:
        raise InputError(
            f"data has {recording.values.size:,} values, past the limit of {MAX_VALUES:,}. Crop "
            "it to the event of interest."
        )
    available = [name for kind in sensors for name in kind.names]
    unused += _bad_rows(bads, recording.names, available)
    # Recorders file an ECG under EEG, so only its name tells.
    others = [k for k, name in enumerate(recording.names) if is_other_signal(name)]
    found = match_names([recording.names[k] for k in others], available) if others else []
    unused += [k for k, row in zip(others, found, strict=True) if row is None]
    rows = np.setdiff1d(np.arange(len(recording.names)), np.array(unused, int))
    if len(rows) == 0:
        raise InputError("Every channel is bad, or of another kind than the sensors.")

    if hasattr(noise, "ch_names"):
        recording = recording.take(rows)
        noise = _from_covariance(noise, recording.names) / getattr(data, "nave", 1)
        recording = replace(recording, noise=noise)
    else:
        recording = replace(recording, noise=_as_noise(noise, len(recording.names))).take(rows)
    if len(broken := np.flatnonzero(~np.isfinite(recording.values).all(axis=1))):
        raise InputError(
            f"data has NaN or infinity in channel {some(recording.names[row] for row in broken)}. "
            "Mark such channels as bad, or crop the time."
        )
    _check_noise(recording)
    return recording


def _bad_rows(bads: Any, names: tuple[str, ...], available: list[str]) -> list[int]:
    """Return the channels that are called bad, or that derive from a bad electrode."""
    bads = [bads] if isinstance(bads, str) or not np.iterable(bads) else list(bads)
    # A number could be a row from 0, or the 3 of "E3".
    if not all(isinstance(name, str) for name in bads):
        raise InputError(f"bads must list channels by name, as in ['Cz'], not {some(bads)}.")
    if not bads:
        return []
    derived = [k for k, row in enumerate(match_names(names, available)) if row is None]
    ends = [(k, canonical_name(end)) for k in derived for end in halves(names[k])]
    rows, strange = [], []
    for name, row, sensor in zip(
        bads, match_names(bads, names), match_names(bads, available), strict=True
    ):
        electrode = canonical_name(name)
        own = [k for k, end in ends if end == electrode] + ([] if row is None else [row])
        rows += own
        if not own and sensor is None:
            strange.append(name)
    if strange:
        raise InputError(f"bads names {some(strange)}, but the data has {some(names)}.")
    return rows


def _from_arrays(sensors: Sequence[Sensors], data: Any) -> Recording:
    names = tuple(name for kind in sensors for name in kind.names)
    if hasattr(data, "keys"):  # A mapping, or a table with a column for each channel.
        keys = list(data.keys())
        names, data = tuple(map(str, keys)), [data[key] for key in keys]
    try:
        if len(sensors) == 2 and isinstance(data, tuple | list) and len(data) == 2:
            data = np.concatenate(data)
        if np.iscomplexobj(data):
            raise TypeError
        values: Array = np.ma.filled(np.ma.array(data, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(
            "data must be an array of real numbers with a row for each sensor, a mapping of "
            f"channel names to equally many values, or an mne.Evoked, not {type(data).__name__}."
        ) from None
    if values.ndim not in (1, 2) or len(values) != len(names) or values.size == 0:
        hint = " Transpose it." if values.ndim == 2 and values.shape[1] == len(names) else ""
        raise InputError(
            f"data has shape {values.shape}, and there are {len(names)} sensors. Give "
            f"({len(names)},) or ({len(names)}, n_times), or map channel names to values.{hint}"
        )
    removed = np.empty((len(names), 0))
    return Recording(names, values.reshape(len(names), -1), values.ndim == 2, removed)


def _from_evoked(sensors: Sequence[Sensors], evoked: Any) -> tuple[Recording, list[int]]:
    """Return all the channels, and the rows of those that are bad or of another kind."""
    if np.ndim(getattr(evoked, "data", 0)) != 2:
        raise InputError(
            f"data is a {type(evoked).__name__}. Give an mne.Evoked, as from epochs.average() or "
            "mne.EvokedArray(raw.get_data(tmin=..., tmax=...), raw.info)."
        )
    names, info = tuple(evoked.ch_names), evoked.info
    wanted = {t for s in sensors for t in (("mag", "grad") if isinstance(s, Coils) else ("eeg",))}
    if "mag" in wanted and getattr(evoked, "compensation_grade", None):
        raise InputError("The MEG data is compensated. Call apply_gradient_compensation(0).")
    kinds = evoked.get_channel_types()
    unused = [k for k, name in enumerate(names) if name in info["bads"] or kinds[k] not in wanted]
    removed = []
    for projector in (p["data"] for p in info["projs"] if p["active"]):
        for vector in projector["data"]:
            weights = dict(zip(projector["col_names"], vector, strict=True))
            removed.append([weights.get(name, 0.0) for name in names])
    patterns = np.reshape(removed, (-1, len(names))).T
    return Recording(names, np.array(evoked.data), True, patterns, np.array(evoked.times)), unused


def _from_covariance(covariance: Any, names: tuple[str, ...]) -> Array:
    rows = match_names(names, covariance.ch_names)
    bads = covariance["bads"]
    missing = [
        name
        for name, row in zip(names, rows, strict=True)
        if row is None or covariance.ch_names[row] in bads
    ]
    if missing:
        raise InputError(
            f"The noise covariance lacks {some(missing)}, or calls them bad. List them in bads."
        )
    matrix = np.asarray(covariance.data)
    return (np.diag(matrix) if matrix.ndim == 1 else matrix)[np.ix_(rows, rows)]  # type: ignore[arg-type]


def _as_noise(noise: Any, count: int) -> Array | None:
    if noise is None:
        return None
    if isinstance(noise, Mapping):
        raise InputError("noise must be a number or an array, in the order of the data's rows.")
    try:  # A bad channel's noise may be NaN, as its data may.
        array = np.asarray(noise).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"noise must be real numbers, not {type(noise).__name__}.") from None
    if array.shape not in ((), (count,), (count, count)):
        raise InputError(
            f"noise must be one standard deviation, {count} of them, or a ({count}, {count}) "
            f"covariance, in the order of the data's rows. It has shape {array.shape}."
        )
    return array if array.ndim else np.full(count, array)


def _check_noise(recording: Recording) -> None:
    if (noise := recording.noise) is None:
        return
    if not np.isfinite(noise).all():
        raise InputError("noise has NaN or infinity. Give finite numbers for the good channels.")
    if noise.ndim == 1:
        if (noise <= 0).any():
            raise InputError("noise must be above zero. Leave it out if it is unknown.")
        return
    sizes = np.sqrt(np.abs(np.diag(noise)))
    scaled = noise / np.outer(*2 * [np.where(sizes > 0, sizes, 1)])
    if not noise.any() or np.abs(scaled - scaled.T).max() > 1e-5:
        raise InputError("The noise covariance must be symmetric, and not zero.")
    if np.linalg.eigvalsh(scaled)[0] < -1e-5 * len(scaled):
        raise InputError("The noise covariance has a negative eigenvalue, so it is no covariance.")
