"""The figure of a cross-validation."""

from collections.abc import Mapping
from typing import Any

from neofem.support.arrays import Array
from neofem.viz.style import quiet_frame


def plot_cross_validation(depths: Array, rdm: Mapping[str, Array], mag: Mapping[str, Array]) -> Any:
    """Draw each comparison's RDM and MAG against source depth, and return the figure."""
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), sharex=True, layout="constrained")
    for ax, name, errors in zip(axes, ("RDM", "MAG"), (rdm, mag), strict=True):
        for (pair, values), marker in zip(errors.items(), "o^s", strict=False):
            ax.plot(1000 * depths, 100 * values, marker, markersize=3, alpha=0.6, label=pair)
        ax.set(xlabel="Depth below the innermost interface (mm)", ylabel=f"{name} (%)")
        ax.set(xlim=(0, None), ylim=(0, None))
        ax.grid(alpha=0.3)
        quiet_frame(ax)
    axes[0].legend(markerscale=2)
    return figure
