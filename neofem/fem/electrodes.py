"""Point electrodes, and the complete electrode model (Somersalo, Cheney and Isaacson 1992)."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from neofem.anatomy.sensors import Electrodes
from neofem.errors import InputError, some
from neofem.fem import elements
from neofem.fem.readout import Readout
from neofem.fem.space import Space
from neofem.support.arrays import Array, unit_vectors

# A disc is sampled at this many points per element that it covers, within these bounds.
_SAMPLES_PER_FACE, _SAMPLES = 40, (200, 4000)


def electrode_readout(space: Space, cap: Electrodes) -> Readout:
    """Project electrodes onto the scalp and interpolate there, or average over their discs."""
    if len(cap) < 2:
        raise InputError("One electrode has nothing to be measured against. Give two or more.")
    _, faces, barycentric = cap._project(space.head)
    centres, rows = on_scalp(space, cap.positions, faces, barycentric)
    cap, shunt = cap._replace(positions=centres), None
    if cap.diameter is not None and cap.impedance is not None:
        rows, shunt = _contacts(space, cap, faces, cap.diameter / 2, cap.impedance)
    dofs = np.unique(rows.indices)
    return Readout(cap, dofs, rows[:, dofs].T.tocsr(), shunt)


def on_scalp(
    space: Space, positions: Array, faces: Array, barycentric: Array
) -> tuple[Array, sparse.csr_array]:
    """Return the scalp points nearest to positions, and the rows that interpolate there.

    `faces` and `barycentric` give the nearest points on the straight mesh.
    """
    dofs, where = space.face_dofs(faces), barycentric[:, 1:]
    nodes, triangle = space.points[dofs], elements.TRIANGLE[space.order]
    for _ in range(2 * (space.order - 1)):  # Gauss–Newton steps along a curved face.
        values, slopes = elements.shapes(triangle, where)
        miss = positions - np.einsum("nk,nkd->nd", values, nodes)
        step = np.linalg.pinv(nodes.transpose(0, 2, 1) @ slopes) @ miss[..., None]
        where = where + step[..., 0].clip(-0.05, 0.05)
    values = elements.shapes(triangle, where)[0]
    return np.einsum("nk,nkd->nd", values, nodes), space.rows(dofs, values)


def _contacts(
    space: Space, cap: Electrodes, faces: Array, radii: Array, impedances: Array
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the rows that average over each disc, and the discs' stiffness.

    A contact of resistance Z that draws no net current floats at the mean potential ū under it,
    and adds mean((u − ū)(v − v̄)) / Z to the weak form.
    """
    pairs = KDTree(cap.positions).query_pairs(2 * radii.max(), output_type="ndarray")
    gaps = np.linalg.norm(np.diff(cap.positions[pairs], axis=1)[:, 0], axis=1)
    if len(touching := pairs[gaps < radii[pairs].sum(axis=1)]):
        listed = some(f"{cap.names[a]} and {cap.names[b]}" for a, b in touching)
        raise InputError(f"The contacts of {listed} overlap. Give a smaller diameter, in metres.")

    scalp = space.head._surface_of(space.head._scalp_faces)
    areas, centres = scalp.area_vectors(), scalp.points[scalp.triangles].mean(axis=1)
    own = space.head._surface_of(faces).area_vectors()
    covered = KDTree(centres).query_ball_point(cap.positions, radii)
    discs = []
    for centre, radius, under, area in zip(cap.positions, radii, covered, own, strict=True):
        count = int(np.clip(_SAMPLES_PER_FACE * len(under), *_SAMPLES))
        normal = unit_vectors(area + areas[under].sum(axis=0))
        discs.append(centre + radius * _sunflower(count, normal, centre - space.head._centre))
    samples = np.vstack(discs)
    _, found, barycentric = space.head._project(samples)
    shapes = on_scalp(space, samples, found, barycentric)[1]

    counts = np.array([len(disc) for disc in discs])
    owner = np.repeat(np.arange(len(cap)), counts)
    means = sparse.csr_array((1 / counts[owner], (owner, np.arange(len(owner))))) @ shapes
    whole = shapes.T @ sparse.diags_array(1 / (counts * impedances)[owner]) @ shapes
    return means, (whole - means.T @ sparse.diags_array(1 / impedances) @ means).tocsr()


def _sunflower(count: int, normal: Array, hint: Array) -> Array:
    """Spread points evenly over the unit disc, in opposite pairs so that their mean is zero."""
    # Taking the first axis from the head itself keeps the samples the same in any frame.
    across = np.cross(normal, hint)
    if np.linalg.norm(across) < 1e-6 * np.linalg.norm(hint):
        across = np.cross(normal, np.eye(3)[np.abs(normal).argmin()])
    across = unit_vectors(across)
    steps = np.arange(count // 2) + 0.5
    spiral = np.sqrt(steps / len(steps)) * np.exp(0.5j * np.pi * (3 - 5**0.5) * steps)
    half = np.outer(spiral.real, across) + np.outer(spiral.imag, np.cross(normal, across))
    return np.vstack([half, -half])
