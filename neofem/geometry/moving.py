"""Moving nodes without spoiling the elements around them."""

import numpy as np
from scipy import sparse

from neofem.geometry.mesh import Mesh
from neofem.geometry.tetrahedra import FACE_CORNERS, plain, six_volumes
from neofem.support.arrays import Array
from neofem.support.compiled import kernel

# A slide may lower an element's quality to _FAIR, or to _KEPT of what it was if that is less.
_FAIR = 0.25
_KEPT = 0.6


def qualities(points: Array, tets: Array) -> Array:
    """Return volume over root-mean-square edge cubed: 1 if regular, 0 if flat, < 0 if inverted."""
    result = np.empty(len(tets))
    _qualities(np.array(points, dtype=float, order="C"), plain(points, tets)[1], result)
    return result


def slide(mesh: Mesh, nodes: Array, towards: Array, fractions: Array) -> tuple[Mesh, Array]:
    """Try, in order, to slide nodes a fraction of the way towards a neighbour, once each.

    A node stays on every interface that it lies on, and the outer boundary does not move.
    Returns the mesh, and which nodes moved.
    """
    points, moved = mesh.points.copy(), np.zeros(len(mesh.points), dtype=bool)
    moves = np.ascontiguousarray(np.column_stack([nodes, towards]), dtype=np.int64)
    _slide(points, *_stars(mesh), moves, np.array(fractions, dtype=float), moved)
    return mesh._replace(points=points), moved


def relax(mesh: Mesh, below: float, sweeps: int = 3) -> Mesh:
    """Improve or untangle the elements of a quality `below`, by moving nodes on no interface."""
    points, stars = mesh.points.copy(), _stars(mesh)
    suspects = mesh.tets
    for _ in range(sweeps):
        nodes = np.unique(suspects[qualities(points, suspects) < below])
        _relax(points, *stars, nodes.astype(np.int64))
        suspects = mesh.tets[np.isin(mesh.tets, nodes, kind="table").any(axis=1)]
    return mesh._replace(points=points)


def _stars(mesh: Mesh) -> tuple[Array, Array, Array, Array]:
    """Return the tets, one bit per label, and the elements around each node as sparse rows."""
    tets = plain(mesh.points, mesh.tets)[1]
    rows = (np.ones(tets.size, dtype=bool), tets.ravel(), np.arange(0, tets.size + 1, 4))
    around = sparse.csr_array(rows, shape=(len(tets), len(mesh.points))).tocsc()
    ranks = mesh.labels
    if ranks.min() < 0 or ranks.max() > 61:
        ranks = np.unique(ranks, return_inverse=True)[1] % 62
    bits = np.int64(1) << ranks.astype(np.int64)
    return tets, bits, around.indptr.astype(np.int64), around.indices.astype(np.int64)


@kernel
def _quality(points: Array, tets: Array, t: int) -> float:
    squares = 0.0
    for i in range(3):
        for j in range(i + 1, 4):
            for axis in range(3):
                squares += (points[tets[t, i], axis] - points[tets[t, j], axis]) ** 2
    a, b, c, d = tets[t, 0], tets[t, 1], tets[t, 2], tets[t, 3]
    volume = six_volumes(points, a, b, c, points[d, 0], points[d, 1], points[d, 2])
    return 12 * volume / (squares * np.sqrt(squares / 3))


@kernel
def _qualities(points: Array, tets: Array, result: Array) -> None:
    for t in range(len(tets)):
        result[t] = _quality(points, tets, t)


@kernel
def _is_enclosed(tets: Array, star: Array, node: int) -> bool:
    """Tell whether the faces opposite a node close around it: then their edges cancel."""
    total = 0
    for t in star:
        for k in range(4):
            if tets[t, k] == node:
                for side in range(3):
                    a, b = tets[t, FACE_CORNERS[k, side]], tets[t, FACE_CORNERS[k, side - 1]]
                    total += (a * 0x9E3779B1 ^ b * b) - (b * 0x9E3779B1 ^ a * a)
    return total == 0


@kernel
def _slide(
    points: Array,
    tets: Array,
    bits: Array,
    starts: Array,
    members: Array,
    moves: Array,
    fractions: Array,
    moved: Array,
) -> None:
    floors, old = np.empty(len(tets)), np.empty(3)
    for move in range(len(moves)):
        node, other = moves[move, 0], moves[move, 1]
        if moved[node] or moved[other]:
            continue
        star = members[starts[node] : starts[node + 1]]
        at_node = at_edge = 0
        for t in star:
            floors[t] = min(_FAIR, _KEPT * _quality(points, tets, t))
            at_node |= bits[t]
            for k in range(4):
                if tets[t, k] == other:
                    at_edge |= bits[t]
        if at_edge != at_node or not _is_enclosed(tets, star, node):
            continue
        for axis in range(3):
            old[axis] = points[node, axis]
            points[node, axis] += fractions[move] * (points[other, axis] - old[axis])
        moved[node] = True
        for t in star:
            if _quality(points, tets, t) < floors[t]:
                moved[node] = False
        if not moved[node]:
            for axis in range(3):
                points[node, axis] = old[axis]


@kernel
def _badness(points: Array, tets: Array, star: Array) -> tuple[float, float]:
    """Return a smooth stand-in for the worst quality around a node, and that quality."""
    total, worst = 0.0, 1.0
    for t in star:
        quality = _quality(points, tets, t)
        total, worst = total + np.exp(-16 * quality), min(worst, quality)
    return total, worst


@kernel
def _relax(
    points: Array, tets: Array, bits: Array, starts: Array, members: Array, nodes: Array
) -> None:
    """Run a compass search on each node that lies within one label."""
    for node in nodes:
        star = members[starts[node] : starts[node + 1]]
        labels, step = 0, 0.0
        for t in star:
            labels |= bits[t]
            for axis in range(3):
                step += abs(points[tets[t, 0], axis] - points[tets[t, 1], axis]) / (8 * len(star))
        if labels != bits[star[0]] or not _is_enclosed(tets, star, node):
            continue
        best, worst = _badness(points, tets, star)
        # Several slivers could otherwise be mended at the price of inverting one.
        floor = _KEPT * worst if worst > 0 else -np.inf
        for _ in range(4):
            before = best
            for way in range(6):
                old = points[node, way % 3]
                points[node, way % 3] += step if way < 3 else -step
                badness, worst = _badness(points, tets, star)
                if badness < best and worst >= floor:
                    best = badness
                else:
                    points[node, way % 3] = old
            if best == before:
                step /= 3
