"""Electrodes in rows of text: CSV, TSV, BIDS, SimNIBS, `.sfp`, `.xyz`, `.ced` and `.loc`."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from neofem.errors import InputError
from neofem.io.text import Row, Table
from neofem.io.units import unit_name

_MISSING = ("", "n/a", "na", "nan", "#n/a", "[]")
_NAME_COLUMNS = "name label labels channel chname channelname electrode electrodename site id"
_AXIS = re.compile(r"(?:pos|position|loc|coord)?[ _.]*([xyz])[ _.(\[/]*(?:in )?(\w*)[)\]]?")
_SIMNIBS_KINDS = ("electrode", "referenceelectrode", "fiducial")


class Point(NamedTuple):
    """A name, if there is one, and a position, if there is one."""

    name: str | None
    position: Sequence[float] | None
    fiducial: bool = False


@dataclass
class Listing:
    """The points of an electrode file in its own numbers, and the unit that it declares."""

    points: list[Point]
    unit: str | None = None
    notes: list[str] = field(default_factory=list)


def read_rows(table: Table, eeglab: bool = False) -> Listing:
    """Read Cartesian positions, by the header if there is one, and else by the rows' shape."""
    for start, row in enumerate(table.rows):
        if sum(table.number(cell) is not None for cell in row.cells) > 1:
            break
        header = [cell.lower() for cell in row.cells]
        axes = [
            (match[1], column, unit_name(match[2]))
            for column, cell in enumerate(header)
            if (match := _AXIS.fullmatch(cell))
            and (match[2] in ("", "pos", "coord") or unit_name(match[2]))
        ]
        if sorted(axis for axis, _, _ in axes) == ["x", "y", "z"]:
            return _by_header(table, start, sorted(axes), eeglab)
        if len(axes) > 1 or {"theta", "phi", "azimuth", "sph_theta"} & set(header):
            raise table.error(row, "the header must have one column each for x, y and z.")
    return Listing(_by_shape(table))


def read_polar(table: Table) -> Listing:
    """Read EEGLAB's `.loc`: number, angle from the nose, radius (0.5 at the equator) and name."""
    points = []
    for row in _body(table):
        cells = [cell for cell in row.cells if cell]
        _, angle, radius = table.numbers(Row(row.line, cells), range(3))
        if len(cells) < 4 or not 0 <= radius <= 1:
            raise table.error(row, "a number, an angle, a radius up to 1 and a name belong here.")
        around, down = np.radians(angle), np.pi * radius
        position = np.sin(down) * np.sin(around), np.sin(down) * np.cos(around), np.cos(down)
        points.append(Point(" ".join(cells[3:]).rstrip("."), position))
    return Listing(points)


def _by_header(
    table: Table, start: int, axes: list[tuple[str, int, str | None]], eeglab: bool
) -> Listing:
    top, *rows = table.rows[start:]
    header = [re.sub("[^a-z]", "", cell.lower()) for cell in top.cells]
    columns, units = [column for _, column, _ in axes], {unit for _, _, unit in axes if unit}
    rows = [row for row in rows if row.cells != top.cells and set(row.cells) - {"", "-"}]
    below = [_cell(row, column).strip("()[]") for row in rows[:1] for column in columns]
    if any(below) and all(cell in ("-", "") or unit_name(cell) for cell in below):  # Units.
        units, rows = units | set(filter(None, map(unit_name, below))), rows[1:]
    if len(units) > 1:
        raise table.error(top, "x, y and z must be in the same unit.")
    eeglab = eeglab or "sphtheta" in header
    kind = header.index("type") if "type" in header else None
    # Under a heading that we do not know, the first column of distinct words holds the names.
    texts = [
        k
        for k in range(len(header))
        if k not in (*columns, kind)
        and len({_cell(row, k) for row in rows if table.number(_cell(row, k)) is None}) == len(rows)
    ]
    known = [header.index(word) for word in _NAME_COLUMNS.split() if word in header]
    name = next(iter([k for k in known if k in texts] + known + texts), None)
    points = []
    for row in rows:
        if len(row.cells) > len(header) and table.number(row.cells[len(header)]) is not None:
            raise table.error(row, f"there are more cells than the {len(header)} in the header.")
        position = _position(table, row, columns)
        if position and eeglab:  # EEGLAB's x points to the nose, and its y to the left.
            position = [-position[1], position[0], position[2]]
        fiducial = _cell(row, kind).lower() in ("fid", "fiducial")
        if name is not None and not _cell(row, name):
            raise table.error(row, "the electrode has no name.")
        points.append(Point(_cell(row, name) or None, position, fiducial))
    return Listing(points, next(iter(units), None))


