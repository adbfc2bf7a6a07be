"""Finding tables, names and fiducials among the structures of a MATLAB file, v7.3 too."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from neofem.caps.names import landmark_name
from neofem.io.matlab.checks import check_matlab
from neofem.support.arrays import Array

Struct = dict[str, Any]


def read_structs(path: Path) -> dict[str, Struct]:
    """Return "the file" itself and each structure in it by name, with their keys in lower case."""
    import pymatreader

    check_matlab(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About objects of MATLAB's classes, which hold no head.
        return dict(_structs(pymatreader.read_mat(path, ignore_fields=["cfg"]), "the file"))


def field(struct: Struct, *names: str) -> Any:
    """Return the first of some fields that a structure has, or None."""
    return next((struct[name] for name in names if name in struct), None)


def strings(value: Any) -> list[str]:
    """Return the texts in a value or a cell array."""
    items = value if isinstance(value, list | np.ndarray) else [value]
    return [item for item in items if isinstance(item, str)]


def table_of(value: Any, *widths: int) -> Array | None:
    """Return a numeric table with one row per item, whichever way it was stored."""
    if not isinstance(value, np.ndarray) or value.ndim != 2 or value.dtype.kind not in "iuf":
        return None
    return next((table for table in (value, value.T) if table.shape[1] in widths), None)


def fiducials(fid: Any) -> dict[str, Array]:
    """Return the landmarks in FieldTrip's `fid`."""
    if not isinstance(fid, dict):
        return {}
    points = table_of(field(fid, "pos", "pnt"), 3)
    named = fid if points is None else dict(zip(strings(fid.get("label")), points, strict=False))
    return {
        name: point
        for key, point in named.items()
        if (name := landmark_name(key)) and np.shape(point) == (3,) and np.isfinite(point).all()
    }


def _structs(struct: Struct, name: str, depth: int = 3) -> Iterator[tuple[str, Struct]]:
    yield name, {key.lower(): value for key, value in struct.items() if key[:1] not in "_#"}
    for key, value in struct.items():
        if isinstance(value, dict) and depth and key != "cfg" and key[:1] != "#":
            yield from _structs(value, key if depth == 3 else f"{name}.{key}", depth - 1)
