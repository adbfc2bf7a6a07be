"""The space inside closed triangles: exact signed distances and ray casts, from a box tree.

VTK's search takes ten times as long, and signs its distances by normals, which fails at the rims
of thin plates and on mixed winding. Here the sign comes from counting a ray's hits.
"""

from functools import cached_property

import numpy as np

from neofem.geometry.surface import Surface
from neofem.support.arrays import Array, unit_vectors
from neofem.support.compiled import kernel
from neofem.support.threads import in_threads, slices

_LEAF = 4
# No mesh is built along this direction, so a ray misses edges and corners.
_ASKEW = unit_vectors(np.array([0.9173, 0.3351, 0.2189]))


class Solid:
    """What a surface encloses. It may be in several pieces, and be wound in any way."""

    def __init__(self, surface: Surface) -> None:
        self.surface = surface
        corners = surface.points[surface.triangles].astype(float)
        depth = max(1, int(np.ceil(np.log2(len(corners) / _LEAF))))
        # Triangles shrunk to a corner fill the tree, and change neither distances nor hits.
        spare = np.linspace(0, len(corners) - 1, (_LEAF << depth) - len(corners)).astype(int)
        corners = np.vstack([corners, corners[spare][:, [0, 0, 0]]])
        order, centres = np.arange(len(corners)), corners.mean(axis=1)
        for level in range(depth):
            groups = order.reshape(1 << level, -1)
            widest = np.ptp(centres[groups], axis=1).argmax(axis=1)
            order = np.take_along_axis(groups, centres[groups, widest[:, None]].argsort(), axis=1)
        self._corners = corners[order.ravel()]
        # Box k has the children 2k and 2k + 1.
        self._boxes = np.zeros((2 << depth, 2, 3))
        below = self._corners
        for level in range(depth, -1, -1):
            below = below.reshape(1 << level, -1, 3)
            below = np.stack([below.min(axis=1), below.max(axis=1)], axis=1)
            self._boxes[1 << level : 2 << level] = below

    def distance(self, points: Array) -> Array:
        """Return the distance of (n, 3) points from the surface, negative inside."""
        points, result = np.array(points, dtype=float, order="C"), np.empty(len(points))

        def measure(part: slice) -> None:
            _distances(self._corners, self._boxes, points[part], result[part])
            result[part] *= np.where(self.contains(points[part]), -1, 1)

        in_threads(measure, slices(len(points), 50_000), "Measuring distances")
        return result

    def contains(self, points: Array) -> Array:
        """Tell which of (n, 3) points lie inside."""
        return self._cast(points, _ASKEW)[:, 0] % 2 == 1

    def crossed_at(self, origin: Array, rays: Array) -> tuple[Array, Array]:
        """Return how far each of (n, 3) unit rays goes to its first and last hit; 0 for none."""
        # The nudge keeps a ray from slipping through a corner that it aims at exactly.
        hits = self._cast(origin, rays + 1e-10 * _ASKEW)
        return hits[:, 1], hits[:, 2]

    @cached_property
    def outward(self) -> Surface:
        """The surface, with every triangle wound outward."""
        points, triangles = self.surface
        step = 1e-7 * np.ptp(points, axis=0).max() * unit_vectors(self.surface.area_vectors())
        inward = self.contains(points[triangles].mean(axis=1) + step)
        return Surface(points, np.where(inward[:, None], triangles[:, ::-1], triangles))

    @cached_property
    def volume(self) -> float:
        return self.outward.volume()

    @cached_property
    def centre(self) -> Array:
        """The centre of volume."""
        apex = self.surface.points.mean(axis=0)
        middles = self.surface.points[self.surface.triangles].mean(axis=1) - apex
        cones = np.sum(middles * self.outward.area_vectors(), axis=1)
        return apex + 0.75 * cones @ middles / cones.sum()

    def _cast(self, origins: Array, rays: Array) -> Array:
        origins, rays = (np.array(a, float, order="C") for a in np.broadcast_arrays(origins, rays))
        hits = np.zeros((len(rays), 3))
        _hits(self._corners, self._boxes, origins, rays, hits)
        return hits


Vector = tuple[float, float, float]


