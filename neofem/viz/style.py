"""What all pictures share: colours, axes, colour bars and units."""

from collections.abc import Iterable
from typing import Any, Final

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from neofem.errors import expect

INK = "#22262b"
MUTED = "#6b727a"
# Both stay readable with any kind of colour blindness. The first is white at zero.
SIGNED: Final = "RdBu_r"
MAGNITUDE = "inferno_r"
FONTANELLE = "#00785c"
# Okabe and Ito's colours, which stay apart with any kind of colour blindness.
SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
HALO = [withStroke(linewidth=2.2, foreground="white", alpha=0.85)]

# Neighbouring tissues differ in lightness, not only in hue.
_TISSUES = {
    "scalp": "#e3a983",
    "skull": "#f7f1dc",
    "fontanelle": FONTANELLE,
    "suture": "#55b79a",
    "csf": "#7fb8e0",
    "brain": "#d9c8d0",
    "grey": "#a08f9c",
    "white": "#efe8ec",
    "cerebellum": "#b9a0c9",
    "brainstem": "#cdb88f",
}
_SPARE = ("#d55e00", "#0072b2", "#f0e442", "#cc79a7", "#999933", "#882255", "#777777")
_PREFIXES = {-15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k"}


def tissue_colours(tissues: Iterable[str]) -> dict[str, str]:
    """Return a colour for each tissue, from the outside in."""
    present = dict.fromkeys(tissues)
    own = [name for name in present if name not in _TISSUES]
    return {name: colour for name, colour in _TISSUES.items() if name in present} | {
        name: _SPARE[number % len(_SPARE)] for number, name in enumerate(own)
    }


def plain(text: str) -> str:
    """Keep Matplotlib from reading a user's text as a formula, or as a label to hide."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def axes(ax: Axes | None, size: tuple[float, float] = (5.6, 4.6)) -> Axes:
    """Return the given axes, or those of a new figure of a size in inches."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=size, layout="constrained")[1]
    expect(ax, Axes, "ax", "Give everything else by keyword, as in view='coronal' or cap=cap.")
    return ax


def quiet_frame(ax: Axes) -> None:
    """Keep the axes from competing with the picture."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(colors=MUTED, labelsize="small")


def prefixed(largest: float, unit: str) -> tuple[float, str]:
    """Return the factor and the unit that make a value read well.

    >>> prefixed(3e-5, "V")
    (1000000.0, 'µV')
    """
    power = int(np.clip(3 * np.floor(np.log10(2 * largest) / 3), -15, 3)) if largest > 0 else 0
    return 10.0**-power, _PREFIXES[power] + unit


def add_colorbar(ax: Axes, image: mpl.cm.ScalarMappable, label: str, **options: Any) -> Any:
    """Put a slim colour bar beside some axes, and return it."""
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0.15, 0.035, 0.7)), **options)
    bar.set_label(label)
    bar.outline.set_visible(False)
    bar.ax.tick_params(colors=MUTED, labelsize="small")
    return bar
