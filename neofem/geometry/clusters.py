"""Splitting points into compact groups."""

import numpy as np
from scipy.spatial import KDTree

from neofem.support.arrays import Array


def compact_order(points: Array, group: int) -> Array:
    """Return an order of the points in which runs of about `group` lie close together."""
    return KDTree(points, leafsize=group).indices


def halves(points: Array, multiple: int) -> tuple[Array, Array]:
    """Split points across their longest axis. The first half's count is a whole `multiple`."""
    centred = points - points.mean(axis=0)
    order = np.argsort(centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1], kind="stable")
    cut = multiple * max(1, round(len(points) / (2 * multiple)))
    return order[:cut], order[cut:]
