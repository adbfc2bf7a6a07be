"""Estimating the landmarks from the shape of a newborn's cranium."""

import numpy as np

from neofem.geometry.surface import Surface
from neofem.support.arrays import Array, unit_vectors

# Where they lie in the UCL atlas (Brigadoi et al. 2014), as the mean of weeks 29, 34 and 44: along
# the axes of `cranial_frame`, in units of the cranium's spread along each.
_SITES = {
    "nasion": (0, 2.08, -1.68),
    "inion": (0, -1.85, -1.57),
    "lpa": (-1.92, 0.18, -2.01),
    "rpa": (1.92, 0.18, -2.01),
}
_MOST_TILT = np.radians(35)


def cranial_frame(points: Array) -> tuple[Array, Array] | None:
    """Return the centre of points that fill a cranium, and its right, forward and upward axes.

    Each axis is as long as the spread along it. The long axis of the cranium corrects a nod or a
    turn of the head. If it is not near y, the frame is not RAS and the result is None.
    """
    spread = np.cov(points.T)
    squares, directions = np.linalg.eigh(spread)
    forward = directions[:, 2] * np.sign(directions[1, 2])
    if forward[1] < np.cos(_MOST_TILT) or squares[2] < 1.1 * squares[1]:
        return None
    up = unit_vectors(np.cross((1, 0, 0), forward))
    axes = np.array([np.cross(forward, up), forward, up])
    return points.mean(axis=0), axes * np.sqrt(np.diag(axes @ spread @ axes.T))[:, None]


def estimate_landmarks(cranium: Array, cerebellum: Array, scalp: Surface) -> dict[str, Array]:
    """Return the four landmarks on a scalp, or none if the head does not seem to lie in RAS.

    `cranium` and `cerebellum` are points, (n, 3), that fill them evenly; the second may be empty.
    """
    if (frame := cranial_frame(cranium)) is None:
        return {}
    centre, axes = frame
    if len(cerebellum) and (axes[1:] @ (cerebellum.mean(axis=0) - centre) > 0).any():
        return {}
    guesses = centre + np.array(list(_SITES.values())) @ axes
    return dict(zip(_SITES, scalp.project(guesses)[0], strict=True))
