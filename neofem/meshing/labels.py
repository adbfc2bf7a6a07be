"""From a label volume to a head."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from neofem.anatomy.head import Head
from neofem.anatomy.tissues import BRAIN, LANDMARKS, SKULL_LAYER
from neofem.errors import InputError, some
from neofem.geometry.mesh import Mesh
from neofem.geometry.surface import Surface
from neofem.geometry.tetrahedra import face_nodes, twin_faces
from neofem.meshing import fontanelles
from neofem.meshing.cleaning import clean, find_cranium, intracranial
from neofem.meshing.coverings import Covering
from neofem.meshing.landmarks import estimate_landmarks
from neofem.meshing.lattice import AIR, Region, cut_regions, mesh_regions
from neofem.meshing.newborn import SCALP_THICKNESS
from neofem.meshing.voxels import Voxels
from neofem.support.arrays import Array, as_length, as_vectors, unit_vectors

_TERM_CRANIUM = 518e-6


def head_from_labels(
    volume: ArrayLike,
    affine: ArrayLike,
    tissues: Mapping[int, str],
    *,
    landmarks: Mapping[str, ArrayLike] | None = None,
    size: float | None = None,
    skull_thickness: float | None = None,
    fontanelle_size: float | None = None,
    posterior_size: float | None = None,
    suture_width: float | None = None,
    notes: Iterable[str] = (),
) -> Head:
    """Mesh a label volume, with smooth boundaries between its tissues.

    Where the labels have no skull, one is grown inside the scalp, with fontanelles and sutures. A
    brain alone gets a scalp as well. The head's `notes` say what was assumed or repaired.

    Parameters
    ----------
    volume : array of int, shape (nx, ny, nz)
    affine : array, shape (4, 4)
        From voxel indices to metres, in any orientation and voxel size.
    tissues : mapping of int to str
        The tissue of each label. The labels named "air", and 0 unless it is named, are outside.
    landmarks : mapping of str to array of shape (3,), optional
        "nasion", "inion", "lpa" and "rpa" in metres. A head that gets a skull and lies in RAS has
        them estimated from its shape by default.
    size : float, optional
        The edge length in metres. The default gives about 200,000 nodes.
    skull_thickness : float, optional
        Of a grown skull, in metres: by default half of the outer layer over the vault.
    fontanelle_size, posterior_size, suture_width : float, optional
        In metres, as for `add_fontanelles`. A skull in the labels gets none unless one is given.
    notes : sequence of str, optional
        Where the labels came from.

    Returns
    -------
    Head
        In the frame of `affine`. Labels that share a tissue are merged into the lowest.
    """
    marks = {k: as_vectors(p, f"landmark {k!r}")[0] for k, p in (landmarks or {}).items()}
    size = None if size is None else as_length(size, "size", most=0.03)
    if skull_thickness is not None:
        skull_thickness = as_length(skull_thickness, "skull_thickness", most=0.02)
    asked = (fontanelle_size, posterior_size, suture_width)
    fontanelles.checked_sizes(*(0 if value is None else value for value in asked))
    voxels = Voxels(volume, affine, tissues, _anatomical_axes(marks))
    _check_near(marks, voxels)
    said = [notes] if isinstance(notes, str) else list(notes)
    clean(voxels, said)

    inner = intracranial(voxels)
    grown = bool(inner) and "skull" not in voxels.names
    if grown:
        mesh, cranium = _with_grown_skull(voxels, inner, size, skull_thickness, said)
    elif skull_thickness is not None:
        raise InputError("skull_thickness is for labels with a brain and no skull. Leave it out.")
    else:
        mesh = _as_labelled(voxels, inner, size)
    meshed = {voxels.names[code - 1] for code in np.flatnonzero(np.bincount(mesh.labels))}
    if lost := [name for name in voxels.names if name not in meshed and voxels.mask(name).any()]:
        said.append(f"Too small or thin for elements of this size, and left out: {some(lost)}.")

    turn, shift = voxels.affine[:3, :3], voxels.affine[:3, 3]
    points = mesh.points @ turn.T + shift
    if grown and not all(name in marks for name in LANDMARKS):
        scalp = Surface(points, face_nodes(mesh.tets, np.flatnonzero(twin_faces(mesh.tets) < 0)))
        parts = (cranium, voxels.mask("cerebellum"))
        filling = (np.argwhere(part) * voxels.spacing @ turn.T + shift for part in parts)
        marks = _with_estimates(marks, estimate_landmarks(*filling, scalp.compact()), said)
    labels = {name: label for label, name in sorted(tissues.items(), reverse=True)}
    for name in voxels.names:
        labels.setdefault(name, max(*tissues, *labels.values()) + 1)
    head = Head(
        points,
        mesh.tets,
        np.array([AIR, *(labels[name] for name in voxels.names)])[mesh.labels],
        {label: name for name, label in labels.items()},
        marks,
        normals=unit_vectors(mesh.normals @ np.linalg.inv(turn)) if mesh.normals.any() else None,
        notes=said,
    )
    if not any(asked) and not (grown and all(name in marks for name in LANDMARKS)):
        return head
    growth = min(1.0, np.cbrt(voxels.volume(cranium) / _TERM_CRANIUM)) if grown else 1.0
    return fontanelles.add_fontanelles(
        head,
        fontanelle_size=growth * fontanelles.ANTERIOR_SIZE if asked[0] is None else asked[0],
        posterior_size=growth * fontanelles.POSTERIOR_SIZE if asked[1] is None else asked[1],
        suture_width=suture_width,
    )


def _anatomical_axes(marks: Mapping[str, Array]) -> Array:
    """Return the directions right, forward and up, as rows."""
    if not all(name in marks for name in LANDMARKS):
        return np.eye(3)
    right, forward = marks["rpa"] - marks["lpa"], marks["nasion"] - marks["inion"]
    return unit_vectors(np.array([right, forward, np.cross(right, forward)]))


def _check_near(marks: Mapping[str, Array], voxels: Voxels) -> None:
    middle = voxels.affine[:3] @ [*voxels.extent / 2, 1]
    if far := [k for k, p in marks.items() if np.linalg.norm(p - middle) > voxels.extent.max()]:
        raise InputError(
            f"Landmark {some(far)} lies far from the head. Give landmarks in metres, in the frame "
            "of the affine."
        )


def _with_estimates(
    given: dict[str, Array], estimates: dict[str, Array], notes: list[str]
) -> dict[str, Array]:
    if estimates:
        notes.append(
            f"Estimated from the shape of the cranium, taking the frame for RAS: "
            f"{some(name for name in estimates if name not in given)}. On a newborn, expect them "
            "to be about 5 mm off."
        )
    else:
        notes.append(
            "The skull has no fontanelles: there are no landmarks, and the shape does not tell "
            "where they are. Give landmarks=."
        )
    return estimates | given


def _with_grown_skull(
    voxels: Voxels, inner: list[str], size: float | None, skull: float | None, notes: list[str]
) -> tuple[Mesh, Array]:
    """Return the mesh, and the mask of the cranium."""
    outer = [name for name in voxels.names if name not in inner]
    cranium, head, inner = find_cranium(voxels, inner, notes)
    size = size or np.cbrt(voxels.volume(cranium)) / 38
    codes = (voxels.code(_remainder(voxels, inner)), voxels.code("skull"), voxels.code("scalp"))
    mesh, skull = Covering(voxels, cranium, head, skull).mesh(size, codes)
    notes.append(
        f"The skull is assumed: {1000 * skull:.2g} mm thick, "
        + (
            "grown within the labels' outer layer, and thinner where that is thin."
            if head is not None
            else f"as is a scalp of {1000 * SCALP_THICKNESS:g} mm. The labels have neither."
        )
    )
    regions = _parts(voxels, inner, size) + (
        _parts(voxels, outer, size) if head is not None else []
    )
    return cut_regions(mesh, regions, size), cranium


def _as_labelled(voxels: Voxels, inner: list[str], size: float | None) -> Mesh:
    """Mesh the tissues as they are, as solids within solids, so that thin layers survive."""
    solid = voxels.codes > 0
    size = size or np.cbrt(voxels.volume(solid)) / 36
    bone = [name for name in voxels.names if name in SKULL_LAYER]
    outer = [name for name in voxels.names if name not in inner + bone]
    if (
        not outer
        and (voxels.mask(*inner) & ndimage.binary_dilation(~solid)).sum()
        > (voxels.mask(*bone) & ndimage.binary_dilation(~solid)).sum()
    ):  # One soft tissue lies on both sides of the skull.
        outer, inner = inner, []
    layers = [layer for layer in (outer, bone, inner) if layer]
    regions, parent, beyond = [], AIR, np.zeros_like(solid)
    for depth, layer in enumerate(layers):
        inside = voxels.mask(*(name for deeper in layers[depth:] for name in deeper))
        plates = layer == bone and not inner
        code = voxels.code(_remainder(voxels, layer))
        sealed = parent != AIR and not (ndimage.binary_dilation(inside) & beyond).any()
        level = voxels.level(inside, 0.6 if plates else 1.0)
        volume = voxels.volume(inside) if plates else None
        regions.append(Region(level, code, parent, plates, sealed, volume))
        parent, beyond = code, ~inside
    regions += [region for layer in layers for region in _parts(voxels, layer, size)]
    return mesh_regions(regions, np.zeros(3), voxels.extent, size, voxels.distance_to_interfaces())


def _remainder(voxels: Voxels, names: list[str]) -> str:
    """Name the tissue that is left when the others of a group are cut out of it."""
    hosts = [name for name in ("scalp", "skull", "csf", "grey") if name in names]
    return hosts[0] if hosts else max(names, key=lambda name: voxels.volume(voxels.mask(name)))


def _parts(voxels: Voxels, names: list[str], size: float) -> list[Region]:
    """Divide a group of tissues: the brain as a whole first, and the small parts last."""
    if len(names) < 2:
        return []
    host = _remainder(voxels, names)
    others = sorted(set(names) - {host}, key=lambda n: (-voxels.volume(voxels.mask(n)), n))
    brain = [name for name in others if name in BRAIN and host not in BRAIN]
    groups = [brain] * bool(brain) + [[name] for name in others if name not in brain]
    blur = max(0.8, 0.25 * size / np.cbrt(voxels.spacing.prod()))
    regions, rest = [], voxels.mask(*names)
    for group in groups:
        inside = voxels.mask(*group)
        rest = rest & ~inside
        code, volume = voxels.code(_remainder(voxels, group)), voxels.volume(inside)
        level = voxels.level(inside, blur, rest)
        regions.append(Region(level, code, voxels.code(host), volume=volume))
    return regions + _parts(voxels, brain, size)
