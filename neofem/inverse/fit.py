"""Fitting dipoles to measured data."""

import warnings
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from scipy import special

from neofem.anatomy.sensors import Sensors
from neofem.errors import InputError, expect, some, unknown
from neofem.fem.model import Model
from neofem.inverse import uncertainty
from neofem.inverse.channels import Channels, as_sensors
from neofem.inverse.descent import Minimum
from neofem.inverse.inversion import Inversion
from neofem.inverse.misfit import misfit
from neofem.inverse.recording import as_recording
from neofem.inverse.result import DipoleFit
from neofem.support.arrays import Array

METHODS = ("least-squares", "kohn-vogelius")
MOTIONS = ("moving", "rotating", "fixed")
MAX_DIPOLES = 10
MAX_MOVING_VALUES = 10_000_000
# Dipoles whose signals are each this many times their sum mostly cancel.
_CANCELLING = 3.0


def fit_dipoles(
    model: Model,
    cap: Sensors | tuple[Sensors, Sensors],
    data: Any,
    n: int = 1,
    method: str = "least-squares",
    *,
    motion: str = "moving",
    noise: Any = None,
    bads: Iterable[str] = (),
    morozov: bool = False,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    fit_conductivity: str | None = None,
) -> DipoleFit:
    """Find the dipoles in the brain that explain some data best. No starting guess is needed.

    Parameters
    ----------
    model : Model
    cap : Electrodes, Coils, or a pair with one of each
        For whole-scalp data, as many electrodes as there are points.
    data : array, mapping or mne.Evoked
        Volts against any common reference, and tesla. An array is (n_sensors,) or (n_sensors,
        n_times), in the order of `cap`. A mapping takes channel names, which may be bipolar such
        as "F4-C4", to a value or a time series. An Evoked brings its bad channels and projectors.
    n : int
        The number of dipoles.
    method : {"least-squares", "kohn-vogelius"}
        Minimise the whitened residual, or the energy of the field that it extends to (EEG only).
    motion : {"moving", "rotating", "fixed"}
        In a window: fit each sample by itself, hold the positions, or hold the orientations too.
    noise : float, array or mne.Covariance, optional
        The noise in `data`: one standard deviation, one for each row, or the rows' covariance. An
        mne.Covariance is of single trials, and is divided by the Evoked's `nave`. By default the
        noise is taken to be equal on all channels, and its level comes from the residual.
    bads : sequence of str
        Channels to leave out.
    morozov : bool
        Stop as soon as the residual is within 1.01 times the given noise.
    ranges : mapping of str to (float, float), optional
        Conductivity ranges in S/m, such as {"skull": (0.02, 0.2)}. The fit is repeated at their
        corners, which gives `shift`.
    fit_conductivity : str, optional
        A tissue, usually "skull", whose conductivity is fitted together with the dipoles.

    Returns
    -------
    DipoleFit

    Warns
    -----
    UserWarning
        If the fit did not converge, or ended on the brain's boundary.

    Examples
    --------
    >>> import neofem as nf
    >>> from neofem.analytic import sphere_gain
    >>> head = nf.sphere_head({"brain": 0.050, "skull": 0.054, "scalp": 0.060}, size=0.008)
    >>> cap = nf.standard_cap(head, "10-20")
    >>> gain = sphere_gain([0.05, 0.054, 0.06], [0.33, 0.04, 0.33], cap.positions, (0.01, 0.02, 0.03))
    >>> fit = nf.fit_dipoles(nf.Model(head), cap, gain[:, 0] @ (0, 0, 1e-8))
    >>> fit.dipoles.positions.round(2).tolist()
    [[0.01, 0.02, 0.03]]
    """
    channels = checked_channels(model, cap, data, n, method, motion, noise, bads, fit_conductivity)
    if morozov and noise is None:
        raise InputError("Morozov's rule stops at the level of the noise. Give noise.")
    ranges = {} if ranges is None else uncertainty.checked_ranges(model, ranges)
    if fit_conductivity is not None:
        uncertainty.check_tissue(model, fit_conductivity)
        if fit_conductivity in ranges or morozov:
            raise InputError(
                f"Fitting the {fit_conductivity} goes with neither a range for it nor morozov."
            )
    inversion = Inversion(model, channels, method, motion, morozov)
    fit = run_fit(inversion, n, ranges, fit_conductivity)
    if not np.all(fit.converged) or fit.on_boundary.any():
        warnings.warn(" ".join(fit.notes), stacklevel=2)
    return fit


