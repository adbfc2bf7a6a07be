"""Cutting a tetrahedral mesh along a level set.

As in isosurface stuffing (Labelle and Shewchuk 2007), a node that the surface nearly meets slides
onto it, which avoids slivers, and the other crossed edges are split.
"""

from collections.abc import Callable

import numpy as np

from neofem.geometry.mesh import Mesh, along, edge_lengths, edges_of, split_edges
from neofem.geometry.moving import slide
from neofem.support.arrays import Array, unit_vectors

# Maps (n, 3) points to (n,) values, negative inside a region.
Level = Callable[[Array], Array]

# Fractions of an edge: how far a node may slide, and how near to a node an edge may be split.
_SLIDE = 0.35
_MARGIN = 0.1


def cut(
    mesh: Mesh,
    level: Level,
    within: int,
    label: int,
    *,
    thin: bool = False,
    clear_of: Array | None = None,
) -> Mesh:
    """Give a new label to the part of a region where a function is negative.

    Parameters
    ----------
    mesh : Mesh
    level : callable
        Maps (n, 3) points to (n,) values.
    within, label : int
        The label of the region to divide, and the label of its negative part.
    thin : bool
        Look for sheets and gaps that are thinner than the elements. `level` must then be no
        larger than the distance to its zero.
    clear_of : array of bool, shape (n_nodes,), optional
        Nodes that the new part must not touch, so that a layer remains there however thin.
    """
    nodes = mesh.touched(mesh.labels == within)
    values = np.zeros(len(mesh.points))
    values[nodes] = level(mesh.points[nodes])
    if thin:
        mesh, values = _split_at_sheets(mesh, level, values, within)
    barred = np.zeros(len(values), dtype=bool)
    if clear_of is not None:
        barred[: len(clear_of)] = clear_of
    values[barred] = np.maximum(values[barred], 1e-12)

    signs = np.sign(values).astype(np.int8)
    corners = signs[mesh.tets.T]
    crossed = (mesh.labels == within) & (corners.min(axis=0) < 0) & (corners.max(axis=0) > 0)
    edges = edges_of(mesh.tets[crossed])
    edges = edges[signs[edges].prod(axis=1) < 0]
    fractions = _crossings(mesh.points, edges, values, level)

    ends, others = edges.T.ravel(), edges[:, ::-1].T.ravel()
    reach = np.concatenate([fractions, 1 - fractions])
    if thin:
        barred |= _between_walls(mesh.points, edges, fractions, level)
    near = np.flatnonzero((reach < _SLIDE) & ~barred[ends])
    near = near[np.argsort(reach[near].round(6), kind="stable")]
    mesh, moved = slide(mesh, ends[near], others[near], reach[near])
    signs[moved] = 0
    # Where a node cannot come to a surface that grazes it, the surface comes to the node.
    signs[ends[near[(reach[near] < _MARGIN) & (signs[others[near]] != 0)]]] = 0

    remain = signs[edges].all(axis=1)
    mesh = split_edges(mesh, edges[remain], np.clip(fractions[remain], _MARGIN, 1 - _MARGIN))
    signs = np.concatenate([signs, np.zeros(remain.sum(), dtype=np.int8)])
    side, region = signs[mesh.tets.T].sum(axis=0), mesh.labels == within
    if (unsure := region & (side == 0)).any():
        side[unsure] = np.sign(level(mesh.points[mesh.tets[unsure]].mean(axis=1)))
    return mesh._replace(labels=np.where(region & (side < 0), label, mesh.labels))


def _crossings(points: Array, edges: Array, values: Array, level: Level) -> Array:
    """Return where the level changes sign along each edge, by bisection and then a secant."""
    low, width = np.zeros(len(edges)), 1.0
    at_low, at_high = values[edges.T]
    for _ in range(3 if len(edges) else 0):
        width /= 2
        middle = level(along(points, edges, low + width))
        beyond = middle * at_low > 0
        low = low + width * beyond
        at_low, at_high = np.where(beyond, middle, at_low), np.where(beyond, at_high, middle)
    return low + width * at_low / (at_low - at_high)


def _split_at_sheets(mesh: Mesh, level: Level, values: Array, within: int) -> tuple[Mesh, Array]:
    """Put a node in each sheet that passes between the two ends of an edge."""
    edges = edges_of(mesh.tets[mesh.labels == within])
    first, second = values[edges.T]
    edges = edges[(first * second > 0) & (abs(first + second) < edge_lengths(mesh.points, edges))]
    if len(edges) == 0:
        return mesh, values
    trials = np.linspace(0.125, 0.875, 7)
    samples = np.array([level(along(mesh.points, edges, np.full(len(edges), t))) for t in trials])
    depths = -samples * np.sign(values[edges[:, 0]])
    # An edge that only grazes a curved surface is left alone.
    pierced = np.flatnonzero(depths.max(axis=0) > 0.03 * edge_lengths(mesh.points, edges))
    # Rounding breaks ties alike in every frame.
    deepest = np.round(depths[:, pierced] / depths[:, pierced].max(axis=0), 6).argmax(axis=0)
    mesh = split_edges(mesh, edges[pierced], trials[deepest])
    return mesh, np.concatenate([values, samples[deepest, pierced]])


def _between_walls(points: Array, edges: Array, fractions: Array, level: Level) -> Array:
    """Tell which nodes see both walls of a sheet: sliding onto one would pinch the sheet."""
    between = np.zeros(len(points), dtype=bool)
    if len(edges):
        where, step = along(points, edges, fractions), 1e-5 * edge_lengths(points, edges).mean()
        slopes = np.column_stack([level(where + d) - level(where - d) for d in step * np.eye(3)])
        ends, slopes = edges.T.ravel(), np.tile(unit_vectors(slopes), (2, 1))
        order = np.argsort(-np.concatenate([fractions, 1 - fractions]).round(6), kind="stable")
        nearest = np.zeros_like(points)
        nearest[ends[order]] = slopes[order]
        between[ends[np.sum(slopes * nearest[ends], axis=1) < -0.01]] = True
    return between
