"""Few triangles for a head's interfaces, spent where the boundary elements need them.

Two things decide the error on a newborn. Its layers are so thin that interfaces simplified one by
one change their thickness by a good part, so they share one triangulation where they can. And a
shallow source's potential is narrower than a triangle, which matters only under a sensor.
"""

import numpy as np
from scipy.spatial import KDTree

from neofem.errors import InputError
from neofem.geometry.closed import crossings
from neofem.geometry.simplify import decimate
from neofem.geometry.surface import Surface
from neofem.support.arrays import Array, unit_vectors

# The share of the vertices that only follow the shape. The rest go near the sensors.
_EVEN_SHARE = 0.3
# Edges grow with their distance from a sensor plus this share of the head's size.
_FINEST = 0.04


def simplified_interfaces(interfaces: list[Surface], sensors: Array, count: int) -> list[Surface]:
    """Bring nested surfaces to about `count` points each, finest near (n, 3) sensor positions."""
    surfaces: list[Surface] = []
    for fine in interfaces:
        if len(fine.points) <= count:
            surfaces.append(fine)
        elif surfaces and (parallel := _carried(surfaces[-1], fine)) is not None:
            surfaces.append(parallel)
        else:
            surfaces.append(_graded(fine, sensors, count))
    return [_with_volume(s, fine.volume()) for s, fine in zip(surfaces, interfaces, strict=True)]


def _graded(fine: Surface, sensors: Array, count: int) -> Surface:
    """Decimate a surface, then halve the edges that are longest for their place."""
    if (coarse := decimate(fine, max(12, round(_EVEN_SHARE * count)))) is None:
        raise InputError("One tears or folds when it is simplified.")
    points, triangles = fine.project(coarse.points)[0], coarse.triangles
    nearest = KDTree(fine.project(sensors)[0])
    finest = _FINEST * np.ptp(points, axis=0).max()
    while len(points) < count:
        # Half-edge 3 t + k runs from corner k of triangle t to the next; a pair makes an edge.
        start, end, apex = (np.roll(triangles, -k, axis=1).ravel() for k in range(3))
        keys = np.minimum(start, end) * len(points) + np.maximum(start, end)
        pairs = np.argsort(keys).reshape(-1, 2)
        a, b = points[start[pairs[:, 0]]], points[end[pairs[:, 0]]]
        need = np.linalg.norm(a - b, axis=1) / (finest + nearest.query((a + b) / 2)[0])
        order = np.argsort(-need)[: min(count - len(points), len(points) // 10)]
        # A triangle is cut once in a round, along its neediest edge.
        first = np.full(len(triangles), len(order))
        np.minimum.at(first, pairs[order] // 3, np.arange(len(order))[:, None])
        cut = order[(first[pairs[order] // 3] == np.arange(len(order))[:, None]).all(axis=1)]
        halves, middle = pairs[cut].ravel(), len(points) + np.arange(len(cut)).repeat(2)
        points = np.vstack([points, fine.project((a[cut] + b[cut]) / 2)[0]])
        triangles = np.vstack(
            [
                np.delete(triangles, halves // 3, axis=0),
                np.column_stack([start[halves], middle, apex[halves]]),
                np.column_stack([middle, end[halves], apex[halves]]),
            ]
        )
    return Surface(points, triangles)


def _carried(coarse: Surface, fine: Surface) -> Surface | None:
    """Move a triangulation onto the next interface; None if the two are too unlike."""
    moved = Surface(fine.project(coarse.points)[0], coarse.triangles)
    turn = np.sum(unit_vectors(moved.area_vectors()) * unit_vectors(coarse.area_vectors()), axis=1)
    fits = turn.min() > 0.5 and abs(moved.volume() / fine.volume() - 1) < 0.03
    return moved if fits and not len(crossings(moved)) else None


def _with_volume(surface: Surface, volume: float) -> Surface:
    """Push the points outward, as flat triangles between points on a surface lie inside it."""
    areas = surface.vertex_areas()
    # A triangle sags in proportion to its area.
    push = areas * (volume - surface.volume()) / (areas @ areas)
    return Surface(surface.points + push[:, None] * surface.vertex_normals(), surface.triangles)
