"""Electrodes in MATLAB files."""

from pathlib import Path
from typing import Any

import numpy as np

from neofem.errors import InputError
from neofem.io.electrodes.tables import Listing, Point
from neofem.io.matlab.structs import fiducials, field, read_structs, strings, table_of


def read_matlab_electrodes(path: Path) -> Listing:
    """Find FieldTrip's `elec`, or the `elec_pos` that the UCL mesher saves with a mesh."""
    found = {
        name: (struct, table)
        for name, struct in read_structs(path).items()
        if (table := table_of(field(struct, "elecpos", "elec_pos"), 3)) is not None
    }
    if len(found) != 1:
        raise InputError(
            f"There are {len(found)} sets of electrodes. Save one, with 'elecpos' and 'label'."
        )
    [(struct, table)] = found.values()
    names: list[Any] = strings(struct.get("label")) or [None] * len(table)
    if len(names) != len(table):
        raise InputError(
            f"There are {len(names)} labels for {len(table)} positions. Give one each."
        )
    points = [
        Point(name, row.tolist() if np.isfinite(row).all() else None)
        for name, row in zip(names, table, strict=True)
    ]
    marks = [Point(name, at.tolist(), True) for name, at in fiducials(struct.get("fid")).items()]
    return Listing(points + marks, next(iter(strings(struct.get("unit"))), None))
