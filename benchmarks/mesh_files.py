"""Reading meshes of 125,000 and a million nodes: time and memory per node, beside meshio.

meshio only parses. `read_head` also orients, welds and checks the mesh, and pairs its faces.
"""

import itertools
import tempfile
from functools import partial
from pathlib import Path

import meshio
import numpy as np

import neofem as nf
from benchmarks.measure import measure
from neofem.io.heads.formats import read_contents
from studies.report import table

SIDES = (50, 100)
WIDTH = 0.1


def write_cube(side, folder):
    """Cut each cell of a lattice into six tetrahedra, and save it in three formats."""
    points = WIDTH / (side - 1) * np.indices((side,) * 3).reshape(3, -1).T
    corners = np.arange(side**3, dtype=np.int32).reshape((side,) * 3)[:-1, :-1, :-1].ravel()
    paths = np.cumsum([(0, *steps) for steps in itertools.permutations((1, side, side**2))], axis=1)
    tets = (corners[:, None, None] + paths.astype(np.int32)).reshape(-1, 4)
    ones = np.ones(len(tets), np.int32)
    tags = {"gmsh:physical": [ones], "gmsh:geometrical": [ones]}
    mesh = meshio.Mesh(points, [("tetra", tets)], cell_data=tags)
    meshio.gmsh.write(folder / "binary.msh", mesh, "2.2")
    meshio.vtu.write(folder / "binary.vtu", mesh, compression=None)
    with (folder / "text.msh").open("w") as file:
        file.write("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n")
        for name, row, values in (
            ("Nodes", "%d %.9g %.9g %.9g\n", points),
            ("Elements", "%d 4 2 1 1 %d %d %d %d\n", tets + 1),
        ):
            file.write(f"${name}\n{len(values)}\n")
            numbered = np.column_stack([1 + np.arange(len(values)), values])
            for part in np.array_split(numbered, 100):
                file.write(row * len(part) % tuple(part.ravel().tolist()))
            file.write(f"$End{name}\n")


def parse_ours(path):
    read_contents(path)


def parse_meshio(path):
    (meshio.gmsh if path.suffix == ".msh" else meshio.vtu).read(str(path))


def volume_error(path):
    return abs(nf.read_head(path, {1: "brain"}).volume() / WIDTH**3 - 1)


def main():
    whole, parsing = [], []
    with tempfile.TemporaryDirectory() as scratch:
        for side in SIDES:
            write_cube(side, Path(scratch))
            for path in sorted(Path(scratch).iterdir()):
                error, seconds, memory = measure(partial(volume_error, path))
                millions = side**3 / 1e6
                whole.append(
                    [
                        path.name,
                        side**3,
                        seconds,
                        memory,
                        seconds / millions,
                        memory / millions,
                        error,
                    ]
                )
                if side == SIDES[0] and path.suffix == ".msh":
                    ours, peer = (measure(partial(f, path)) for f in (parse_ours, parse_meshio))
                    parsing.append([path.name, *ours[1:], *peer[1:], peer.seconds / ours.seconds])
    header = ["file", "nodes", "s", "GB", "s per million", "GB per million", "volume error"]
    table("read_head, with all its checks", header, sorted(whole))
    header = ["file", "neofem, s", "GB", "meshio, s", "GB", "times faster"]
    table(f"Parsing alone, {SIDES[0] ** 3:,} nodes", header, parsing)
