"""Tetrahedral meshes from VTK, Medit, TetGen and whatever else meshio reads."""

import contextlib
import io
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from neofem.errors import InputError, some
from neofem.io.contents import HEAD_VERSION, Mesh, described, from_zero
from neofem.io.fields import DESCRIPTION, LABELS, NORMALS
from neofem.io.guard import check_claim, check_version, existing_file
from neofem.io.text import read_text
from neofem.support.arrays import Array

MAX_MESH_BYTES = 4 * 2**30
SURFACE_CURE = "Give surfaces to head_from_surfaces, or to neofem mesh --surfaces."
_VTK_TETRAHEDRA, _VTK_SOLIDS = (10, 24), (11, 12, 13, 14, 25, 26, 27, 42)
_VTK_COUNTS = rb"\n(?:POINTS|CELLS|POLYGONS|CELL_TYPES|POINT_DATA|CELL_DATA)((?: +-?\d+)+)"
_LABEL_WORDS = ("tissue", "label", "physical", "region", "material", "domain", "tag", "ref")


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Hide the remarks that meshio prints about parts of a file that we do not use."""
    with contextlib.redirect_stderr(io.StringIO()):
        yield


def tetrahedra_of(found: Any, key: str | None) -> Mesh:
    """Take the tetrahedra of a meshio mesh, labelled by one of its cell arrays."""
    if others := {c.type for c in found.cells if c.dim == 3 and not c.type.startswith("tetra")}:
        raise InputError(f"The mesh has {some(sorted(others))} cells. Split them into tetrahedra.")
    blocks = [k for k, cells in enumerate(found.cells) if cells.type.startswith("tetra")]
    if not blocks:
        raise InputError(f"The mesh has no tetrahedra. {SURFACE_CURE}")
    tets = np.vstack([found.cells[k].data[:, :4] for k in blocks])
    if key is None:
        return Mesh(found.points, tets, np.ones(len(tets), int))
    return Mesh(
        found.points, tets, np.concatenate([found.cell_data[key][k] for k in blocks]).ravel()
    )


def read_meshio(path: Path, kind: str) -> Mesh:
    """Read a mesh with meshio's module of that name, and find the array that holds its labels."""
    with quietly():
        found = _read_legacy_vtk(path) if kind == "vtk" else getattr(meshio, kind).read(str(path))
    if DESCRIPTION in found.field_data:
        description = json.loads(found.field_data[DESCRIPTION].astype(np.uint8).tobytes())
        check_version(description["version"], HEAD_VERSION, path)
        mesh = described(tetrahedra_of(found, LABELS), description)
        mesh.normals = found.point_data.get(NORMALS)
        return mesh
    key = _label_array(found.cell_data)
    mesh = tetrahedra_of(found, key)
    mesh.notes = [f"Labels are from the cell array {key!r}."] if key else []
    return mesh


def read_medit(path: Path) -> Mesh:
    """Read Medit's text format. meshio would round version 1 files to single precision."""
    text = re.sub("#.*", "", read_text(path, MAX_MESH_BYTES))
    words = list(re.finditer(r"[A-Za-z]{3}\w*", text))
    ends = [word.start() for word in words[1:]] + [len(text)]
    spans = {word[0].lower(): (word.end(), end) for word, end in zip(words, ends, strict=True)}

    def section(name: str, width: int) -> Array:
        values = np.fromstring(text[slice(*spans[name])], sep=" ")
        if len(values) - 1 != width * check_claim(int(values[0]), name, path):
            raise InputError(f"{path} does not hold the {name} that it claims. Export it again.")
        return values[1:].reshape(-1, width)

    for name in ("hexahedra", "prisms", "pyramids"):
        if name in spans and text[slice(*spans[name])].strip() != "0":
            raise InputError(f"The mesh has {name}. Split them into tetrahedra.")
    if "tetrahedra" not in spans:
        raise InputError(f"The mesh has no tetrahedra, or is cut short. {SURFACE_CURE}")
    points, cells = section("vertices", 4)[:, :3], section("tetrahedra", 5)
    return Mesh(points, from_zero(cells[:, :4], len(points)), cells[:, 4])


