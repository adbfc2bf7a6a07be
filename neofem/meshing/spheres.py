"""Concentric spheres, the head for which the answer is known."""

import itertools
from collections.abc import Mapping

import numpy as np

from neofem.anatomy.head import Head
from neofem.anatomy.mesh_checks import MAX_EXTENT, check_size
from neofem.errors import InputError
from neofem.geometry.icosphere import frequency_for, icosphere
from neofem.meshing.shells import fill_ball, stack_prisms
from neofem.support.arrays import as_length, unit_vectors

_DEFAULT_FREQUENCY = 26
# Resolution across the layers matters as much as along them, so elements there are flat.
_LAYER_ASPECT = 0.55
_CORE_GROWTH = 0.2


def sphere_head(radii: Mapping[str, float], size: float | None = None) -> Head:
    """Mesh concentric spheres around the origin.

    Parameters
    ----------
    radii : mapping of str to float
        Each tissue's outer radius in metres, from the inside out.
    size : float, optional
        The edge length along the innermost sphere, in metres. The default gives three or four
        layers about 100,000 nodes.

    Returns
    -------
    Head
        With the nasion on +y, the right ear on +x and the vertex on +z.

    Examples
    --------
    >>> head = sphere_head({"brain": 0.050, "skull": 0.054, "scalp": 0.060}, size=0.01)
    >>> dict(head.tissues)
    {1: 'brain', 2: 'skull', 3: 'scalp'}
    """
    if not isinstance(radii, Mapping) or not radii:
        raise InputError("radii must map tissues to radii, as in {'brain': 0.05, 'scalp': 0.06}.")
    bounds = [as_length(r, f"The radius of {name}", MAX_EXTENT / 2) for name, r in radii.items()]
    if (np.diff(bounds) <= 0).any():
        raise InputError(f"radii must grow from the inside out, unlike {dict(radii)}.")
    core, outer = bounds[0], bounds[-1]
    frequency = _DEFAULT_FREQUENCY
    if size is not None:
        frequency = frequency_for(core, as_length(size, "size", most=core))
    size = 1.2 * core / frequency
    counts = [
        max(1, round((high - low) / (_LAYER_ASPECT * size)))
        for low, high in itertools.pairwise(bounds)
    ]
    check_size((10 * frequency**2 + 2) * (sum(counts) + 5), cure="Use a larger size.")

    sphere = icosphere(frequency)
    ball_points, ball_tets = fill_ball(sphere, size / core, _CORE_GROWTH)
    shells = np.interp(np.arange(1, sum(counts) + 1), np.cumsum([0, *counts]), bounds)
    layers = stack_prisms(sphere.triangles, len(sphere.points), len(shells))
    first_ray = len(ball_points) - len(sphere.points)
    points = np.vstack([core * ball_points, *(radius * sphere.points for radius in shells)])
    normals = unit_vectors(points)
    normals[:first_ray] = 0
    return Head(
        points,
        np.vstack([ball_tets, *(layers + first_ray)]),
        np.repeat(
            1 + np.arange(len(bounds)), [len(ball_tets), *np.multiply(counts, layers.shape[1])]
        ),
        dict(enumerate(radii, start=1)),
        {
            "nasion": (0, outer, 0),
            "inion": (0, -outer, 0),
            "lpa": (-outer, 0, 0),
            "rpa": (outer, 0, 0),
        },
        normals=normals,
    )
