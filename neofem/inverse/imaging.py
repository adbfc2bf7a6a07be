"""Images of cortical activity, with the spatial penalties of Adde 2005."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, sparse

from neofem.anatomy.cortex import Cortex
from neofem.anatomy.head import Head
from neofem.anatomy.leadfield import LeadField
from neofem.anatomy.sensors import Electrodes
from neofem.errors import InputError, expect, unknown
from neofem.geometry.cells import surface_edges
from neofem.geometry.mesh import edge_lengths
from neofem.geometry.surface import Surface
from neofem.inverse.imaging_solver import Fitter
from neofem.support.arrays import Array, as_floats, as_length, read_only
from neofem.support.progress import progress

METHODS = ("total-variation", "gradient", "loreta")
MAX_VALUES = 50_000_000
# Depth weighting lifts the faintest source by at most this much.
_MOST_LIFT = 30
# The scale of the amplitudes beside the differences in ADMM. It sets the speed, not the answer.
_BALANCE = 0.3


@dataclass(frozen=True, eq=False, repr=False)
class SourceImage:
    """Activity on the cortex, as `image_sources` estimates it.

    Attributes
    ----------
    cortex : Cortex
    density : array, shape (n_sources,) or (n_sources, n_times)
        The dipole moment along the outward normal per area, in A·m/m².
    explained : float
        The share of the whitened data's power that the image accounts for.
    method : str
    """

    cortex: Cortex
    density: Array
    explained: float
    method: str

    def plot(
        self, head: Head, ax: Any = None, *, sample: int | None = None, view: Any = None
    ) -> Any:
        """Draw one sample, by default the peak's, as `plot_sources` does; return the axes."""
        from neofem.viz.sources import plot_sources

        density = self.density.reshape(len(self.cortex), -1)
        shown = density[:, np.abs(density).max(axis=0).argmax() if sample is None else sample]
        return plot_sources(head, self.cortex, shown, ax, view=view, threshold=0.1, unit="A·m/m²")

    def __repr__(self) -> str:
        shape = " × ".join(f"{size:,}" for size in self.density.shape)
        return (
            f"<SourceImage by {self.method}: {shape} values, up to "
            f"{1e5 * np.abs(self.density).max():.3g} nA·m/cm²; {self.explained:.1%} explained>"
        )


def image_sources(
    lead: LeadField,
    cortex: Cortex,
    data: ArrayLike,
    noise: ArrayLike,
    *,
    method: str = "total-variation",
    depth: float = 0.8,
    extent: float = 0.02,
    smoothing: float = 0,
) -> SourceImage:
    """Estimate the activity on the cortex: the most regular that fits the data within the noise.

    Parameters
    ----------
    lead : LeadField
        From `model.leadfield(sensors, cortex.positions)`.
    cortex : Cortex
    data : array, shape (n_sensors,) or (n_sensors, n_times)
        In volts against any common reference, or in tesla, in the order of `lead.names`.
    noise : float, or array of shape (n_sensors,) or (n_sensors, n_sensors)
        The standard deviation in the data's unit, or the covariance. It sets the penalty's weight.
    method : {"total-variation", "gradient", "loreta"}
        The penalty on the density x: ∫|∇x|, which gives flat patches with sharp borders, ∫|∇x|²,
        or ∫(Δx)².
    depth : float
        From 0 to 1: the power of a source's visibility that weights its penalty, as in MNE.
    extent : float
        In metres. Activity much wider than this is penalised for its amplitude too, because an
        even density over a closed cortex is silent, and would otherwise be arbitrary.
    smoothing : float
        The prior over time, as the number of samples over which activity changes. With 0, each
        sample is imaged alone. Otherwise all are imaged together, and share their borders.

    Returns
    -------
    SourceImage
    """
    expect(cortex, Cortex, "cortex", "Use source_cortex(head).")
    gain = cortex.gain(lead)
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if not 0 <= depth <= 1:
        raise InputError(f"depth must be from 0 to 1, not {depth}.")
    if not 0 <= smoothing < np.inf:
        raise InputError(f"smoothing must be a number of samples, 0 or more, not {smoothing}.")
    extent = as_length(extent, "extent", most=1)
    data = _checked_data(data, lead)
    white = whitener(lead, noise)
    gain, samples = white @ gain, white @ data.reshape(len(data), -1)

    operator, weights = penalty(cortex, method, visibility(lead, white) ** depth, extent)
    fitter = Fitter(gain, operator)

    def solve(columns: Array, scales: Array | float = 1.0) -> Array:
        if weights is None:
            return fitter.least_squares(columns, allowed_misfit(columns.size), scales)
        return fitter.least_absolute(columns, allowed_misfit(columns.size), weights, scales)

    if smoothing:
        # Cosines diagonalise the penalty on x and on `smoothing` times its change per sample.
        rates = 2 * np.sin(np.pi / 2 * np.arange(samples.shape[1]) / samples.shape[1])
        scales = 1 / np.hypot(1, smoothing * rates)
        density = fft.idct(scales * solve(fft.dct(samples, norm="ortho"), scales), norm="ortho")
    else:
        density = np.hstack([solve(column[:, None]) for column in progress(samples.T, "Samples")])
    if not density.any():
        warnings.warn(
            "The data are no larger than the noise, so the image is zero. Are both in SI units?",
            stacklevel=2,
        )
    explained = 1 - np.sum((gain @ density - samples) ** 2) / (np.sum(samples**2) or 1)
    density = read_only(density.reshape(len(cortex), *data.shape[1:]))
    return SourceImage(cortex, density, float(explained) if density.any() else 0.0, method)


