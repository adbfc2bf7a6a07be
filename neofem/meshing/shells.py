"""Meshing star-shaped layers: one triangulation of the sphere, stacked along its rays."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

from neofem.geometry.icosphere import frequency_for, sphere_directions
from neofem.geometry.surface import Surface
from neofem.support.arrays import Array


def stack_prisms(triangles: Array, n_rays: int, n_layers: int) -> Array:
    """Return the tetrahedra between n_layers + 1 shells, with shape (n_layers, 3 m, 4).

    Ray i of shell s is node s n_rays + i. Ordering each triangle's nodes makes neighbouring
    prisms cut their common side along the same diagonal. Every other layer is mirrored, so that
    the errors from the diagonals' slant cancel.
    """
    a, b, c = np.sort(triangles, axis=1).T
    top_a, top_b, top_c = a + n_rays, b + n_rays, c + n_rays
    layer = np.hstack([[a, b, c, top_c], [a, b, top_b, top_c], [a, top_a, top_b, top_c]]).T
    both = np.array([layer, (layer + n_rays) % (2 * n_rays)])
    return both[np.arange(n_layers) % 2] + n_rays * np.arange(n_layers)[:, None, None]


def inner_shells(size: float, growth: float) -> Iterator[tuple[float, int]]:
    """Yield the radius and the frequency of each icosphere that `fill_ball` puts inside."""
    radius = 1.0
    while (radius := radius - 0.8 * (step := size + growth * (1 - radius))) > 0.6 * step:
        yield radius, frequency_for(radius, size + growth * (1 - radius))


def fill_ball(sphere: Surface, size: float, growth: float) -> tuple[Array, Array]:
    """Mesh the unit ball within an icosphere whose edges are about `size` long.

    Elements grow by `growth` times their depth. The sphere's own points come last, in order.
    """
    turns = np.random.default_rng(0)
    shells = [sphere.points]
    for radius, frequency in inner_shells(size, growth):
        # Turning each shell avoids the ties that make a Delaunay mesh ambiguous.
        turn = Rotation.from_quat(turns.normal(size=4))
        shells.append(radius * turn.apply(sphere_directions(frequency)))
    points = np.vstack([np.zeros(3), *shells[::-1]])
    # So does a slight roughening, too small to change which triangles form the hull.
    roughened = points * (1 + 1e-3 * size**2 * turns.random((len(points), 1)))
    return points, Delaunay(roughened).simplices.astype(np.int64)
