"""Dividing a surface into cells of about equal area, which neighbour along it and never across."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from neofem.geometry.mesh import edge_lengths
from neofem.geometry.surface import Surface, surface_edges
from neofem.support.arrays import Array

_ROUNDS = 10


def subdivided(surface: Surface) -> Surface:
    """Split every triangle into four."""
    edges, sides = surface_edges(surface.triangles)
    nodes = np.hstack([surface.triangles, len(surface.points) + sides])
    return Surface(
        np.vstack([surface.points, surface.points[edges].mean(axis=1)]),
        nodes[:, [[0, 3, 5], [1, 4, 3], [2, 5, 4], [3, 4, 5]]].reshape(-1, 3),
    )


def even_cells(surface: Surface, count: int) -> tuple[Array, Array, Array]:
    """Group the points of a fine surface into about `count` cells, by Lloyd's relaxation.

    Returns the point at the middle of each cell, the cell of each point (−1 on a small piece that
    has none), and the triangles that join the cells.
    """
    points, areas = surface.points, surface.vertex_areas()
    edges = surface_edges(surface.triangles)[0].astype(np.int32)
    graph = sparse.csr_array((edge_lengths(points, edges), edges.T), shape=(len(points),) * 2)
    # A tree lists near points together, so even steps along its list spread the first seeds.
    order = KDTree(points, leafsize=4).indices
    steps = (np.arange(count) + 0.5) * areas.sum() / count
    seeds = np.unique(order[np.searchsorted(np.cumsum(areas[order]), steps)])
    for _ in range(_ROUNDS):
        nearest = dijkstra(graph, False, seeds, return_predecessors=True, min_only=True)[2]
        cells = np.where(nearest < 0, -1, np.searchsorted(seeds, nearest))
        middles = cell_sums(cells, areas[:, None] * points) / cell_sums(cells, areas[:, None])
        ranked = np.lexsort((np.linalg.norm(points - middles[cells], axis=1), cells))
        centres = ranked[np.diff(cells[ranked], prepend=-1) > 0]
        seeds = np.sort(centres)

    corners = cells[surface.triangles]
    corners = corners[(corners != np.roll(corners, 1, axis=1)).all(axis=1)]
    distinct = np.unique(np.sort(corners, axis=1), axis=0, return_index=True)[1]
    return centres, cells, corners[distinct]


def cell_sums(cells: Array, values: Array) -> Array:
    """Add up values at the points, (n, k), over each cell."""
    return np.column_stack([np.bincount(cells + 1, column)[1:] for column in values.T])