def allowed_misfit(count: int) -> float:
    """Return the mean of χ² plus its standard deviation: Morozov's rule, with a margin."""
    return count + (2 * count) ** 0.5


def whitener(lead: LeadField, noise: ArrayLike) -> Array:
    """Return the matrix, (rank, n_sensors), that makes the noise white and drops the reference."""
    count, noise = len(lead.names), as_floats(noise, "noise")
    if noise.shape not in ((), (count,), (count, count)):
        raise InputError(
            f"noise must be a standard deviation, {count} of them, or a covariance of shape "
            f"({count}, {count}), not {noise.shape}."
        )
    if ((np.diag(noise) if noise.ndim == 2 else noise) <= 0).any():
        raise InputError("noise must be above zero in every channel. Leave flat channels out.")
    covariance = noise if noise.ndim == 2 else np.diag(np.broadcast_to(noise, count) ** 2)
    # Scaling first keeps the rank apart from the units, which differ between kinds of coil.
    scaled = np.diag(np.diag(covariance) ** -0.5)
    correlation = scaled @ covariance @ scaled
    if not np.allclose(correlation, correlation.T) or np.linalg.eigvalsh(correlation)[0] < -1e-6:
        raise InputError("noise is not a covariance: it must be symmetric, with no negative power.")
    if isinstance(lead.sensors, Electrodes):
        scaled = np.linalg.svd(scaled.sum(axis=1)[None])[2][1:] @ scaled
    powers, directions = np.linalg.eigh(scaled @ covariance @ scaled.T)
    kept = powers > 1e-6 * powers.max(initial=0)
    if not kept.any():
        raise InputError("Imaging needs at least two electrodes with independent noise.")
    return (directions[:, kept] / np.sqrt(powers[kept])).T @ scaled


def visibility(lead: LeadField, white: Array) -> Array:
    """Return how well the sensors see each position, whatever the orientation, up to 1."""
    power = sum(np.sum((white @ lead.gain[:, :, axis]) ** 2, axis=0) for axis in range(3))
    return np.maximum(np.sqrt(power / np.max(power)), 1 / _MOST_LIFT)


def penalty(
    cortex: Cortex, method: str, weights: Array, extent: float
) -> tuple[sparse.sparray, Array | None]:
    """Return K for the penalty ‖K x‖², or K and the w of Σ w |K x|, by finite volumes."""
    edges, sides = surface_edges(cortex.triangles)
    lengths, areas = edge_lengths(cortex._points, edges), cortex.areas
    faces = np.linalg.norm(Surface(cortex._points, cortex.triangles).area_vectors(), axis=1)
    # The border between two cells, as it would be in a mesh of equilateral triangles.
    borders = np.bincount(sides.ravel(), np.repeat(faces, 3)) * 2 / 3 / lengths
    borders = np.maximum(borders, 0.01 * lengths)
    rows = np.repeat(np.arange(len(edges)), 2)
    differences = sparse.csr_array((np.tile([1.0, -1.0], len(edges)), (rows, edges.ravel())))
    diagonal, between = sparse.diags_array, weights[edges].mean(axis=1)
    if method == "loreta":
        laplacian = differences.T @ diagonal(borders / lengths) @ differences
        return diagonal(weights / areas**0.5) @ (laplacian + diagonal(areas / extent**2)), None
    if method == "gradient":
        slopes = diagonal(between * (borders / lengths) ** 0.5) @ differences
        return sparse.vstack([slopes, diagonal(weights * areas**0.5 / extent)]), None
    operator = sparse.vstack([diagonal(between) @ differences, diagonal(_BALANCE * weights)])
    return operator, np.concatenate([borders, areas / extent / _BALANCE])


def _checked_data(data: ArrayLike, lead: LeadField) -> Array:
    data, count = as_floats(data, "data"), len(lead.names)
    if data.ndim not in (1, 2) or len(data) != count or data.size == 0:
        raise InputError(
            f"data must have shape ({count},) or ({count}, n_times), one row for each sensor of "
            f"the lead field, not {data.shape}."
        )
    if data.size // count > (most := MAX_VALUES // len(lead.positions)):
        raise InputError(
            f"data has {data.size // count:,} samples, past the limit of {most:,} for this cortex. "
            "Image a shorter stretch."
        )
    eeg = isinstance(lead.sensors, Electrodes)
    if (largest := np.ptp(data, axis=0).max()) > (0.1 if eeg else 1e-5):
        raise InputError(
            f"data spans {largest:.3g}, which is too much for a brain. Give "
            + ("volts: 10 µV is 1e-5." if eeg else "tesla: 100 fT is 1e-13.")
        )
    return data
