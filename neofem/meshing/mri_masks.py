"""Finding the head and the brain in an MRI, by thresholds, region growing and morphology."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from neofem.errors import InputError
from neofem.meshing.voxels import filled, largest_piece
from neofem.support.arrays import Array

# The voxel of the working grid, in metres. It resolves the dark band of a newborn's skull and CSF.
STEP = 0.0015
MAX_SIDE = 0.5
# The skin is at this share of the way from air to brain: Soufflet and Borouchaki use 15 to 20 %.
SKIN = 0.2


class Grid(NamedTuple):
    """Cubic voxels along the axes of the scanner: voxel i lies at origin + STEP i."""

    origin: Array
    shape: tuple[int, ...]

    @classmethod
    def around(cls, shape: tuple[int, ...], affine: Array) -> "Grid":
        """Cover an image, with air all round."""
        corners = np.array(list(itertools.product(*((-0.5, side - 0.5) for side in shape))))
        corners = corners @ affine[:3, :3].T + affine[:3, 3]
        sides = np.ptp(corners, axis=0)
        if sides.max() > MAX_SIDE or sides.min() < 0.04:
            raise InputError(
                "The image spans {:,.0f} × {:,.0f} × {:,.0f} mm".format(*1000 * sides)
                + f", and a head's spans 40 to {1000 * MAX_SIDE:.0f}. Check its unit, or crop it."
            )
        counts = np.ceil(sides / STEP - 1e-3).astype(int) + 6
        return cls(corners.mean(axis=0) - STEP * (counts - 1) / 2, tuple(counts))

    def resample(self, values: Array, affine: Array, outside: float) -> Array:
        """Interpolate an image, after averaging any voxels that are finer than the grid's."""
        blur = 0.4 * np.sqrt(np.maximum((STEP / np.linalg.norm(affine[:3, :3], axis=0)) ** 2 - 1, 0))
        values = ndimage.gaussian_filter(values, blur, output=np.float32)
        back = np.linalg.inv(affine)
        turn, shift = STEP * back[:3, :3], back[:3, :3] @ self.origin + back[:3, 3]
        return ndimage.affine_transform(
            values, turn, shift, self.shape, order=1, mode="grid-constant", cval=outside
        )

    def sample(self, values: Array, points: Array) -> Array:
        """Interpolate at points, (..., 3), in metres."""
        where = np.moveaxis((points - self.origin) / STEP, -1, 0)
        return ndimage.map_coordinates(values, where, float, order=1, mode="nearest")


def find_head(image: Array, seen: Array) -> tuple[Array, Array]:
    """Return the image scaled from 0 in air to 1 in the brain throughout, and the head's mask.

    `seen` marks the voxels that the scan covers.
    """
    smooth = ndimage.gaussian_filter(image, 0.7)
    split = _otsu(smooth[seen])
    if not (bright := seen & (smooth > split)).any() or not (seen & ~bright).any():
        raise InputError("The image has no contrast. Give a T1 or T2 image of the whole head.")
    # The dark class holds bone and dim tissue too, so air is read from its darker part.
    air = np.percentile(smooth[seen & ~bright], 40)
    image, smooth = (np.where(seen, values - air, 0) for values in (image, smooth))
    head = _solid(smooth > 0.5 * (split - air))
    for _ in range(2):
        field = _bias(smooth, _core(head))
        head = _solid(smooth > SKIN * field)
    return (image / field).astype(np.float32), head


def find_brain(image: Array, head: Array) -> Array:
    """Grow the brain from the middle of the head, through voxels that are as bright as it is."""
    smooth = ndimage.gaussian_filter(image, 0.6)
    depth = _depth(head)
    core, radius = depth > 0.5 * depth.max(), depth.max()
    # Bone is dark in any contrast, and fat in T1 or fluid in T2 is brighter than brain.
    low, middle, high = np.percentile(smooth[core], (16, 50, 84))
    spread = np.clip(min(middle - low, high - middle), 0.08 * middle, 0.14 * middle)
    alike = (np.abs(smooth - middle) < 2.5 * spread) & (depth > 1.5)
    # Erosion cuts the bridges to scalp, eyes and neck, and dilation restores what is left.
    bridge = 0.09 * radius
    inner = _depth(alike) > bridge
    pieces = ndimage.label(inner)[0]
    votes = np.bincount(pieces[core], minlength=2)[1:]
    if not votes.any():
        raise InputError("No brain was found in the middle of the head. Give brain_mask=.")
    seed = np.isin(pieces, 1 + np.flatnonzero(votes > 0.1 * votes.max()))
    brain = alike & (_depth(~seed) <= bridge + 1.5)
    return largest_piece(closed(brain, 0.15 * radius))


def closed(mask: Array, radius: float) -> Array:
    """Fill a mask's holes, and its clefts up to twice `radius` voxels wide."""
    margin = int(radius) + 2
    swollen = filled(_depth(~np.pad(mask, margin)) <= radius)
    return (_depth(swollen) > radius)[(slice(margin, -margin),) * 3]


def _depth(mask: Array) -> Any:
    return ndimage.distance_transform_edt(mask)


def _core(head: Array) -> Array:
    depth = _depth(head[::2, ::2, ::2])
    return 2 * np.argwhere(depth > 0.3 * depth.max())


def _solid(mask: Array) -> Array:
    """Drop specks, and fill the bone and the airways, which may open at the edge of the scan."""
    mask = ndimage.binary_opening(ndimage.binary_closing(mask, iterations=2))
    if not mask.any():
        raise InputError("No head stands out from the noise. Give a T1 or T2 image of a head.")
    box = ndimage.find_objects((mask := largest_piece(mask)).view(np.uint8))[0]
    mask[box] = closed(mask[box], 3)
    return mask


def _bias(image: Array, core: Array) -> Array:
    """Fit the brain's brightness, as a gradient of its logarithm that ignores outliers."""
    logs = np.log(np.maximum(image[*core.T], 1e-3 * image.max()))
    middle = core.mean(axis=0)
    terms, weights = np.column_stack([np.ones(len(core)), core - middle]), np.ones(len(core))
    misses = logs - np.median(logs)
    for _ in range(8):
        weights = 1 / (1 + (misses / (3 * np.median(np.abs(misses)) + 1e-6)) ** 2)
        fit = np.linalg.lstsq(terms * weights[:, None], logs * weights)[0]
        misses = logs - terms @ fit
    axes = np.indices(image.shape, sparse=True)
    slope = sum(rate * (axis - at) for rate, axis, at in zip(fit[1:], axes, middle, strict=True))
    return np.exp(fit[0] + np.clip(slope, -0.7, 0.7))


def _otsu(values: Array) -> float:
    """Return the threshold that best parts dark from bright."""
    counts, edges = np.histogram(np.minimum(values, np.percentile(values, 99.5)), 128)
    shares, sums = np.cumsum(counts) / len(values), np.cumsum(counts * edges[1:]) / len(values)
    between = (sums[-1] * shares - sums) ** 2 / np.maximum(shares * (1 - shares), 1e-9)
    return float(edges[1 + between.argmax()])
