"""Pictures of sensitivity tables: curves, contour maps, Sobol bars, intervals and skull maps."""

import itertools
from collections.abc import Hashable

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy.spatial import KDTree

from neofem.anatomy.sensors import Electrodes
from neofem.errors import InputError, expect, some, unknown
from neofem.sensitivity.maps import SensitivityMap
from neofem.support.arrays import Array, unit_vectors
from neofem.viz import style
from neofem.viz.fields import plot_scalp
from neofem.viz.outlines import fontanelle_outlines

MAX_CURVES = 24
# Okabe and Ito's colours, which stay apart with any kind of colour blindness.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_DASHES = ("-", "--", ":", "-.")
_SHOWN_UNITS = {"m": (1000, "mm"), "rad": (180 / np.pi, "°"), "1": (100, "%")}
_FEWEST_FOR_CONTOURS = 4


def plot_table(table: xr.Dataset, variable: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw any table of `neofem.sensitivity`: see `table.neofem.plot`."""
    if "total_order" in table:
        pictures = {"intervals": plot_intervals, "sobol": plot_sobol}
        if (variable := variable or "intervals") not in pictures:
            raise unknown("picture", variable, pictures)
        return pictures[variable](table, ax)
    names = [name for name in ("rdm", "mag", "norm", "relative") if name in table]
    if not names:
        raise InputError("This dataset is no table of neofem.sensitivity. Use xarray's plots.")
    if (variable := variable or names[0]) not in names:
        raise unknown("variable", variable, names)
    values = table[variable]
    if "source" in values.dims and values.depth.dims == ("source",):
        values = values.swap_dims(source="depth")
    return (plot_contours if is_map(values) else plot_curves)(values, ax)


def plot_curves(values: xr.DataArray, ax: Axes | None = None) -> Axes:
    """Draw a measure along its longest dimension, with a curve for each point of the others.

    Parameters
    ----------
    values : xarray.DataArray
        Such as `table.rdm`, or `table.mag.sel(skull=0.04)`.
    ax : matplotlib.axes.Axes, optional
    """
    expect(values, xr.DataArray, "values", "Give one variable, such as table.rdm.")
    if values.ndim == 0:
        raise InputError(f"There is one value, {float(values):.4g}, and nothing to draw it along.")
    along = max(reversed(values.dims), key=lambda dim: values.sizes[dim])
    others = [dim for dim in values.dims if dim != along and values.sizes[dim] > 1]
    if (count := values.size // values.sizes[along]) > MAX_CURVES:
        raise InputError(
            f"That is {count:,} curves, and {MAX_CURVES} can be told apart. Choose values of "
            f"{some(others)} first, as in table.isel({others[0]}=0)."
        )
    ax = style.axes(ax, (5.6, 4))
    if _is_numeric(values[along]):
        values = values.sortby(values[along])
    x, shown = _shown(values[along])[0], values.copy(data=_shown(values)[0])
    looks = itertools.islice(
        itertools.cycle(itertools.product(_DASHES, _COLOURS)), len(ax.lines), None
    )
    for index, (dash, colour) in zip(
        np.ndindex(*(values.sizes[d] for d in others)), looks, strict=False
    ):
        curve = shown.isel(dict(zip(others, index, strict=True)))
        label = ", ".join(describe_value(curve[dim]) for dim in others)
        marker = "o" if len(x) <= 12 else ""
        ax.plot(x, curve.values.ravel(), c=colour, ls=dash, marker=marker, ms=4, label=label)
    _scale(ax, "x", values[along])
    ax.set_ylabel(_shown(values)[1])
    ax.set_ylim(min(0, ax.dataLim.y0), 1.06 * ax.dataLim.y1 or 1)
    if others:
        ax.legend(frameon=False, fontsize="small")
    style.quiet_frame(ax)
    return ax


def plot_contours(values: xr.DataArray, ax: Axes | None = None) -> Axes:
    """Draw a measure over two dimensions as a contour map. The arguments are `plot_curves`'s."""
    expect(values, xr.DataArray, "values", "Give one variable, such as table.rdm.")
    if (values := values.squeeze()).ndim != 2:
        raise InputError(
            f"A contour map needs two dimensions, not {values.ndim} ({some(values.dims)}). Sweep "
            "two tissues, or choose values of the others with .sel()."
        )
    ax, values = style.axes(ax, (5.8, 4.4)), values.sortby(list(values.dims))
    x, y = (_shown(values[dim])[0] for dim in values.dims)
    heights, label = _shown(values)
    filled = ax.contourf(x, y, heights.T, levels=10, cmap="YlGnBu")
    lines = ax.contour(filled, colors=style.INK, linewidths=0.5, alpha=0.6)
    for axis, dim in zip("xy", values.dims, strict=True):
        _scale(ax, axis, values[dim])
    for text in ax.clabel(lines, fmt="%g", fontsize="x-small"):
        # Cut off at the frame, 0.8 would read as 0.
        text.set(path_effects=style.HALO, alpha=1, clip_on=False)
    style.add_colorbar(ax, filled, label)
    style.quiet_frame(ax)
    return ax


def plot_sobol(table: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw each tissue's share of the variance, from the table of `uncertainty`."""
    _require(table, "overall_total_order", "tissue")
    ax, table = style.axes(ax, (5.6, 3.2)), table.sortby("overall_total_order")
    rows = np.arange(table.sizes["tissue"])
    bars = (("first", "alone", 0.19), ("total", "with interactions", -0.19))
    for (order, label, offset), colour in zip(bars, _COLOURS[::5], strict=True):
        shares = 100 * table[f"overall_{order}_order"].values.clip(0)
        drawn = ax.barh(rows + offset, shares, 0.36, color=colour, label=f"{label} ({order} order)")
        ax.bar_label(drawn, fmt="%.0f", padding=3, fontsize="small", color=style.MUTED)
    ax.set_yticks(rows, [style.plain(name) for name in table.tissue.values])
    ax.set(xlabel="Sobol index: share of the variance (%)", xlim=(0, 108))
    ax.legend(frameon=False, fontsize="small", loc="lower right")
    style.quiet_frame(ax)
    return ax


def plot_intervals(table: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw each channel's interval and the model's own value, from the table of `uncertainty`."""
    _require(table, "lower", "channel")
    count = table.sizes["channel"]
    ax, rows = style.axes(ax, (float(np.clip(2 + 0.25 * count, 5, 13)), 3.8)), np.arange(count)
    factor, unit = style.prefixed(np.abs([table.lower, table.upper]).max(), table.lower.units)
    label = f"{100 * table.attrs['level']:g} % interval"
    ax.axhline(0, color=style.MUTED, lw=0.6)
    ax.bar(
        rows,
        factor * (table.upper - table.lower),
        0.6,
        bottom=factor * table.lower,
        color=_COLOURS[5],
        label=label,
    )
    ax.plot(rows, factor * table.nominal, "o", c=style.INK, ms=2.5, label="the model")
    step = 1 + count // 70
    ax.set_xticks(rows[::step], map(style.plain, table.channel.values[::step]), rotation=90)
    ax.set_ylabel(f"{'Field' if table.lower.units == 'T' else 'Potential'} ({unit})")
    ax.use_sticky_edges = False
    ax.legend(frameon=False, fontsize="small")
    style.quiet_frame(ax)
    return ax


def plot_sensitivity_map(
    found: SensitivityMap, ax: Axes | None, view: str, cap: Electrodes | None
) -> Axes:
    """Draw at each node of the scalp the mean of the map under it: see `SensitivityMap.plot`."""
    head, values = found.head, found.values
    cells, nodes = np.flatnonzero(values), np.unique(head._surface_of(head._scalp_faces).triangles)
    tree = KDTree(unit_vectors(head._centroids[cells] - head._centre))
    ranks = np.arange(1, min(48, len(cells)) + 1)
    gaps, nearest = tree.query(unit_vectors(head.points[nodes] - head._centre), ranks)
    weights, under = np.exp(-3 * (gaps / gaps[:, -1:]) ** 2), cells[nearest]
    density = np.vecdot(weights, values[under]) / np.vecdot(weights, 1e6 * head._volumes[under])
    # Where the line to the centre passes wide of the mapped tissue, there is nothing to show.
    widths = np.ptp(head.points[head.tets[under[:, 0]]], axis=1).max(axis=1)
    misses = gaps[:, 0] * np.linalg.norm(head._centroids[under[:, 0]] - head._centre, axis=1)
    nodal = np.zeros(len(head.points))
    nodal[nodes] = density * (misses < widths)
    label = f"Sensitivity of {style.plain(found.channel)}"
    outlines, unit = fontanelle_outlines(head), f"{found.unit} per cm³"
    return plot_scalp(head, nodal, ax, view, cap, outlines, None, label, unit)


def is_map(values: xr.DataArray) -> bool:
    """Tell whether a measure has two numeric dimensions, long enough for contours."""
    dims = values.squeeze().dims
    return len(dims) == 2 and all(
        _is_numeric(values[dim]) and values.sizes[dim] >= _FEWEST_FOR_CONTOURS for dim in dims
    )


def describe_value(coordinate: xr.DataArray) -> str:
    """Word one value of a dimension, as in "depth 5 mm"."""
    if not _is_numeric(coordinate):
        return style.plain(str(coordinate.item()))
    factor, unit = _unit(coordinate)
    name = "" if coordinate.name == unit else str(coordinate.name).replace("_", " ")
    words = f"{name} {factor * coordinate.item():.3g} {unit}"
    return style.plain(words.replace(" °", "°").strip())


def _is_numeric(values: xr.DataArray) -> bool:
    return values.dtype.kind in "iuf"


def _unit(values: xr.DataArray) -> tuple[float, str]:
    unit = values.attrs.get("units", "")
    if unit.startswith(("V", "T")):
        return style.prefixed(float(np.abs(values).max()), unit)
    return _SHOWN_UNITS.get(unit, (1, unit))


def _shown(values: xr.DataArray) -> tuple[Array, str]:
    """Return values in the unit that reads best, and their axis label."""
    name = style.plain(str(values.attrs.get("long_name", values.name or "value")))
    label = name[0].upper() + name[1:].replace("sf ", "SF ", name.startswith("csf "))
    if not _is_numeric(values):
        return np.array([style.plain(str(value)) for value in values.values]), label
    factor, unit = _unit(values)
    return factor * values.values, f"{label} ({unit})" if unit else label


def _scale(ax: Axes, axis: str, coordinate: xr.DataArray) -> None:
    """Label an axis, and make it logarithmic if the conductivities span over a decade."""
    ax.set(**{f"{axis}label": _shown(coordinate)[1]})
    ticks = getattr(ax, f"{axis}axis")
    if coordinate.attrs.get("units") == "S/m" and coordinate.max() > 10 * coordinate.min():
        ax.set(**{f"{axis}scale": "log"})
        ticks.set_major_locator(ticker.LogLocator(subs=(1, 3)))
        ticks.set_major_formatter("{x:g}")
        ticks.set_minor_formatter(ticker.NullFormatter())
    elif _is_numeric(coordinate) and ticks.get_scale() == "linear":
        ticks.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))


def _require(table: xr.Dataset, variable: str, dimension: Hashable) -> None:
    expect(table, xr.Dataset, "table", "Give the result of uncertainty().")
    if variable not in table or table[variable].dims != (dimension,):
        raise InputError(
            f"This picture needs one table of uncertainty(), with {variable} for each "
            f"{dimension}. Use a cap or coils, and choose one head with .sel()."
        )
