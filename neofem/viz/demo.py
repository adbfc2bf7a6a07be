"""The picture that `neofem demo` draws."""

import numpy as np
from matplotlib.figure import Figure

from neofem.anatomy.sensors import Electrodes
from neofem.fem.field import Field
from neofem.viz import style
from neofem.viz.fields import plot_field, plot_scalp
from neofem.viz.outlines import fontanelle_outlines
from neofem.viz.scalp import scalp_nodes


def fontanelle_figure(opened: Field, closed: Field, cap: Electrodes) -> Figure:
    """Compare the fields of one source with and without fontanelles. It needs no display."""
    figure = Figure(figsize=(14.5, 4.3), layout="constrained")
    flow, *maps = figure.subplots(1, 4, width_ratios=(1.25, 1, 1, 1))
    head = opened.head
    scalp = scalp_nodes(head)
    limit = max(np.abs(field.values[scalp]).max() for field in (opened, closed))

    plot_field(opened, flow, view="sagittal")
    plot_field(
        closed, maps[0], view="oblique", cap=cap, limit=limit, fontanelles=False, colorbar=False
    )
    plot_field(opened, maps[1], view="oblique", cap=cap, limit=limit)
    change, outlines = opened.values - closed.values, fontanelle_outlines(head)
    plot_scalp(head, change, maps[2], "oblique", cap, outlines, None, "Difference")

    titles = "The source and its current", "Closed skull", "With fontanelles", "What they add"
    for ax, title in zip((flow, *maps), titles, strict=True):
        ax.set_title(title, color=style.INK)
        ax.set_anchor("N")
    figure.suptitle(
        "A 10 nA·m dipole under the anterior fontanelle of a term newborn",
        color=style.INK,
        fontsize="x-large",
        fontweight="bold",
    )
    return figure
