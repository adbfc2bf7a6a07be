"""Tables of measured potentials, and tables of the dipoles fitted to them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from neofem.errors import InputError, some, unknown
from neofem.io.guard import as_path, ending
from neofem.io.text import Row, Table, read_table, write_csv
from neofem.support.arrays import Array
from neofem.support.files import PathLike

if TYPE_CHECKING:
    from neofem.inverse.result import DipoleFit

VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
_SPELLED = {"": "V", "m": "mV", "milli": "mV", "n": "nV", "nano": "nV"}
_UNIT = re.compile(r"(?:^|[\s_/(\[]+)(|[munµμ]|milli|micro|nano)v(?:olts?)?\s*[)\]]?$", re.I)
_CLOCK = re.compile(
    r"(t|times?|timestamp|latency|seconds?|ms|samples?|index|unnamed)?([\W_].*)?", re.I
)
_NAMES = re.compile(r"(channel|chan|ch|electrode|name|label|sensor)s?([\s_]?(name|label)s?)?", re.I)
_MISSING = re.compile(r"|[+-]?(nan|inf)|#?n/?a|null|none|[-–—.]", re.I)


class Potentials(NamedTuple):
    """Each channel's values in volts, and the table's own time axis with its heading, if any."""

    channels: dict[str, Array]
    clock: tuple[str, Array] | None


def read_potentials(path: PathLike, unit: str | None = None) -> Potentials:
    """Read a table with a column for each channel, or with a row for each.

    The unit is `unit`, or else that of headings such as "Cz (µV)", or else volts. Missing values
    become NaN, so that their channel can still be marked as bad.
    """
    if unit is not None and unit not in VOLTS:
        raise unknown("unit", unit, VOLTS)
    table = read_table(path)
    rows = _without_titles(table)
    named = sum(_is_text(table, row.cells[0]) for row in rows[1:])
    by_rows = 2 * named >= len(rows) - 1 or bool(_NAMES.fullmatch(rows[0].cells[0]))
    names, units, values, clock = (_by_rows if by_rows else _by_columns)(table, rows)
    if not names or not np.isfinite(values).any():
        raise InputError(f"{table.path} has no potentials. Give channel names and their values.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{table.path} has channel {some(repeated)} twice. Keep one of each.")
    stated = set(units) - {None}
    if unit is not None and stated - {unit}:
        raise InputError(
            f"{table.path} says that it is in {some(sorted(map(str, stated)))}, not {unit}. Leave "
            "the unit out, or correct the headings."
        )
    if unit is None and stated and None in units:
        bare = some(name for name, own in zip(names, units, strict=True) if own is None)
        raise InputError(f"{table.path} gives no unit for {bare}. Give all channels one, or none.")
    scales = np.array([VOLTS[own or unit or "V"] for own in units])
    return Potentials(dict(zip(names, scales[:, None] * values, strict=True)), clock)


def write_fit(fit: "DipoleFit", path: PathLike, clock: tuple[str, Array] | None = None) -> None:
    """Write a row for each sample and dipole, with the fit's times or those of a `clock`."""
    if ending(as_path(path)) != ".csv":
        raise InputError(f"Cannot write a fit to {path}. End the name in .csv, or use to_mne().")
    n = len(fit.dipoles)
    count = fit.positions.size // (3 * n)
    if clock is None:
        clock = ("sample", np.arange(count)) if fit.times is None else ("time_s", fit.times)
    ellipsoids = fit.ellipsoids()
    columns = {clock[0]: np.repeat(clock[1], n), "dipole": np.tile(np.arange(1, n + 1), count)}

    def add(names: Iterable[str], values: Array) -> None:
        columns.update(zip(names, values.reshape(count * n, -1).T, strict=True))

    add(["x_mm", "y_mm", "z_mm"], 1e3 * fit.positions)
    add(["qx_nAm", "qy_nAm", "qz_nAm"], 1e9 * fit.moments)
    add(["goodness_percent"], 100 * np.repeat(fit.goodness, n))
    add([f"radius95_{k}_mm" for k in (1, 2, 3)], 1e3 * ellipsoids.radii)
    add([f"axis{k}_{axis}" for k in (1, 2, 3) for axis in "xyz"], ellipsoids.axes)
    if fit.shift is not None:
        add(["conductivity_shift_mm"], 1e3 * fit.shift)
    for tissue, interval in fit.sigma_interval.items():
        names = [f"{tissue}{part}_S_per_m" for part in ("", "_low95", "_high95")]
        add(names, np.tile([fit.sigma[tissue], *interval], count * n))
    add(["converged"], np.repeat(fit.converged, n))
    add(["on_boundary"], fit.on_boundary)
    times, *others = (column.tolist() for column in columns.values())
    texts = ([f"{v:.6g}" if isinstance(v, float) else v for v in column] for column in others)
    write_csv(path, list(columns), zip(times, *texts, strict=True))