def checked_channels(
    model: Model,
    cap: Any,
    data: Any,
    n: int,
    method: str,
    motion: str,
    noise: Any,
    bads: Iterable[str],
    tissue: str | None = None,
) -> Channels:
    """Refuse what cannot be fitted, before any solve."""
    expect(model, Model, "model", "Use Model(head).")
    if not isinstance(n, Integral) or isinstance(n, bool) or n < 1:
        raise InputError(f"n must be a whole number of dipoles, 1 or more, not {n!r}.")
    for name, value, allowed in (("method", method, METHODS), ("motion", motion, MOTIONS)):
        if value not in allowed:
            raise unknown(name, value, allowed)
    sensors = as_sensors(cap)
    channels = Channels(sensors, as_recording(sensors, data, bads, noise))
    if method == "kohn-vogelius" and channels.is_magnetic.any():
        raise InputError("Kohn–Vogelius imposes potentials, so MEG needs method='least-squares'.")
    channels.check_units()
    values, flat = channels.recording.values, channels.flat_samples()
    if flat.all():
        raise InputError("data is flat: all channels are equal, so there is no source to find.")
    if motion == "moving" and flat.any():
        raise InputError(
            f"data is flat at sample {some(np.flatnonzero(flat))}, where no source can be found. "
            "Crop the window, or hold the positions with motion='rotating'."
        )
    times = 1 if motion == "moving" else values.shape[1]
    if times > 1:  # Samples that repeat a pattern tell nothing new.
        times = int(np.linalg.matrix_rank(channels.whiten(values.T), rtol=1e-7))
    needed = uncertainty.unknowns(n, motion, times) + (tissue is not None)
    if needed > channels.rank * times:
        raise InputError(
            f"{n} dipole(s) have {needed} unknowns, more than the {channels.rank} independent "
            f"channels{f' at {times} times' if times > 1 else ''} can determine. Fit fewer "
            "dipoles, or use more channels."
        )
    if n > MAX_DIPOLES:
        raise InputError(f"n={n} is past the limit of {MAX_DIPOLES} dipoles. Use image_sources.")
    if motion == "moving" and n * values.size > MAX_MOVING_VALUES:
        raise InputError(
            f"Moving dipoles on these channels are limited to "
            f"{MAX_MOVING_VALUES // (n * len(values)):,} samples. Fit the window in parts."
        )
    return channels


