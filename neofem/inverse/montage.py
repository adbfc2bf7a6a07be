"""Which sensors each channel of a recording reads."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse

from neofem.anatomy.sensors import Coils, Electrodes, Sensors
from neofem.caps.names import match_names
from neofem.errors import InputError, some


def as_sensors(given: object) -> tuple[Sensors, ...]:
    """Check that an argument is electrodes, coils, or a pair with one of each."""
    sensors = tuple(given) if isinstance(given, tuple | list) else (given,)
    kinds = {type(kind) for kind in sensors}
    if not sensors or len(kinds) < len(sensors) or not kinds <= {Electrodes, Coils}:
        raise InputError(
            f"sensors must be Electrodes, Coils or a pair (electrodes, coils), not this "
            f"{type(given).__name__}. Use standard_cap(head), or Electrodes(positions)."
        )
    if len(sensors) == 2 and (shared := set(sensors[0].names) & set(sensors[1].names)):
        raise InputError(f"{some(sorted(shared))} names both an electrode and a coil. Rename one.")
    return sensors


def halves(name: str) -> tuple[str, str]:
    """Split the name of a derivation, such as "F4-C4", into those of its two electrodes."""
    return name.rpartition("-")[::2]


def montage_of(sensors: Sequence[Sensors], names: Sequence[str]) -> sparse.csr_array:
    """Match each channel to a sensor, or to the two electrodes of a name such as "F4-C4"."""
    available = [name for kind in sensors for name in kind.names]
    if list(names) == available:
        return sparse.eye_array(len(names), format="csr")
    found = [[] if row is None else [row] for row in match_names(names, available)]
    pairs = {k: halves(names[k]) for k, rows in enumerate(found) if not rows}
    ends = match_names([half for pair in pairs.values() for half in pair], available)
    # A reference that all channels share need not be on the cap, as in "C3-A1", "C4-A1", ….
    is_common = len(pairs) == len(names) and len({pair[1] for pair in pairs.values()}) == 1
    for channel, plus, minus in zip(pairs, ends[::2], ends[1::2], strict=True):
        if plus is not None and plus != minus and (minus is not None or is_common):
            found[channel] = [plus] if minus is None else [plus, minus]
    if strange := [name for name, rows in zip(names, found, strict=True) if not rows]:
        raise InputError(
            f"Channel {some(strange)} of the data does not match the cap, which has "
            f"{some(available, 12)}. Rename such channels, mark them as bad, or use another cap."
        )
    first: dict[frozenset[int], str] = {}
    for name, rows in zip(names, found, strict=True):
        if frozenset(rows) in first:
            raise InputError(
                f"Channels {first[frozenset(rows)]} and {name} are the same. Mark one as bad."
            )
        first[frozenset(rows)] = name
    signs = [sign for rows in found for sign in (1.0, -1.0)[: len(rows)]]
    starts = np.cumsum([0, *map(len, found)])
    return sparse.csr_array((signs, np.concatenate(found), starts), (len(names), len(available)))


def drop_unused(
    sensors: Sequence[Sensors], montage: sparse.csr_array
) -> tuple[tuple[Sensors, ...], sparse.csr_array]:
    """Spare the solves for unused sensors, unless they are few or are contacts, which conduct."""
    kept, columns, start = [], [], 0
    for kind in sensors:
        rows = np.flatnonzero(np.isin(start + np.arange(len(kind)), montage.indices))
        if len(rows):
            if len(rows) > 0.75 * len(kind) or getattr(kind, "diameter", None) is not None:
                rows = np.arange(len(kind))
            kept.append(kind if len(rows) == len(kind) else _subset(kind, tuple(rows)))
            columns.append(start + rows)
        start += len(kind)
    return tuple(kept), montage[:, np.concatenate(columns)]


@lru_cache(maxsize=4)
def _subset(sensors: Sensors, rows: tuple[int, ...]) -> Sensors:
    """Return the same object each time, since that is how a model knows its transfer matrix."""
    return sensors._take(np.array(rows))
