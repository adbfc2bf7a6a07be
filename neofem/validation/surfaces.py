"""Few triangles for a head's interfaces, spent where the boundary elements need them.

Two things decide the error on a newborn. Its layers are so thin that interfaces simplified one by
one change their thickness by a good part, or cross, so they share one triangulation, cast along
rays from the centre (Soufflet and Borouchaki). And a shallow source's potential is narrower than a
triangle, which matters only under a sensor.
"""

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from neofem.errors import InputError
from neofem.geometry.icosphere import sphere_directions
from neofem.geometry.simplify import decimate
from neofem.geometry.solid import Solid
from neofem.geometry.surface import Surface
from neofem.support.arrays import Array, unit_vectors

# The share of the vertices that are spread evenly. The rest go near the sensors.
_EVEN_SHARE = 0.3
# Edges grow with their distance from a sensor plus this share of the head's size.
_FINEST = 0.04
# An interface counts as star-shaped if no more than this share of the rays meets it again.
_FOLDED = 0.005


def simplified_interfaces(interfaces: list[Surface], sensors: Array, count: int) -> list[Surface]:
    """Bring nested surfaces to at most `count` points each, finest near (n, 3) sensor positions.

    One that is not star-shaped, such as a folded cortex, is decimated on its own.
    """
    if all(len(fine.points) <= count for fine in interfaces):
        return interfaces
    solids = [Solid(fine) for fine in interfaces]
    centre, rays = solids[0].centre, sphere_directions(int(2 * count**0.5))
    hits = [solid.crossed_at(centre, rays) for solid in solids]
    stars = [
        k
        for k, (first, last) in enumerate(hits)
        if first.min() > 0 and np.mean(last > 1.001 * first) <= _FOLDED
    ]
    cast: dict[int, Surface] = {}
    if stars:
        rays = _graded(rays, hits[stars[0]][1], hits[stars[-1]][1], sensors - centre, count)
        cast = dict(zip(stars, _cast([solids[k] for k in stars], centre, rays), strict=True))
    return [cast[k] if k in cast else _decimated(fine, count) for k, fine in enumerate(interfaces)]


def _decimated(fine: Surface, count: int) -> Surface:
    if (coarse := decimate(fine, count)) is None:
        raise InputError("One tears or folds when it is simplified.")
    return coarse


def _graded(rays: Array, inner: Array, outer: Array, sensors: Array, count: int) -> Array:
    """Choose `count` directions from many even ones, which meet two surfaces at given reaches."""
    areas, scalp = inner * outer, outer[:, None] * rays
    near = (_FINEST * np.ptp(scalp, axis=0).max() + KDTree(sensors).query(scalp)[0]) ** -2.0
    density = _EVEN_SHARE + (1 - _EVEN_SHARE) * near / np.average(near, weights=areas)
    # Each new point goes where the gap is widest for its place, on both surfaces together.
    places, chosen = np.hstack([inner[:, None] * rays, scalp]), [int(density.argmax())]
    squares, gaps = np.vecdot(places, places), np.full(len(rays), np.inf)
    while len(chosen) < count:
        latest = chosen[-1]
        np.minimum(gaps, squares + squares[latest] - places @ (2 * places[latest]), out=gaps)
        chosen.append(int((gaps * density).argmax()))
    # Lloyd's iteration then evens out the triangles.
    directions, weighted = rays[chosen], rays * ((areas * density) ** 2)[:, None]
    for _ in range(6):
        sums = 1e-9 * weighted.max() * directions
        np.add.at(sums, KDTree(directions).query(rays)[1], weighted)
        directions = unit_vectors(sums)
    return directions


def _cast(solids: list[Solid], centre: Array, rays: Array) -> list[Surface]:
    """Triangulate nested surfaces along the same rays, so that each triangle straddles its own."""
    triangles = ConvexHull(rays).simplices
    cones = np.linalg.det(rays[triangles])
    triangles[cones < 0] = triangles[cones < 0, ::-1]
    corners, weights = triangles.ravel(), np.abs(cones).repeat(3)
    reaches, sags = np.zeros((2, len(solids), len(rays)))
    for solid, reach, sag in zip(solids, reaches, sags, strict=True):
        reach[:] = solid.crossed_at(centre, rays)[1]
        # The middles of the edges give a triangle's mean sag exactly, if the surface is quadratic.
        points = (reach[:, None] * rays)[triangles]
        middles = (points + np.roll(points, 1, axis=1)).reshape(-1, 3) / 2
        gaps = solid.crossed_at(centre, unit_vectors(middles))[1] - np.linalg.norm(middles, axis=1)
        means = gaps.reshape(-1, 3).mean(axis=1).repeat(3)
        sag[:] = np.bincount(corners, weights * means) / np.bincount(corners, weights)
    # No layer loses more than half of its thickness, so the surfaces cannot cross.
    steps, changes = np.diff([reaches, sags], axis=1, prepend=0)
    reaches = np.cumsum(steps + np.maximum(changes, -steps / 2), axis=0)
    return [Surface(centre + reach[:, None] * rays, triangles) for reach in reaches]
