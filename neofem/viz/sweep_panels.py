"""A whole figure for a sweep of any number of dimensions."""

import math

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from neofem.viz.sweeps import describe_value, is_map, plot_contours, plot_curves

MAX_PANELS = 24
_COLUMNS = 4
_FEW_CURVES = 6


def sweep_figure(values: xr.DataArray) -> Figure:
    """Draw RDM or MAG along its two longest dimensions, in a panel for each point of the rest."""
    values = values.squeeze()
    # Of equally long dimensions the later ones are drawn, which are the conductivities.
    others = sorted(values.dims, key=lambda dim: values.sizes[dim])[:-2]
    indices = list(np.ndindex(*(values.sizes[dim] for dim in others)))
    count = min(len(indices), MAX_PANELS)
    rows = math.ceil(count / _COLUMNS) if count != _COLUMNS else 2
    columns = math.ceil(count / rows)
    figure = Figure(figsize=(5.6 * columns, 4.2 * rows), layout="constrained")
    for number, index in enumerate(indices[:count], 1):
        panel = values.isel(dict(zip(others, index, strict=True)))
        ax = figure.add_subplot(rows, columns, number)
        if is_map(panel):
            plot_contours(panel, ax)
        else:
            # One scale for all, so that the panels can be compared at a glance.
            plot_curves(_thinned(panel), ax).set_ylim(0, 106 * float(values.max()) or 1)
        ax.set_title(", ".join(describe_value(panel[dim]) for dim in others), fontsize="medium")
    if count < len(indices):
        figure.suptitle(f"The first {count} of {len(indices):,} panels")
    return figure


def _thinned(panel: xr.DataArray) -> xr.DataArray:
    """Keep a few evenly spaced curves of many."""
    if panel.ndim < 2:
        return panel
    dim = min(panel.dims, key=lambda dim: panel.sizes[dim])
    return panel.isel({dim: slice(None, None, math.ceil(panel.sizes[dim] / _FEW_CURVES))})