_Parts = tuple[list[str], list[str | None], Array, tuple[str, Array] | None]


def _without_titles(table: Table) -> list[Row]:
    """Drop the lines above the table, which are narrower than it."""
    widths = Counter(len(row.cells) for row in table.rows)
    width = max(widths, key=lambda cells: (widths[cells] * cells, cells), default=0)
    if width < 2:
        raise InputError(
            f"{table.path} is no table of potentials. Give a CSV or TSV file with a column for "
            "each channel under its name, or a row for each that starts with its name."
        )
    for start, row in enumerate(table.rows):
        numbers = any(table.number(cell) is not None for cell in row.cells[1:])
        if len(row.cells) >= width or numbers or len(row.cells) >= max(3, width - 1):
            return table.rows[start:]
    raise AssertionError("The commonest width belongs to some row.")


def _by_columns(table: Table, rows: list[Row]) -> _Parts:
    header, *body = rows
    if not any(_is_text(table, cell) for cell in header.cells):
        raise InputError(
            f"{table.path} has no channel names. Put them in the first row or the first column."
        )
    clocks = [k for k, cell in enumerate(header.cells) if _CLOCK.fullmatch(cell)]
    own = [k for k in range(len(header.cells)) if k not in clocks]
    names, units = _split_units([header.cells[k] for k in own])
    if body and len(body[0].cells) == len(header.cells):
        below = _split_units([body[0].cells[k] for k in own])[1]
        if all(below):  # A row of units.
            units, body = [*below], body[1:]
    values = _values(table, body, 0, len(header.cells)).T
    for k in clocks:
        # An unnamed column is a table's index only if it comes first.
        if k and not header.cells[k] and np.isfinite(values[k]).any():
            raise table.error(header, f"column {k + 1} has values but no name.")
    clocks = [k for k in clocks if header.cells[k] and np.isfinite(values[k]).all()]
    clocks.sort(key=lambda k: not header.cells[k].lower().startswith(("t", "l", "se", "m")))
    clock = (header.cells[clocks[0]], values[clocks[0]]) if clocks else None
    return names, units, values[own], clock


def _by_rows(table: Table, rows: list[Row]) -> _Parts:
    header, clock = rows[0], None
    first, *rest = header.cells
    width = max(len(row.cells) for row in rows)
    is_heading = _NAMES.fullmatch(first) or _CLOCK.fullmatch(first)
    common = None
    if is_heading or all(_is_text(table, cell) for cell in rest):
        rows, width = rows[1:], len(header.cells)
        labels, units = _split_units(rest)
        if len(rest) > 1 and any(re.fullmatch(r"[xyz]([\W_].*)?", s, re.I) for s in labels):
            raise table.error(header, "it names coordinates, where only potentials belong.")
        if len(set(units)) > 1:
            raise table.error(header, "the columns differ in their unit.")
        common = units[0] if units else None
        if rest and not any(table.number(cell) is None for cell in rest):
            label = first if first and _CLOCK.fullmatch(first) else "time"
            clock = (label, _values(table, [header], 1, width)[0])
    names, units = _split_units([row.cells[0] for row in rows])
    for row, name in zip(rows, names, strict=True):
        if not name:
            raise table.error(row, "it has no channel name.")
    return names, [own or common for own in units], _values(table, rows, 1, width), clock


def _values(table: Table, rows: list[Row], start: int, stop: int) -> Array:
    values = np.full((len(rows), stop - start), np.nan)
    for row, own in zip(rows, values, strict=True):
        if len(row.cells) > stop:
            raise table.error(row, f"it has {len(row.cells)} cells under {stop} headings.")
        given = [k for k in range(start, len(row.cells)) if not _MISSING.fullmatch(row.cells[k])]
        own[[k - start for k in given]] = table.numbers(row, given)
    return values


def _split_units(headings: Sequence[str]) -> tuple[list[str], list[str | None]]:
    """Split headings such as "Cz (µV)" into their names and units."""
    found = [_UNIT.search(heading) for heading in headings]
    names = [text[: m.start()] if m else text for text, m in zip(headings, found, strict=True)]
    return names, [_SPELLED.get(m[1].lower(), "uV") if m else None for m in found]


def _is_text(table: Table, cell: str) -> bool:
    return table.number(cell) is None and not _MISSING.fullmatch(cell)
