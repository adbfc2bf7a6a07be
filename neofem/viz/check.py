"""The picture that goes with a head's report."""

from typing import Any

import numpy as np

from neofem.anatomy.head import Head
from neofem.support.arrays import Array
from neofem.validation.head_report import SLIVER_ANGLE, HeadReport

_COLOURS = {
    "scalp": "#e8b796",
    "skull": "#f4efdc",
    "fontanelle": "#d1495b",
    "suture": "#ed8f5b",
    "csf": "#8ec5e8",
    "brain": "#a9a9b3",
    "grey": "#8d8d99",
    "white": "#dcdce2",
    "cerebellum": "#a596bd",
    "brainstem": "#7fae92",
}
# The axis that each slice is cut across, and the two that it shows.
_VIEWS = ((0, [1, 2]), (1, [0, 2]), (2, [0, 1]))


def plot_report(report: HeadReport) -> Any:
    """Draw three slices, the layers' thickness, the element angles and the electrodes."""
    from matplotlib.collections import PolyCollection
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    head, cap = report.head, report.cap
    colours = {name: _COLOURS.get(name, f"C{k}") for k, name in enumerate(report.volumes)}
    figure = Figure(figsize=(13, 8.5), layout="constrained")
    slices, (layers, angles, top) = figure.subplots(2, 3, height_ratios=(1.2, 1))
    near = 0.02 * np.ptp(head.points, axis=0).max()
    for ax, (across, shown) in zip(slices, _VIEWS, strict=True):
        level = head._centre[across]
        polygons, labels = _slice(head, across, level)
        fills = [colours[head.tissues[label]] for label in labels.tolist()]
        ax.add_collection(PolyCollection(1000 * polygons[..., shown], color=fills, linewidths=0.2))
        leaks = report.leak_points[np.abs(report.leak_points[:, across] - level) < near]
        ax.plot(*1000 * leaks[:, shown].T, ".", color="magenta", markersize=2)
        _frame(ax, head, shown, f"{'xyz'[across]} = {1000 * level:.0f} mm")
    handles = [Patch(facecolor=c, edgecolor="0.4", label=_plain(n)) for n, c in colours.items()]
    handles += [Patch(color="magenta", label="leak")] * bool(len(report.leak_points))
    figure.legend(handles=handles, loc="outside upper center", ncols=10, frameon=False)

    for row, (name, values) in enumerate(report.thickness.items()):
        low, middle, high = 1000 * np.percentile(values, (5, 50, 95))
        layers.barh(row, middle, color=colours[name], edgecolor="0.4")
        layers.plot([low, high], [row, row], "k|-")
    layers.set_yticks(range(len(report.thickness)), [*map(_plain, report.thickness)])
    layers.set(xlabel="mm (median, and 5th to 95th percentile)", title="Layer thickness")
    angles.hist(np.degrees(report.angles), np.arange(70, 181, 2.5), color="0.55", log=True)
    angles.axvline(np.degrees(SLIVER_ANGLE), color="#d1495b")
    angles.set(xlabel="Largest dihedral angle (°)", ylabel="Elements", title="Element shape")

    scalp = head.surface()
    normals = scalp.area_vectors()
    light = normals[:, 2] / np.linalg.norm(normals, axis=1)
    shades = np.outer(0.6 + 0.4 * light[light > 0], (0.95, 0.84, 0.76))
    triangles = 1000 * scalp.points[scalp.triangles[light > 0], :2]
    top.add_collection(PolyCollection(triangles, color=shades, linewidths=0.2))
    if cap is not None and report.distances is not None:
        spots, gaps = 1000 * cap.positions[:, :2], 1000 * report.distances
        dots = top.scatter(*spots.T, s=16, c=gaps, vmin=0, vmax=max(gaps.max(), 1), zorder=3)
        figure.colorbar(dots, ax=top, label="Distance from the scalp (mm)", shrink=0.8)
        for row in range(0, len(cap), len(cap) // 40 + 1):
            offset = {"xytext": (3, 3), "textcoords": "offset points"}
            top.annotate(_plain(cap.names[row]), spots[row], fontsize=7, **offset)
    _frame(top, head, [0, 1], "Seen from +z")
    return figure


def _slice(head: Head, across: int, level: float) -> tuple[Array, Array]:
    """Return the cut through each element as four corners, (k, 4, 3), and the labels."""
    above = head.points[:, across] > level
    count = above[head.tets].sum(axis=1)
    cut = np.flatnonzero((count > 0) & (count < 4))
    tets = np.take_along_axis(head.tets[cut], np.argsort(~above[head.tets[cut]], axis=1), axis=1)
    # With the corners above first: the edges that cross, in order around the cut.
    upper = np.array([[0, 0, 0, 0], [0, 0, 1, 1], [0, 1, 2, 2]])[count[cut] - 1]
    lower = np.array([[1, 2, 3, 3], [2, 3, 3, 2], [3, 3, 3, 3]])[count[cut] - 1]
    a, b = (head.points[np.take_along_axis(tets, ends, axis=1)] for ends in (upper, lower))
    share = (a[..., across] - level) / (a - b)[..., across]
    return a + share[..., None] * (b - a), head.labels[cut]


def _frame(ax: Any, head: Head, shown: list[int], title: str) -> None:
    for name, point in head.landmarks.items():
        ax.plot(*1000 * point[shown], "k+")
        ax.annotate(_plain(name), 1000 * point[shown], fontsize=8, ha="center", va="top")
    ax.autoscale_view()
    x, y = (f"{'xyz'[axis]} (mm)" for axis in shown)
    ax.set(aspect="equal", xlabel=x, ylabel=y, title=title)


def _plain(text: str) -> str:
    """Keep Matplotlib from reading a user's text as a formula."""
    return text.replace("$", r"\$")
