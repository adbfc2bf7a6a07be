"""The figure of a cross-validation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from neofem.support.arrays import Array
from neofem.viz.style import quiet_frame

_MARKS = (("o", "#0072b2"), ("^", "#e69f00"), ("s", "#009e73"))
# In %. MAG passes through zero, which would stretch the axis without end.
_FLOOR = 0.01


def plot_cross_validation(depths: Array, rdm: Mapping[str, Array], mag: Mapping[str, Array]) -> Any:
    """Draw each comparison's RDM and MAG against source depth, and return the figure."""
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(
        1, 2, figsize=(9, 3.8), sharex=True, sharey=True, layout="constrained"
    )
    style = {"markersize": 3 if len(depths) > 50 else 6, "markeredgewidth": 0, "alpha": 0.7}
    for ax, name, errors in zip(axes, ("RDM", "MAG"), (rdm, mag), strict=True):
        for k, (pair, values) in enumerate(errors.items()):
            (marker, colour), shown = _MARKS[k], np.maximum(100 * values, _FLOOR)
            ax.semilogy(1000 * depths, shown, marker, c=colour, label=pair, zorder=9 - k, **style)
        ax.set(xlabel="Depth below the innermost interface (mm)", ylabel=f"{name} (%)")
        ax.yaxis.set_major_formatter("{x:g}")
        ax.grid(alpha=0.3)
        quiet_frame(ax)
    axes[0].set(xlim=(0, None), ylim=(0.8 * _FLOOR, max(1, axes[0].get_ylim()[1])))
    axes[0].legend(markerscale=6 / style["markersize"])
    return figure
