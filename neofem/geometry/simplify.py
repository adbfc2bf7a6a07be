"""Fewer triangles for the same closed surface, by quadric edge collapse."""

from collections.abc import Mapping

import numpy as np

from neofem.errors import InputError
from neofem.geometry.closed import closed_surface
from neofem.geometry.crossings import crossings
from neofem.geometry.solid import Solid
from neofem.geometry.surface import Surface
from neofem.support.arrays import Array
from neofem.support.progress import progress

_FEWEST_POINTS = 12


def simplify(surface: Surface, tolerance: float) -> Surface:
    """Return about the coarsest closed surface within a Hausdorff distance of a closed one.

    The result does not cross itself. If no coarser surface will do, the given one comes back.
    """
    best, too_few = surface, _FEWEST_POINTS
    enough = len(surface.points)
    while enough > 1.1 * too_few:
        count = round((enough * too_few) ** 0.5)
        coarse = decimate(surface, count)
        if coarse is not None and hausdorff(surface, coarse) <= tolerance:
            best, enough = coarse, count
        else:
            too_few = count
    return best


def simplify_nested(surfaces: Mapping[str, Surface], tolerance: float) -> dict[str, Surface]:
    """Simplify nested surfaces within a Hausdorff distance, or less where they would cross."""
    dense, bounds = list(surfaces.values()), [tolerance] * len(surfaces)
    coarse = [simplify(surface, tolerance) for surface in progress(dense, "Simplifying")]
    while crossed := [k for k in range(len(dense) - 1) if not _is_within(*coarse[k : k + 2])]:
        for k in {*crossed, *(k + 1 for k in crossed)}:
            bounds[k] /= 2
            coarse[k] = simplify(dense[k], bounds[k]) if bounds[k] > 1e-5 else dense[k]
        if min(bounds) < 1e-6:
            raise InputError("The surfaces touch. Give a larger skull_thickness.")
    return dict(zip(surfaces, coarse, strict=True))


def _is_within(inner: Surface, outer: Surface) -> bool:
    return bool(Solid(outer).contains(inner.points).all()) and not len(crossings(inner, outer))


def decimate(surface: Surface, count: int) -> Surface | None:
    """Reduce a closed surface to about `count` points; None if that tears or folds it."""
    if count >= len(surface.points):
        return surface
    # VTK's tolerances are absolute, so work on a copy that is some hundred units across.
    centre, scale = surface.points.mean(axis=0), 100 / np.ptp(surface.points, axis=0).max()
    mesh = Surface((surface.points - centre) * scale, surface.triangles).to_pyvista()
    mesh = mesh.decimate(1 - count / len(surface.points), volume_preservation=True)
    try:
        points = np.asarray(mesh.points, float) / scale + centre
        coarse = closed_surface(points, mesh.regular_faces, "The simplified surface")
    except InputError:
        return None
    return None if len(crossings(coarse)) else coarse


def hausdorff(a: Surface, b: Surface) -> float:
    """Return the greatest distance from either surface to the other.

    It is sampled at the corners, the middles of the edges and the centres of the triangles.
    """

    def farthest(samples: Array, surface: Surface) -> float:
        return float(np.abs(Solid(surface).distance(samples)).max())

    return max(farthest(_samples(a), b), farthest(_samples(b), a))


def _samples(surface: Surface) -> Array:
    points, triangles = surface
    start, end = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    middles = (points[start[start < end]] + points[end[start < end]]) / 2
    return np.vstack([points, middles, points[triangles].mean(axis=1)])