def _by_shape(table: Table) -> list[Point]:
    rows = [Row(row.line, [cell for cell in row.cells if cell]) for row in _body(table)]
    if all(len(row.cells) > 4 for row in rows) and any(
        row.cells[0].lower() in _SIMNIBS_KINDS for row in rows
    ):
        return [
            Point(
                row.cells[7 if len(row.cells) > 7 else 4],  # A direction may come before the name.
                table.numbers(row, (1, 2, 3)),
                row.cells[0].lower() == "fiducial",
            )
            for row in rows
        ]
    shapes = [_shape(table, row) for row in rows]
    shape = Counter(shapes).most_common(1)[0][0]
    # The slices of a row that hold the name and the position. A first whole number is an index.
    layouts = {
        "nnn": (slice(0), slice(3)),
        "tnnn": (slice(-3), slice(-3, None)),
        "nnnt": (slice(3, None), slice(3)),
        "ntnnn": (slice(1, -3), slice(-3, None)),
        "nnnnt": (slice(4, None), slice(1, 4)),
        "nnnn": (slice(1), slice(1, 4)),
        "nnnnn": (slice(4, None), slice(1, 4)),
    }
    indexed = shape in ("ntnnn", "nnnnt", "nnnn", "nnnnn")
    if shape not in layouts or (shape == "nnnnn" and table.path.suffix.lower() != ".xyz"):
        raise InputError(
            f"{table.path}, line {rows[shapes.index(shape)].line}: this is not a name with x, y "
            "and z. If the file holds electrodes, give it the header: name,x,y,z."
        )
    # Numbers can stand among the names, as "1" does beside "Cz".
    alike = next(
        (kind for kind in ({"tnnn", "nnnn"}, {"nnnnt", "nnnnn"}) if shape in kind), {shape}
    )
    points, last = [], -1.0
    for row, own in zip(rows, shapes, strict=True):
        if own not in alike:
            raise table.error(row, f"{' '.join(row.cells)[:50]!r} is not like the other rows.")
        if own[0] == "n" and (indexed or own != shape):
            number = table.numbers(row, [0])[0]
            # With nothing but numbers, only their order shows that the first column counts.
            if number % 1 or number < 0 or (set(shapes) == {"nnnn"} and number <= last):
                raise table.error(row, "there is a number too many for x, y and z.")
            last = number
            if not row.cells[0].isdigit():
                row.cells[0] = f"{number:.0f}"
        name, columns = layouts[shape]
        position = _position(table, row, range(len(row.cells))[columns])
        points.append(Point(" ".join(row.cells[name]) or None, position))
    return points


def _body(table: Table) -> list[Row]:
    """Skip the titles above the first row of numbers, and check a count of rows among them."""
    shapes = (_shape(table, row) for row in table.rows)
    start = next((k for k, shape in enumerate(shapes) if shape.count("n") > 1), None)
    if start is None:
        raise InputError(f"{table.path} has no rows of positions. Is it the right file?")
    rows = table.rows[start:]
    for row in table.rows[:start]:
        if len(row.cells) == 1 and row.cells[0].isdecimal() and row.cells[0] != str(len(rows)):
            raise table.error(row, f"it announces {row.cells[0]} rows, but {len(rows)} follow.")
    return rows


def _shape(table: Table, row: Row) -> str:
    """Spell a row as n for each number and t for each run of words."""
    kinds = [
        "n" if table.number(cell) is not None or cell.lower() in _MISSING else "t"
        for cell in row.cells
        if cell
    ]
    if row.cells[0].upper() == "EEG" and len(kinds) == 5:  # "EEG 001", split at its space.
        kinds[1] = "t"
    return re.sub("t+", "t", "".join(kinds))


def _position(table: Table, row: Row, columns: Sequence[int]) -> list[float] | None:
    if all(_cell(row, column).lower() in _MISSING for column in columns):
        return None
    return table.numbers(row, columns)


def _cell(row: Row, column: int | None) -> str:
    return row.cells[column] if column is not None and column < len(row.cells) else ""
