"""From a label volume to a head."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from neofem.anatomy.head import Head
from neofem.anatomy.tissues import BRAIN, LANDMARKS, SKULL_LAYER, STANDARD
from neofem.errors import InputError, some
from neofem.geometry.mesh import Mesh, oriented
from neofem.geometry.surface import Surface
from neofem.geometry.tetrahedra import OUTSIDE, face_nodes, twin_faces
from neofem.meshing import fontanelles
from neofem.meshing.coverings import LEAST_COVER, Covering
from neofem.meshing.landmarks import estimate_landmarks
from neofem.meshing.lattice import AIR, Region, cut_regions, mesh_regions
from neofem.meshing.newborn import SCALP_THICKNESS
from neofem.meshing.voxels import Voxels, filled, largest_piece
from neofem.support.arrays import Array, as_length, as_vectors, unit_vectors

_TERM_CRANIUM = 518e-6
# A brain without its CSF is wrapped this far out, bridging clefts of twice the second length.
_ASSUMED_CSF = 0.002
_BRIDGE = 0.012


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
        The tissue of each label. 0 and the labels named "air" are outside the head.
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
    said = [notes] if isinstance(notes, str) else list(notes)
    _clean(voxels, said)

    inner = _intracranial(voxels)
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


def _clean(voxels: Voxels, notes: list[str]) -> None:
    """Drop specks around the head, and give tiny holes in it to the tissue around them."""
    solid = voxels.codes > 0
    if "scalp" in voxels.names and (strays := solid & ~largest_piece(solid)).any():
        if strays.sum() > 0.01 * solid.sum():
            raise InputError(
                f"The labels are in separate pieces: {strays.sum():,} voxels do not touch the "
                "head. Remove them, or call their label 'air'."
            )
        notes.append(f"{strays.sum():,} voxels that did not touch the head were dropped.")
        voxels.codes[strays] = 0
    pockets = ndimage.label(voxels.codes == 0)[0]
    holes = (np.bincount(pockets.ravel()) * voxels.spacing.prod() < 1e-7)[pockets] & (pockets > 1)
    if holes.any():
        notes.append(f"{holes.sum():,} enclosed empty voxels took the tissue next to them.")
    while len(where := np.argwhere(holes & (voxels.codes == 0))):
        around = [
            voxels.codes[*(where + step).T]
            for step in np.vstack([np.eye(3), -np.eye(3)]).astype(int)
        ]
        voxels.codes[*where.T] = np.max(around, axis=0)


def _intracranial(voxels: Voxels) -> list[str]:
    """Name the brain, the CSF, and any tissue of the user's own that mostly borders on them."""
    names = [name for name in voxels.names if name in (*BRAIN, "csf")]
    own = [name for name in voxels.names if name not in STANDARD]
    if not names or not {"scalp", "skull"} & set(voxels.names):
        return names and names + own
    inside, outside = voxels.mask(*names), voxels.mask("scalp", *SKULL_LAYER) | (voxels.codes == 0)
    for name in own:
        rim = ndimage.binary_dilation(voxels.mask(name))
        names += [name] * bool((rim & inside).sum() > (rim & outside).sum())
    return names


def _with_grown_skull(
    voxels: Voxels, inner: list[str], size: float | None, skull: float | None, notes: list[str]
) -> tuple[Mesh, Array]:
    """Return the mesh, and the mask of the cranium."""
    outer = [name for name in voxels.names if name not in inner]
    if "scalp" not in voxels.names:
        _wrap_in_csf(voxels, inner, notes)
    cranium = filled(largest_piece(voxels.mask(*inner)))
    head = filled(voxels.codes > 0) if "scalp" in voxels.names else None
    if (foreign := cranium & ~voxels.mask(*inner)).any():
        notes.append(f"{foreign.sum():,} voxels of air or scalp within the cranium became CSF.")
        voxels.codes[foreign] = voxels.code("csf")
        inner = list(dict.fromkeys([*inner, "csf"]))
    if (strays := voxels.mask(*inner) & ~cranium).any():
        if strays.sum() > 0.01 * cranium.sum():
            raise InputError(
                f"{strays.sum():,} voxels of brain or CSF lie apart from the rest, so no skull can "
                "be grown around them. Label the CSF between them, or remove them."
            )
        notes.append(f"{strays.sum():,} stray voxels of brain or CSF were dropped.")
        voxels.codes[strays] = 0 if head is None else voxels.code("scalp")
    if head is not None:
        if (bare := cranium & ndimage.binary_dilation(~head)).any():
            notes.append(
                f"{bare.sum():,} intracranial voxels touched air, and were covered with "
                f"{1000 * LEAST_COVER:g} mm of skull and scalp."
            )
        if (pockets := head & (voxels.codes == 0)).any():
            notes.append(f"{pockets.sum():,} voxels of enclosed air became scalp.")

    size = size or np.cbrt(voxels.volume(cranium)) / 35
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


def _wrap_in_csf(voxels: Voxels, inner: list[str], notes: list[str]) -> None:
    """Close the clefts of a bare brain with CSF, and cover it where the labels do not."""
    voxels.pad(_BRIDGE + _ASSUMED_CSF)
    brain = voxels.mask(*inner)
    margin = (
        0
        if voxels.mask("csf")[brain & ndimage.binary_dilation(~brain)].mean() > 0.5
        else _ASSUMED_CSF
    )
    swollen = filled(ndimage.distance_transform_edt(~brain, voxels.spacing) < _BRIDGE + margin)
    added = (ndimage.distance_transform_edt(swollen, voxels.spacing) > _BRIDGE) & ~brain
    voxels.codes[added] = voxels.code("csf")
    inner += [] if "csf" in inner else ["csf"]
    notes.append(
        f"{1e6 * voxels.volume(added):.0f} ml of CSF are assumed, to fill the clefts of the brain"
        + (f" and cover it by {1000 * margin:g} mm." if margin else ".")
    )


def _as_labelled(voxels: Voxels, inner: list[str], size: float | None) -> Mesh:
    """Mesh the tissues as they are, as solids within solids, so that thin layers survive."""
    solid = voxels.codes > 0
    size = size or np.cbrt(voxels.volume(solid)) / 30
    bone = [name for name in voxels.names if name in SKULL_LAYER]
    outer = [name for name in voxels.names if name not in inner + bone]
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
