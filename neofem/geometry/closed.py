"""Closed surfaces: checking and rewinding them, and checking that they nest."""

import itertools
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from neofem.errors import InputError
from neofem.geometry.crossings import crossings
from neofem.geometry.solid import Solid
from neofem.geometry.surface import Surface
from neofem.support.arrays import Array, as_floats, as_vectors


def closed_surface(points: ArrayLike, triangles: ArrayLike, name: str) -> Surface:
    """Return one closed surface wound outward, or refuse it by `name`, such as "The skull".

    Repeated points are merged, unused ones dropped, and inward or mixed winding is put right.
    """
    points = as_vectors(points, f"{name}'s points")
    corners = as_floats(triangles, f"{name}'s triangles")
    if corners.ndim != 2 or corners.shape[1] != 3 or not corners.size or (corners % 1).any():
        raise InputError(
            f"{name}'s triangles must be whole numbers of shape (m, 3), not "
            f"{np.asarray(triangles).dtype} of shape {corners.shape}."
        )
    if corners.min() < 0 or corners.max() >= len(points):
        raise InputError(
            f"{name}'s triangles use points {corners.min():.0f} to {corners.max():.0f}, and it "
            f"has {len(points):,} points. Count them from 0."
        )
    _, first, same = np.unique(points, axis=0, return_index=True, return_inverse=True)
    merged = first[same.ravel()][corners.astype(np.int64)]
    merged = merged[(merged != np.roll(merged, 1, axis=1)).all(axis=1)]
    if len(merged) < 4:
        raise InputError(f"{name} is open: it has too few triangles to enclose anything.")
    surface = Surface(points, merged).compact()
    surface = Surface(surface.points, _wound_alike(surface, name))
    if (volume := surface.volume()) < 0:
        surface = Surface(surface.points, surface.triangles[:, ::-1].copy())
    if abs(volume) < 1e-12 * np.ptp(surface.points, axis=0).max() ** 3:
        raise InputError(f"{name} is flat. Give a surface that encloses a volume.")
    return surface


def check_nested(surfaces: Mapping[str, Surface]) -> None:
    """Refuse closed surfaces that cross, or are not listed from the inside out.

    The keys name them in the middle of a sentence, such as "the skull".
    """
    for name, surface in surfaces.items():
        if len(found := crossings(surface)):
            raise InputError(
                f"Surfaces must not cross, but {name} crosses itself {_near(found)}. Smooth or "
                "remesh it."
            )
    for (inner, a), (outer, b) in itertools.pairwise(surfaces.items()):
        if len(found := crossings(a, b)):
            raise InputError(
                f"Surfaces must not cross or touch, but {inner} crosses {outer} {_near(found)}. "
                "Move them apart, or use finer triangles."
            )
        if Solid(a).contains(b.points[:1])[0]:
            raise InputError(
                f"The surfaces are in the wrong order: {inner} encloses {outer}. List them from "
                "the inside out."
            )
        if not Solid(b).contains(a.points[:1])[0]:
            raise InputError(
                f"Surfaces must be nested, but {inner} lies outside {outer}. Give them in the "
                "same frame and unit."
            )


def _wound_alike(surface: Surface, name: str) -> Array:
    """Return the triangles, all wound like the first, if they close up into one piece."""
    points, triangles = surface
    start, end = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    keys = np.minimum(start, end) * len(points) + np.maximum(start, end)
    edges, owners = np.unique(keys, return_counts=True)
    if len(bad := edges[owners == 1]):
        raise InputError(
            f"{name} is open: {len(bad):,} edges have a triangle on one side only, "
            f"{_near(points[bad // len(points)])}. Fill its holes."
        )
    if len(bad := edges[owners > 2]):
        raise InputError(
            f"{name} branches: {len(bad):,} edges have more than two triangles, "
            f"{_near(points[bad // len(points)])}. Remove repeated triangles, or remesh it."
        )
    # Node t of the graph is triangle t as given and node m + t is its mirror image. Neighbours
    # agree when they run along their edge in opposite directions.
    m, (a, b) = len(triangles), np.argsort(keys).reshape(-1, 2).T
    clash = m * (start[a] == start[b])
    links = np.r_[a // 3, a // 3 + m], np.r_[b // 3 + clash, b // 3 + m - clash]
    graph = sparse.coo_array((np.ones(len(links[0])), links), shape=(2 * m, 2 * m))
    count, side = connected_components(graph, directed=False)
    if (side[:m] == side[m:]).any():
        raise InputError(f"{name} has no inside: it is twisted through itself. Remesh it.")
    if count > 2:
        raise InputError(f"{name} is in {count // 2} pieces. Keep the one that you mean.")
    return np.where((side[:m] == side[0])[:, None], triangles, triangles[:, ::-1])


def _near(points: Array) -> str:
    return "near ({:.1f}, {:.1f}, {:.1f}) mm".format(*1000 * points[0])
