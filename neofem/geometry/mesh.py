"""A labelled tetrahedral mesh under construction, and the splitting of its edges."""

from typing import NamedTuple

import numpy as np

from neofem.geometry.tetrahedra import signed_volumes
from neofem.support.arrays import Array, unit_vectors

EDGE_CORNERS = np.array([[0, 1], [0, 2], [0, 3], [1, 2], [1, 3], [2, 3]])


class Mesh(NamedTuple):
    """Points (n, 3), positively oriented tets (m, 4), labels (m,) and normals (n, 3).

    A normal is that of the smooth layer through the node, and zero where there is none.
    """

    points: Array
    tets: Array
    labels: Array
    normals: Array

    def volume(self, chosen: Array) -> float:
        """Return the volume of the elements that a mask selects."""
        return float(signed_volumes(self.points, self.tets[chosen]).sum())

    def keep(self, chosen: Array) -> "Mesh":
        """Return the elements that a mask selects, without the nodes that they do not use."""
        tets = self.tets[chosen]
        used = self.touched(chosen)
        renumbered = (np.cumsum(used) - 1)[tets]
        return Mesh(self.points[used], renumbered, self.labels[chosen], self.normals[used])

    def in_order_of_place(self, cell: float) -> "Mesh":
        """Sort the elements by the cubic cell that they lie in, which is kind to the cache."""
        cells = ((self.points - self.points.min(axis=0)) / cell + 0.123).astype(np.int64)
        order = np.argsort((cells @ (1 << 40, 1 << 20, 1))[self.tets[:, 0]], kind="stable")
        return self._replace(tets=self.tets[order], labels=self.labels[order])

    def touched(self, chosen: Array) -> Array:
        """Tell which nodes belong to the elements that a mask selects."""
        return np.bincount(self.tets[chosen].ravel(), minlength=len(self.points)) > 0


def oriented(points: Array, tets: Array) -> Array:
    """Return the tetrahedra with their corners in the order that makes each volume positive."""
    return np.where(signed_volumes(points, tets)[:, None] < 0, tets[:, [1, 0, 2, 3]], tets)


def cubic_lattice(low: Array, high: Array, cell: float) -> Mesh:
    """Fill a box with a body-centred cubic lattice of label 0: four elements to each face."""
    shape = np.ceil((high - low) / cell).astype(int) + 2
    index = np.arange(shape.prod()).reshape(shape)
    corners = (low + high) / 2 + cell * (np.indices(shape).reshape(3, -1).T - (shape - 1) / 2)
    tets = []
    for axis in range(3):
        corner = np.moveaxis(index, axis, 0)
        centre = corner[:, :-1, :-1] + index.size
        face = corner[1:-1]
        ring = [face[:, :-1, :-1], face[:, 1:, :-1], face[:, 1:, 1:], face[:, :-1, 1:]]
        for k in range(4):
            tets.append(
                np.stack([centre[:-2], centre[1:-1], ring[k - 1], ring[k]], -1).reshape(-1, 4)
            )
    points = np.vstack([corners, corners + cell / 2])
    labels = np.zeros(sum(map(len, tets)), dtype=int)
    return Mesh(points, oriented(points, np.vstack(tets)), labels, np.zeros_like(points))


def edge_keys(first: Array, second: Array) -> Array:
    """Return one whole number for each edge, whichever way round its nodes are given."""
    return np.minimum(first, second) << 32 | np.maximum(first, second)


def edge_ends(keys: Array) -> Array:
    """Return the two nodes, (k, 2), of each of some `edge_keys`."""
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])


def edges_of(tets: Array) -> Array:
    """Return the distinct edges of some tetrahedra, (k, 2)."""
    keys = np.sort(edge_keys(tets[:, EDGE_CORNERS[:, 0]], tets[:, EDGE_CORNERS[:, 1]]), axis=None)
    return edge_ends(keys[np.diff(keys, prepend=-1) > 0])


def along(values: Array, edges: Array, fractions: Array) -> Array:
    """Interpolate node vectors, (n, 3), at a fraction of the way along each edge."""
    start = values[edges[:, 0]]
    return start + fractions[:, None] * (values[edges[:, 1]] - start)


def edge_lengths(points: Array, edges: Array) -> Array:
    """Return the length of each of (k, 2) edges."""
    return np.linalg.norm(points[edges[:, 1]] - points[edges[:, 0]], axis=1)


def split_edges(mesh: Mesh, edges: Array, fractions: Array) -> Mesh:
    """Put a node on each of some distinct edges, and bisect every element around them.

    The new nodes come last, in the order of the edges. All elements take their edges in one
    common order, longest first, so that neighbours divide a shared face alike.
    """
    if len(edges) == 0:
        return mesh
    n, count = len(mesh.points), len(edges)
    # Rounding keeps the order of equal edges the same in every frame and unit.
    lengths = edge_lengths(mesh.points, edges)
    order = np.argsort(-np.round(lengths / lengths.max(), 6), kind="stable")
    keys = edge_keys(*edges[order].T)
    turn_of_key = np.argsort(keys)
    keys = keys[turn_of_key]
    is_end = np.bincount(edges.ravel(), minlength=n + count) > 0

    parents = np.flatnonzero(is_end[mesh.tets.T].sum(axis=0, dtype=np.int8) > 1)
    tets, pieces, owners = mesh.tets[parents], [], []
    while len(tets):
        ends = is_end[tets]
        rows, sides = np.nonzero(ends[:, EDGE_CORNERS[:, 0]] & ends[:, EDGE_CORNERS[:, 1]])
        wanted = edge_keys(tets[rows, EDGE_CORNERS[sides, 0]], tets[rows, EDGE_CORNERS[sides, 1]])
        found = np.minimum(np.searchsorted(keys, wanted), count - 1)
        hit = keys[found] == wanted
        first = np.full(len(tets), 6 * count)
        np.minimum.at(first, rows[hit], 6 * turn_of_key[found[hit]] + sides[hit])
        whole = first == 6 * count
        pieces.append(tets[whole])
        owners.append(parents[whole])
        turn, side = np.divmod(first[~whole], 6)
        tets, parents = np.tile(tets[~whole], (2, 1)), np.tile(parents[~whole], 2)
        tets[np.arange(len(tets)), EDGE_CORNERS[side].T.ravel()] = np.tile(n + order[turn], 2)

    # Pieces take their parent's place, so that neighbours stay close in memory.
    parents = np.concatenate(owners)
    shares = np.bincount(parents, minlength=len(mesh.tets))
    repeats = np.maximum(shares, 1)
    tets = mesh.tets.repeat(repeats, axis=0)
    tets[(shares > 0).repeat(repeats)] = np.vstack(pieces)[np.argsort(parents, kind="stable")]
    on_layer = np.any(mesh.normals, axis=1)[edges].all(axis=1, keepdims=True)
    return Mesh(
        np.vstack([mesh.points, along(mesh.points, edges, fractions)]),
        tets,
        mesh.labels.repeat(repeats),
        np.vstack([mesh.normals, on_layer * unit_vectors(along(mesh.normals, edges, fractions))]),
    )
