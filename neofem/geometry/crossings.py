"""Where surfaces cross each other, or themselves."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from neofem.geometry.surface import Surface, surface_edges
from neofem.support.arrays import Array
from neofem.support.threads import slices

_TOUCH = 1e-9


def crossings(surface: Surface, other: Surface | None = None) -> Array:
    """Return the points, (k, 3), where two surfaces cross or touch, or one crosses itself."""
    if other is None:
        return _piercings(surface, surface, itself=True)
    return np.vstack([_piercings(surface, other), _piercings(other, surface)])


def _piercings(wire: Surface, sheet: Surface, itself: bool = False) -> Array:
    """Return the points where the edges of one surface meet the triangles of another."""
    edges = surface_edges(wire.triangles)[0]
    segments, corners = wire.points[edges], sheet.points[sheet.triangles]
    normals = sheet.area_vectors()
    found = [np.empty((0, 3))]
    for triangle, edge in _candidates(corners, segments):
        heights = np.einsum("kij,kj->ik", segments[edge] - corners[triangle, :1], normals[triangle])
        noise = _TOUCH * np.linalg.norm(normals, axis=1)[triangle] ** 1.5
        drop = heights[0] - heights[1]
        keep = (heights.min(axis=0) <= noise) & (heights.max(axis=0) >= -noise)
        keep &= np.abs(drop) > noise
        if itself:
            keep &= (edges[edge, :, None] != sheet.triangles[triangle, None]).all(axis=(1, 2))
        triangle, (start, end) = triangle[keep], segments[edge[keep]].transpose(1, 0, 2)
        meeting = start + (heights[0, keep] / drop[keep])[:, None] * (end - start)
        spokes, normal = corners[triangle] - meeting[:, None], normals[triangle]
        shares = np.einsum("kij,kj->ik", np.cross(spokes, np.roll(spokes, -1, axis=1)), normal)
        found.append(meeting[(shares >= -_TOUCH * shares.sum(axis=0)).all(axis=0)])
    return np.vstack(found)


def _candidates(first: Array, second: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the pairs of (n, corners, d) simplices whose bounding balls meet, a batch at a time."""

    def balls(simplices: Array) -> Iterator[tuple[Array, Array, Array]]:
        centres = simplices.mean(axis=1)
        radii = np.linalg.norm(simplices - centres[:, None], axis=2).max(axis=1)
        # Searching by size class keeps a few long triangles from widening every search.
        sizes = np.frexp(radii)[1]
        for size in np.unique(sizes):
            rows = np.flatnonzero(sizes == size)
            yield rows, centres[rows], radii[rows]

    targets = [(rows, KDTree(centres), radii) for rows, centres, radii in balls(second)]
    for rows, centres, radii in balls(first):
        for batch in slices(len(rows), 4096):
            tree = KDTree(centres[batch])
            for others, target, reach in targets:
                limit = 1.001 * (radii[batch].max() + reach.max())
                pairs = tree.sparse_distance_matrix(target, limit, output_type="ndarray")
                pairs = pairs[pairs["v"] <= 1.001 * (radii[batch][pairs["i"]] + reach[pairs["j"]])]
                yield rows[batch][pairs["i"]], others[pairs["j"]]