@kernel
def _spoke(corners: Array, t: int, k: int, points: Array, p: int) -> Vector:
    return (
        corners[t, k, 0] - points[p, 0],
        corners[t, k, 1] - points[p, 1],
        corners[t, k, 2] - points[p, 2],
    )


@kernel
def _minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def _to_edge(a: Vector, b: Vector) -> float:
    """The squared distance from the origin to a segment."""
    edge = _minus(a, b)
    t = min(max(_dot(a, edge) / (_dot(edge, edge) + 1e-300), 0.0), 1.0)
    nearest = _minus(a, (t * edge[0], t * edge[1], t * edge[2]))
    return _dot(nearest, nearest)


@kernel
def _to_triangle(a: Vector, b: Vector, c: Vector) -> float:
    normal = _cross(_minus(b, a), _minus(c, a))
    shares = _dot(_cross(a, b), normal), _dot(_cross(b, c), normal), _dot(_cross(c, a), normal)
    if min(shares) > 0:
        return _dot(a, normal) ** 2 / _dot(normal, normal)
    return min(_to_edge(a, b), _to_edge(b, c), _to_edge(c, a))


@kernel
def _to_box(boxes: Array, box: int, points: Array, p: int) -> float:
    total = 0.0
    for axis in range(3):
        x = points[p, axis]
        total += max(boxes[box, 0, axis] - x, x - boxes[box, 1, axis], 0.0) ** 2
    return total


@kernel
def _distances(corners: Array, boxes: Array, points: Array, result: Array) -> None:
    leaves, stack = len(boxes) // 2, np.empty(64, np.int64)
    for p in range(len(points)):
        best, stack[0], top = np.inf, 1, 1
        while top:
            top -= 1
            box = stack[top]
            if _to_box(boxes, box, points, p) >= best:
                continue
            if box < leaves:  # The nearer child goes on top.
                swap = _to_box(boxes, 2 * box, points, p) < _to_box(boxes, 2 * box + 1, points, p)
                stack[top], stack[top + 1] = 2 * box + swap, 2 * box + 1 - swap
                top += 2
                continue
            for t in range(_LEAF * (box - leaves), _LEAF * (box - leaves + 1)):
                a, b = _spoke(corners, t, 0, points, p), _spoke(corners, t, 1, points, p)
                best = min(best, _to_triangle(a, b, _spoke(corners, t, 2, points, p)))
        result[p] = np.sqrt(best)


@kernel
def _hits(corners: Array, boxes: Array, origins: Array, rays: Array, hits: Array) -> None:
    """Fill in each ray's number of hits, and the distances to its first and its last."""
    leaves, stack = len(boxes) // 2, np.empty(64, np.int64)
    for p in range(len(rays)):
        ray, stack[0], top = (rays[p, 0], rays[p, 1], rays[p, 2]), 1, 1
        while top:
            top -= 1
            box, enter, leave = stack[top], 0.0, np.inf
            for axis in range(3):
                low = (boxes[box, 0, axis] - origins[p, axis]) / rays[p, axis]
                high = (boxes[box, 1, axis] - origins[p, axis]) / rays[p, axis]
                enter, leave = max(enter, min(low, high)), min(leave, max(low, high))
            if enter > leave * (1 + 1e-12):
                continue
            if box < leaves:
                stack[top], stack[top + 1] = 2 * box, 2 * box + 1
                top += 2
                continue
            for t in range(_LEAF * (box - leaves), _LEAF * (box - leaves + 1)):
                a, b = _spoke(corners, t, 0, origins, p), _spoke(corners, t, 1, origins, p)
                c = _spoke(corners, t, 2, origins, p)
                ab, bc, ca = _minus(b, a), _minus(c, b), _minus(a, c)
                turns = (
                    _dot(_cross(a, ab), ray),
                    _dot(_cross(b, bc), ray),
                    _dot(_cross(c, ca), ray),
                )
                if min(turns) > 0 or max(turns) < 0:
                    normal = _cross(ab, bc)
                    reach = _dot(a, normal) / _dot(ray, normal)
                    if reach > 0:
                        hits[p, 1] = min(hits[p, 1], reach) if hits[p, 0] else reach
                        hits[p, 2] = max(hits[p, 2], reach)
                        hits[p, 0] += 1