def run_fit(
    inversion: Inversion, n: int, ranges: dict[str, tuple[float, float]], tissue: str | None = None
) -> DipoleFit:
    """Fit, and work out everything that the result reports."""
    found, settled = inversion.fit(n), True
    local = found.misfit
    if tissue is not None:
        inversion, found, local, settled = uncertainty.fit_conductivity(inversion, found, tissue)
    channels, data, sigma = inversion.channels, inversion.data, inversion.model.sigma
    gain, moments = found.columns[:, :, :3], found.misfit.moments
    if data.shape[1] > 1:
        moments = misfit(found.columns, data, inversion.weigh, found.axes).moments
    signal = np.einsum("ptna,pnak->ptk", moments, gain)
    powers = np.einsum("ptna,pnab,ptnb->pn", moments, gain @ gain.mT, moments)
    noise = uncertainty.noise_of(inversion, signal, n)
    covariance, sigma_variance = uncertainty.covariances(local, noise.variance, n, bool(tissue))
    corners = uncertainty.over_ranges(inversion, found, ranges) if ranges else []

    cancels = powers.max(axis=1) > _CANCELLING**2 * np.sum(signal**2, axis=(1, 2))
    notes = _notes(found, noise, cancels, corners) + _channel_notes(channels)
    intervals = {}
    if tissue is not None:
        width = special.stdtrit(np.clip(noise.freedom.sum(), 1, 1e7), 0.975) * sigma_variance**0.5
        width = min(width, 100) if noise.freedom.all() else 100
        intervals[tissue] = (
            float(sigma[tissue] / np.exp(width)),
            float(sigma[tissue] * np.exp(width)),
        )
        if not settled or width > np.log(3):
            notes.append(
                f"The data do not determine the {tissue}'s conductivity: give it a range instead."
            )

    def over_time(values: Array) -> Array:
        return np.repeat(values, data.shape[1], axis=0)

    order = over_time(np.argsort(-powers, axis=1))

    def by_dipole(values: Array) -> Array:
        return values[np.arange(len(order))[:, None], order]

    residual = data - signal
    weighed = residual if inversion.weigh is None else inversion.weigh(residual)
    squares, total = (np.sum(values**2, axis=2).ravel() for values in (residual, data))
    moved = [by_dipole(over_time(corner.positions)) for corner in corners]
    fit = DipoleFit(
        positions=by_dipole(over_time(found.positions)),
        moments=by_dipole(moments.reshape(-1, n, 3)),
        goodness=1
        - np.divide(squares, total, out=np.ones_like(total), where=~channels.flat_samples()),
        cost=np.vecdot(residual, weighed).ravel() / 2,
        covariance=by_dipole(over_time(covariance)),
        converged=over_time(found.converged & settled),
        on_boundary=by_dipole(over_time(found.normals.any(axis=2))),
        range_positions=np.stack(moved, axis=1) if moved else None,
        residual=channels.restore(residual.reshape(len(total), -1)).T,
        names=channels.recording.names,
        times=channels.recording.times,
        head=inversion.model.head,
        sigma=sigma,
        method=inversion.method,
        motion=inversion.motion,
        notes=tuple(notes),
        _intervals=intervals,
        _freedom=over_time(noise.freedom),
        _power=np.sum(signal**2, axis=2).ravel(),
    )
    return fit if channels.recording.is_window else fit[0]


def _notes(
    found: Minimum, noise: uncertainty.Noise, cancels: Array, corners: list[Minimum]
) -> list[str]:
    stopped = np.zeros(len(cancels), bool)
    for corner in corners:
        stopped |= ~corner.converged | corner.normals.any(axis=(1, 2))
    doubts = {
        "The fit did not converge{}: try fewer dipoles.": ~found.converged,
        "The fit ends on the brain's boundary{}: the source may be an artefact, or the head or its "
        "conductivities may be wrong.": found.normals.any(axis=(1, 2)),
        "The dipoles largely cancel each other{}, so their strengths mean little: try fewer.": cancels,
        "The residual is larger than the noise allows{}, so the ellipsoids were widened: the noise "
        "may be understated or filtered, or a source may be missing.": noise.widened,
        "Within the conductivity ranges the fit meets the brain's boundary or does not settle{}, "
        "which limits the shift.": stopped,
    }
    return [
        text.format(f" at sample {some(np.flatnonzero(where))}" if len(where) > 1 else "")
        for text, where in doubts.items()
        if where.any()
    ]


def _channel_notes(channels: Channels) -> list[str]:
    values, names = channels.recording.values, channels.recording.names
    spans = np.ptp(values, axis=1)
    dead = np.flatnonzero(spans == 0) if spans.any() else []
    if len(dead) == 0:
        return []
    return [
        f"Channel {some(names[row] for row in dead)} is flat: mark it as bad, unless it is the "
        "reference."
    ]
