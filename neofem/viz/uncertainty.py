"""Pictures of a table of uncertainty: Sobol indices and intervals."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from neofem.errors import InputError, expect
from neofem.viz import style


def plot_sobol(table: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw each tissue's share of the variance, from the table of `uncertainty`."""
    _require(table, "overall_total_order", "tissue")
    ax, table = style.axes(ax, (5.6, 3.2)), table.sortby("overall_total_order")
    rows = np.arange(table.sizes["tissue"])
    bars = (("first", "alone", 0.19), ("total", "with interactions", -0.19))
    for (order, label, offset), colour in zip(bars, style.SERIES[::5], strict=True):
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
        color=style.SERIES[5],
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


def _require(table: xr.Dataset, variable: str, dimension: Hashable) -> None:
    expect(table, xr.Dataset, "table", "Give the result of uncertainty().")
    if variable not in table or table[variable].dims != (dimension,):
        raise InputError(
            f"This picture needs one table of uncertainty(), with {variable} for each "
            f"{dimension}. Use a cap or coils, and choose one head with .sel()."
        )
