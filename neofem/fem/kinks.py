"""Lets the harmonic fit reach across jumps inside the brain, such as from grey to white matter.

There a potential is harmonic only after the field of the charge on those faces is taken out. The
charge is the jump in the normal derivative, J (1/σ_in − 1/σ_out) for a normal current J. It is
fitted away, and its exact gradient added back, so nothing changes abruptly as a jump closes.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from neofem.fem import elements
from neofem.fem.harmonic_fit import Patches
from neofem.fem.space import Space
from neofem.geometry.tetrahedra import FACE_CORNERS, face_nodes
from neofem.support.arrays import Array, smoothstep, unit_vectors
from neofem.support.compiled import inlined, kernel

# Faces count in full out to the first of these patch radii, and not at all past the second.
_TAPER = (0.7, 1.3)


class Kinks:
    """The correction for some inner `faces`, numbered 4 t + k."""

    def __init__(self, space: Space, scalar: Array, faces: Array) -> None:
        head = space.head
        self.points, self.corners = space.points, head.points[face_nodes(head.tets, faces)]
        self.centres = self.corners.mean(axis=1)
        self.tree = KDTree(self.centres)
        normals = unit_vectors(np.cross(*np.diff(self.corners, axis=1).swapaxes(0, 1)))
        sides = np.stack([faces, head._twins.ravel()[faces]])
        # Weighting the two sides by volume keeps a sliver's noisy gradient out of the current.
        shares = head._volumes[sides // 4] / head._volumes[sides // 4].sum(axis=0)
        contrast = 1 / scalar[sides[0] // 4] - 1 / scalar[sides[1] // 4]
        middles = elements.TETRAHEDRON[1].doflocs[FACE_CORNERS].mean(axis=1)
        self.charges = sparse.csr_array((len(faces), len(space)))
        for side, share in zip(sides, shares, strict=True):
            slopes = np.vecdot(space.shapes(side // 4, middles[side % 4])[1], normals[:, None])
            factor = share * scalar[side // 4] * contrast
            self.charges += space.rows(space.cells[side // 4], factor[:, None] * slopes)

    def __call__(self, positions: Array, patches: Patches) -> sparse.csr_array:
        """Return what to add to the fits' weights, with three rows for each source."""
        nearby = self.tree.query_ball_point(positions, _TAPER[1] * patches.radii)
        faces = np.concatenate(nearby).astype(np.int64)
        owners = np.repeat(np.arange(len(positions)), [len(found) for found in nearby])
        misses = np.empty((len(faces), 3))
        nodes = self.points[patches.dofs]
        _fit_errors(self.corners, faces, owners, positions.copy(), nodes, patches.weights, misses)
        reach = np.linalg.norm(self.centres[faces] - positions[owners], axis=1)
        misses *= smoothstep((_TAPER[1] - reach / patches.radii[owners]) / np.ptp(_TAPER))[:, None]
        places = ((3 * owners[:, None] + np.arange(3)).ravel(), faces.repeat(3))
        shape = (positions.size, len(self.centres))
        return sparse.csr_array((misses.ravel(), places), shape) @ self.charges


@kernel
def _fit_errors(
    corners: Array,
    faces: Array,
    owners: Array,
    positions: Array,
    nodes: Array,
    weights: Array,
    misses: Array,
) -> None:
    """For a unit charge density on each face: its field's true gradient minus the fitted one."""
    frame = np.empty((8, 3))
    for pair in range(len(faces)):
        triangle, s = corners[faces[pair]], owners[pair]
        area, square_radius = _frame(triangle, frame)
        _, gx, gy, gz = _charged(triangle, frame, positions[s, 0], positions[s, 1], positions[s, 2])
        for i in range(nodes.shape[1]):
            x, y, z = nodes[s, i, 0], nodes[s, i, 1], nodes[s, i, 2]
            square = (x - frame[7, 0]) ** 2 + (y - frame[7, 1]) ** 2 + (z - frame[7, 2]) ** 2
            if square > 5 * square_radius:
                value = area / np.sqrt(square)
            else:
                value = _charged(triangle, frame, x, y, z)[0]
            gx -= weights[s, 0, i] * value
            gy -= weights[s, 1, i] * value
            gz -= weights[s, 2, i] * value
        misses[pair, 0], misses[pair, 1] = gx / (4 * np.pi), gy / (4 * np.pi)
        misses[pair, 2] = gz / (4 * np.pi)


@inlined
def _frame(triangle: Array, frame: Array) -> tuple[float, float]:
    """Fill in the edges, their outward unit normals, the face's normal and its centre.

    Returns the area and the corners' mean square distance from the centre.
    """
    square_radius = area = 0.0
    for a in range(3):
        frame[7, a] = (triangle[0, a] + triangle[1, a] + triangle[2, a]) / 3
        for e in range(3):
            frame[e, a] = triangle[(e + 1) % 3, a] - triangle[e, a]
            square_radius += frame[e, a] ** 2 / 9
    for row, first, second in ((6, 0, 1), (3, 0, 6), (4, 1, 6), (5, 2, 6)):
        for a in range(3):
            b, c = (a + 1) % 3, (a + 2) % 3
            frame[row, a] = frame[first, b] * frame[second, c] - frame[first, c] * frame[second, b]
        length = np.sqrt(frame[row, 0] ** 2 + frame[row, 1] ** 2 + frame[row, 2] ** 2)
        area = length / 2 if row == 6 else area
        for a in range(3):
            frame[row, a] /= length
    return area, square_radius


@inlined
def _charged(
    triangle: Array, frame: Array, x: float, y: float, z: float
) -> tuple[float, float, float, float]:
    """Return ∫ 1/r over a triangle, and its gradient, in closed form (Wilton et al. 1984)."""
    value = gx = gy = gz = angle = 0.0
    height = (
        (x - frame[7, 0]) * frame[6, 0]
        + (y - frame[7, 1]) * frame[6, 1]
        + (z - frame[7, 2]) * frame[6, 2]
    )
    for e in range(3):
        ax, ay, az = triangle[e, 0] - x, triangle[e, 1] - y, triangle[e, 2] - z
        bx, by, bz = ax + frame[e, 0], ay + frame[e, 1], az + frame[e, 2]
        a, b = np.sqrt(ax * ax + ay * ay + az * az), np.sqrt(bx * bx + by * by + bz * bz)
        length = np.sqrt(frame[e, 0] ** 2 + frame[e, 1] ** 2 + frame[e, 2] ** 2)
        offset = ax * frame[3 + e, 0] + ay * frame[3 + e, 1] + az * frame[3 + e, 2]
        # On an edge the gradient's logarithm is an artefact of the facets, so it is capped.
        line = np.log((a + b + length) / (a + b - length + 1e-4 * length))
        value += offset * line
        gx, gy, gz = (
            gx - line * frame[3 + e, 0],
            gy - line * frame[3 + e, 1],
            gz - line * frame[3 + e, 2],
        )
        spread = a * b + ax * bx + ay * by + az * bz + abs(height) * (a + b)
        angle += 2 * np.arctan2(offset * length, spread)
    angle *= np.sign(height)
    return (
        value - height * angle,
        gx - angle * frame[6, 0],
        gy - angle * frame[6, 1],
        gz - angle * frame[6, 2],
    )
