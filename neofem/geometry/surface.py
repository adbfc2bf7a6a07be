"""Triangle surfaces."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from neofem.geometry.mesh import edge_ends, edge_keys
from neofem.support.arrays import Array, unit_vectors


class Surface(NamedTuple):
    """Points, (n, 3) in metres, and triangles, (m, 3), wound so that normals point outward."""

    points: Array
    triangles: Array

    def area_vectors(self) -> Array:
        """Return each triangle's normal times its area, (m, 3)."""
        a, b, c = self.points[self.triangles.T]
        return np.cross(b - a, c - a) / 2

    def vertex_areas(self) -> Array:
        """Return a third of the area around each point, (n,)."""
        areas = np.linalg.norm(self.area_vectors(), axis=1)
        return np.bincount(self.triangles.ravel(), np.repeat(areas / 3, 3), len(self.points))

    def vertex_normals(self) -> Array:
        """Return area-weighted unit normals, (n, 3)."""
        normals = np.zeros_like(self.points)
        np.add.at(normals, self.triangles, self.area_vectors()[:, None])
        return unit_vectors(normals)

    def volume(self) -> float:
        """Return the enclosed volume, negative if the winding is inward."""
        corners = self.points[self.triangles[:, 0]] - self.points.mean(axis=0)
        return float(np.sum(corners * self.area_vectors()) / 3)

    def pieces(self) -> Array:
        """Return the number of the connected piece that each triangle belongs to, (m,)."""
        ends = (self.triangles.ravel(), np.roll(self.triangles, 1, axis=1).ravel())
        graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(len(self.points),) * 2)
        piece = connected_components(graph, directed=False)[1][self.triangles[:, 0]]
        return np.unique(piece, return_inverse=True)[1]

    def compact(self) -> "Surface":
        """Drop the points that no triangle uses."""
        used, triangles = np.unique(self.triangles, return_inverse=True)
        return Surface(self.points[used], triangles.reshape(-1, 3))

    def to_pyvista(self) -> Any:
        """Return a copy as a `pyvista.PolyData`."""
        import pyvista

        return pyvista.PolyData.from_regular_faces(self.points, self.triangles, deep=True)

    def project(self, positions: Array) -> tuple[Array, Array, Array]:
        """Find the closest point of the surface to each of (k, 3) positions.

        Returns the points (k, 3), their triangles (k,) and their barycentric weights (k, 3).
        """
        # VTK's tolerances are absolute, so search on a copy that is some hundred units across.
        centre, scale = self.points.mean(axis=0), 100 / np.ptp(self.points, axis=0).max()
        mesh = Surface((self.points - centre) * scale, self.triangles).to_pyvista()
        found, closest = mesh.find_closest_cell(
            (positions - centre) * scale, return_closest_point=True
        )
        found, closest = np.atleast_1d(found), np.atleast_2d(closest) / scale + centre
        spokes = self.points[self.triangles[found]] - closest[:, None]
        opposite = np.cross(np.roll(spokes, -1, axis=1), np.roll(spokes, -2, axis=1))
        areas = np.linalg.norm(opposite, axis=2)
        return closest, found, areas / areas.sum(axis=1, keepdims=True)

    def is_within(self, positions: Array, distance: float) -> Array:
        """Tell which of (k, 3) positions lie less than `distance` from the surface."""
        corners = self.points[self.triangles]
        centres = corners.mean(axis=1)
        reach = distance + np.linalg.norm(corners - centres[:, None], axis=2).max()
        # The exact search is slow far from the surface, so only candidates go through it.
        near = np.isfinite(KDTree(centres).query(positions, distance_upper_bound=reach)[0])
        if near.any():
            gaps = positions[near] - self.project(positions[near])[0]
            near[near] = np.linalg.norm(gaps, axis=1) < distance
        return near


def surface_edges(triangles: Array) -> tuple[Array, Array]:
    """Return the distinct edges, (k, 2), and the three edges of each triangle, (m, 3)."""
    ends = triangles.astype(np.int64)
    keys, sides = np.unique(edge_keys(ends, np.roll(ends, -1, axis=1)), return_inverse=True)
    return edge_ends(keys), sides.reshape(-1, 3)
