"""Gmsh's `.msh`, versions 2 and 4."""

import json
import mmap
import re
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from neofem.anatomy.head import Head
from neofem.errors import InputError
from neofem.io.contents import HEAD_VERSION, Mesh, describe, described
from neofem.io.guard import check_claim, check_version
from neofem.io.label_tables import SIMNIBS, SIMNIBS_NOTE
from neofem.io.meshes import quietly, tetrahedra_of
from neofem.support.files import atomic_path


def read_gmsh(path: Path) -> Mesh:
    """Read the tetrahedra, with their physical names or SimNIBS's tissue numbers."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as raw:
        _check_sections(raw, path)
        start = raw.rfind(b"\n$Neofem\n")
        description = json.loads(raw[start:].split(b"\n")[2]) if start >= 0 else None
    with quietly():
        found = meshio.gmsh.read(path)
    tags = "gmsh:physical"
    if tags not in found.cell_data or not any(map(np.any, found.cell_data[tags])):
        tags = "gmsh:geometrical"
    mesh = tetrahedra_of(found, tags if tags in found.cell_data else None)
    if description is not None:
        check_version(description["version"], HEAD_VERSION, path)
        return described(mesh, description)
    mesh.names = {int(tag): name for name, (tag, dim) in found.field_data.items() if dim == 3}
    if not mesh.names and _is_simnibs(found, tags, set(np.unique(mesh.labels))):
        mesh.names, mesh.notes = SIMNIBS, [SIMNIBS_NOTE]
    return mesh


def write_gmsh(head: Head, path: Path) -> None:
    """Write binary version 2.2 in metres, with a physical name for each label."""
    shift = max(0, 1 - min(head.tissues))  # Gmsh's tags start at 1.
    tissues = {label + shift: name for label, name in head.tissues.items()}
    groups: dict[str, Any] = {}
    for label, name in tissues.items():
        name = re.sub(r"[^\w .-]", "_", name, flags=re.ASCII)
        groups[f"{name} {label}" if name in groups else name] = np.array([label, 3])
    tags = [(head.labels + shift).astype(np.int32)]
    mesh = meshio.Mesh(
        head.points,
        [("tetra", head.tets.astype(np.int32))],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data=groups,
    )
    with atomic_path(path) as scratch:
        meshio.gmsh.write(scratch, mesh, fmt_version="2.2", binary=True)
        # Gmsh skips sections that it does not know.
        description = json.dumps(describe(head) | {"tissues": tissues})
        with scratch.open("ab") as file:
            file.write(f"$Neofem\n{description}\n$EndNeofem\n".encode())


def _check_sections(raw: mmap.mmap, path: Path) -> None:
    """Catch what meshio would misread or allocate blindly: a cut file, or an absurd count."""
    version, binary, size = raw[(start := raw.find(b"$MeshFormat")) : start + 60].split()[1:4]
    for section in ("Nodes", "Elements"):
        start = raw.find(f"${section}".encode())
        if start < 0 or raw.find(f"$End{section}".encode(), start) < 0:
            raise InputError(f"{path} has no complete ${section} section. Copy or export it again.")
        header = raw[start : start + 200].split(b"\n", 1)[1]
        if version.startswith(b"4") and binary == b"1":
            counts = np.frombuffer(header, f"u{int(size)}", 4).tolist()
        else:
            counts = [int(word) for word in header.split(b"\n")[0].split()]
        for count in counts[:2]:
            check_claim(count, section.lower(), path, least_bytes=8)


def _is_simnibs(found: Any, tags: str, labels: set[int]) -> bool:
    """SimNIBS alone tags each tissue's surface with 1000 plus the tissue's number."""
    surfaces = set(np.unique(found.cell_data_dict.get(tags, {}).get("triangle", [])))
    return 5 in labels and 1005 in surfaces and min(surfaces) > 1000