def read_tetgen(path: Path) -> Mesh:
    """Read a `.node` and `.ele` pair. meshio would wait for ever on a file with no header."""
    (_, nodes), (header, cells) = (
        _tetgen_table(existing_file(path.with_suffix(suffix))) for suffix in (".node", ".ele")
    )
    order = np.argsort(nodes[:, 0])
    tets = order[np.searchsorted(nodes[order, 0], cells[:, 1:5]) % len(nodes)]
    if not np.array_equal(nodes[tets, 0], cells[:, 1:5]):
        raise InputError("The .ele file names nodes that the .node file lacks. Export both again.")
    labelled = cells.shape[1] > 1 + header[1]
    return Mesh(nodes[:, 1:4], tets, cells[:, -1] if labelled else np.ones(len(tets), int))


def _tetgen_table(path: Path) -> tuple[list[int], Array]:
    first, _, rest = re.sub("#.*", "", read_text(path, MAX_MESH_BYTES)).strip().partition("\n")
    header = [int(word) for word in first.split()]
    width = len(rest.lstrip()[:1000].partition("\n")[0].split())
    values = np.fromstring(rest, sep=" ")
    if width < 4 or len(values) != width * check_claim(header[0], "rows", path):
        raise InputError(f"{path} does not hold the rows that it claims. Export it again.")
    return header, values.reshape(-1, width)


def read_with_vtk(path: Path) -> Any:
    """Read with VTK, which would allocate whatever a header claims, and only log its errors."""
    import pyvista

    for line in re.findall(_VTK_COUNTS, path.read_bytes()):
        for count in line.split():
            check_claim(int(count), "items", path, least_bytes=1)
    with pyvista.vtk_verbosity("off"), pyvista.VtkErrorCatcher(send_to_logging=False) as caught:
        found = pyvista.read(path)
    if caught.events or not found.n_cells:
        raise ValueError("VTK cannot read it to the end")
    return found


def _read_legacy_vtk(path: Path) -> Any:
    """meshio fails on types and metadata that VTK itself writes in this format."""
    grid = read_with_vtk(path)
    if not hasattr(grid, "celltypes"):
        raise InputError("This is no mesh of tetrahedra. Save an image as NIfTI.")
    kinds = np.asarray(grid.celltypes)
    if np.isin(kinds, _VTK_SOLIDS).any():
        raise InputError("The mesh has hexahedra, prisms or pyramids. Split them into tetrahedra.")
    rows = np.flatnonzero(np.isin(kinds, _VTK_TETRAHEDRA))
    starts = np.array(grid.GetCells().GetOffsetsArray())[rows]
    tets = np.asarray(grid.cell_connectivity)[starts[:, None] + np.arange(4)]
    arrays = {name: np.array(grid.cell_data[name])[rows] for name in grid.cell_data}
    return meshio.Mesh(
        np.array(grid.points),
        [("tetra", tets)] * bool(len(rows)),
        cell_data={k: [v] for k, v in arrays.items() if len(rows) and v.dtype.kind in "iuf"},
    )


def _label_array(cell_data: dict[str, list[Array]]) -> str | None:
    """Choose among the arrays of a few whole numbers, by name if there are several."""
    candidates = []
    for name, blocks in cell_data.items():
        if all(np.size(block) == len(block) for block in blocks):
            values = np.unique(np.concatenate([np.ravel(block) for block in blocks]))
            if len(values) <= 1000 and np.array_equal(values, np.rint(values)):
                candidates.append(name)
    named = [name for word in _LABEL_WORDS for name in candidates if word in name.lower()]
    if not named and len(candidates) > 1:
        raise InputError(
            f"Any of the cell arrays {some(candidates)} could hold the labels. Name one 'tissue'."
        )
    if not candidates and cell_data:
        raise InputError(
            f"None of the cell arrays {some(cell_data)} holds labels. Add one named 'tissue', "
            "with a whole number for each element."
        )
    return next(iter(named + candidates), None)
