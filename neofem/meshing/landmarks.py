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


def cranial_frame(cranium: Array, cerebellum: Array) -> tuple[Array, Array] | None:
    """Return the centre of a cranium and its right, forward and upward axes, if its shape tells.

    Each axis is as long as the spread along it. The cranium is longest from front to back, and
    the cerebellum lies behind and below its centre. Without one, the frame must be nearly RAS.
    """
    centre, spread = cranium.mean(axis=0), np.cov(cranium.T)
    squares, directions = np.linalg.eigh(spread)
    if squares[2] < 1.1 * squares[1]:
        return None
    if len(cerebellum):
        away = centre - cerebellum.mean(axis=0)
        forward = directions[:, 2] * np.sign(away @ directions[:, 2])
        up = away - (away @ forward) * forward
        if min(away @ forward, np.linalg.norm(up)) < 0.4 * np.sqrt(squares[1]):
            return None
    else:
        forward = directions[:, 2] * np.sign(directions[1, 2])
        up = np.cross((1, 0, 0), forward)
        if forward[1] < np.cos(_MOST_TILT):
            return None
    axes = unit_vectors(np.array([np.cross(forward, up), forward, up]))
    return centre, axes * np.sqrt(np.diag(axes @ spread @ axes.T))[:, None]


def estimate_landmarks(cranium: Array, cerebellum: Array, scalp: Surface) -> dict[str, Array]:
    """Return the four landmarks on a scalp, or none if the shape does not tell where they are.

    `cranium` and `cerebellum` are points, (n, 3), that fill them evenly; the second may be empty.
    """
    if (frame := cranial_frame(cranium, cerebellum)) is None:
        return {}
    centre, axes = frame
    guesses = centre + np.array(list(_SITES.values())) @ axes
    return dict(zip(_SITES, scalp.project(guesses)[0], strict=True))
