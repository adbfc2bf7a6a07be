"""Meshing regions of any form: a graded lattice, cut along level sets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from neofem.anatomy.mesh_checks import check_size
from neofem.errors import InputError
from neofem.geometry.cutting import Level, cut
from neofem.geometry.mesh import (
    EDGE_CORNERS,
    Mesh,
    cubic_lattice,
    edge_ends,
    edge_keys,
    split_edges,
)
from neofem.geometry.moving import relax
from neofem.geometry.tetrahedra import OUTSIDE, face_nodes, twin_faces
from neofem.support.arrays import Array
from neofem.support.progress import progress

AIR = 0


class Region(NamedTuple):
    """A part to be cut out of an earlier region.

    Attributes
    ----------
    level : callable
        Maps (n, 3) points in metres to their signed distance, negative inside.
    label : int
        The label of the part, above zero.
    within : int
        The label of the region that it is cut from; AIR for the whole head.
    thin : bool
        Whether it has plates or gaps thinner than the elements, as an open skull does.
    sealed : bool
        Whether some of the earlier region must remain all round it, however thin.
    volume : float, optional
        Its true volume. The surface is then offset to make up for detail that the mesh misses.
    """

    level: Level
    label: int
    within: int = AIR
    thin: bool = False
    sealed: bool = False
    volume: float | None = None


def mesh_regions(
    regions: Sequence[Region], low: Array, high: Array, size: float, distance: Level | None = None
) -> Mesh:
    """Mesh regions that are given by signed distances, whatever their shape.

    Parameters
    ----------
    regions : sequence of Region
        The whole head first, then each part after the region that it is cut from. Give a closed
        layer as two nested solids, rather than as one thin shell.
    low, high : array, shape (3,)
        The corners of a box around the head, in metres.
    size : float
        The edge length at the interfaces, in metres. Away from them it doubles.
    distance : callable, optional
        The distance to the nearest interface, if the levels are only true near their zero.

    Returns
    -------
    Mesh
        `points`, `tets` and `labels`, as `Head` takes them.
    """

    def nearest(points: Array) -> Array:
        return np.min([np.abs(region.level(points)) for region in regions], axis=0)

    check_size(int(np.prod((high - low) / size) / 2), cure="Use a larger size.")
    mesh = cubic_lattice(low - size, high + size, 2 * size).in_order_of_place(4 * size)
    gaps = (distance or nearest)(mesh.points)
    outside = (regions[0].level(mesh.points) > 0) & (gaps > 1.5 * size)
    wanted: Array = ~np.all(outside[mesh.tets], axis=1)
    mesh, gaps = mesh.keep(wanted), gaps[mesh.touched(wanted)]
    for reach in (1.0, 0.8, 0.6):  # Three bisections halve every edge.
        mesh = _bisect(mesh, gaps[mesh.tets.T].min(axis=0) < reach * size, 1.05 * size)
        gaps = np.concatenate([gaps, (distance or nearest)(mesh.points[len(gaps) - 1 :])[1:]])
    mesh = cut_regions(mesh, regions, size)
    if (mesh.labels == AIR).all():
        raise InputError(f"Elements of {1000 * size:g} mm miss the head. Use a smaller size.")
    return _largest_piece(mesh.keep(mesh.labels != AIR))


def cut_regions(mesh: Mesh, regions: Sequence[Region], size: float) -> Mesh:
    """Cut each region in turn out of a mesh whose edges are about `size` long."""
    for region in progress(regions, "Meshing tissues"):
        mesh = _cut_region(mesh, region, size)
    return relax(mesh, below=0.12, sweeps=2)


def _cut_region(mesh: Mesh, region: Region, size: float) -> Mesh:
    parent, border = mesh.labels == region.within, None
    if region.sealed:
        border = mesh.touched(~parent)
        border[face_nodes(mesh.tets, np.flatnonzero(twin_faces(mesh.tets) == OUTSIDE))] = True

    def offset_by(offset: float) -> Mesh:
        def level(points: Array) -> Array:
            return region.level(points) - offset

        return cut(mesh, level, region.within, region.label, thin=region.thin, clear_of=border)

    result, offset = offset_by(0), 0.0
    if region.volume is None or not parent.any():
        return result
    tolerance = 0.01 * min(region.volume, abs(mesh.volume(parent) - region.volume))
    area, limit = 0.0, 0.2 * size
    for _ in range(2):
        missing = region.volume - result.volume(result.labels == region.label)
        if abs(missing) < tolerance or abs(offset) == limit:
            break
        if not area:  # The elements in a band around the surface tell what an offset gains.
            band = parent.copy()
            band[parent] = abs(region.level(mesh.points[mesh.tets[parent].T].mean(axis=0))) < limit
            area = max(mesh.volume(band) / (2 * limit), size**2)
        offset = float(np.clip(offset + missing / area, -limit, limit))
        trial = offset_by(offset)
        if abs(region.volume - trial.volume(trial.labels == region.label)) > abs(missing):
            break
        result = trial
    return result


def _bisect(mesh: Mesh, chosen: Array, above: float) -> Mesh:
    """Halve the longest edges of some elements, if they are longer than `above`."""
    tets = mesh.tets[chosen]
    first, second = tets[:, EDGE_CORNERS[:, 0]], tets[:, EDGE_CORNERS[:, 1]]
    squares = sum((axis[first] - axis[second]) ** 2 for axis in mesh.points.T)
    long = squares > max(above**2, 0.99 * np.max(squares, initial=0))
    edges = edge_ends(np.unique(edge_keys(first[long], second[long])))
    return split_edges(mesh, edges, np.full(len(edges), 0.5))


def _largest_piece(mesh: Mesh) -> Mesh:
    """Drop the crumbs that a thin ear or a speck leaves, and refuse to drop more."""
    twins = twin_faces(mesh.tets)
    pairs = (np.nonzero(twins >= 0)[0], twins[twins >= 0] // 4)
    graph = sparse.coo_array((np.ones(len(pairs[0]), dtype=bool), pairs), (len(twins),) * 2)
    piece = connected_components(graph, directed=False)[1]
    main = piece == np.bincount(piece).argmax()
    if mesh.volume(~main) > 0.01 * mesh.volume(main):
        raise InputError(
            "The head falls into separate pieces, and no current can pass between them. Remove "
            "the stray ones, or use a smaller size if a thin part joins them."
        )
    return mesh.keep(main)
