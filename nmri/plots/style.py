"""What all figures share: colours, layout, plain text, and saving."""

import io
from pathlib import Path
from typing import Any

import matplotlib.dates
import matplotlib.figure
from matplotlib.axes import Axes

from nmri.core.locations import explained
from nmri.errors import NmriError

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
SKY, PURPLE, YELLOW, BLACK = "#56B4E9", "#CC79A7", "#F0E442", "#000000"
PALETTE = (BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, BLACK, YELLOW)
GREY, LIGHT_GREY = "#666666", "#DDDDDD"
SEQUENTIAL, DIVERGING = "viridis", "BrBG"
_DPI = 130


class Figure(matplotlib.figure.Figure):
    """Shows itself in a notebook. pyplot does not know it, so a loop of plots leaks nothing."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=100)
        return picture.getvalue()


def plain(text: str) -> str:
    """Users' text, which matplotlib would read as mathematics between dollar signs."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")


def new_figure(title: str, simulated: bool, size: tuple[float, float] = (10, 5)) -> Figure:
    """`size` is in inches."""
    figure = Figure(figsize=size, dpi=_DPI, layout="constrained")
    words = plain(title) + " (SIMULATED)" * simulated
    figure.suptitle(words, x=0.01, ha="left", weight="bold", wrap=True)
    return figure


def stacked_panels(figure: Figure, count: int, **options: Any) -> list[Axes]:
    """One above the other, on the same horizontal axis."""
    panels = list(figure.subplots(count, 1, sharex=True, squeeze=False, **options)[:, 0])
    for panel in panels:
        tidy(panel)
    return panels


def tidy(panel: Axes) -> None:
    panel.spines[["top", "right"]].set_visible(False)
    panel.grid(color=LIGHT_GREY, linewidth=0.5)
    panel.set_axisbelow(True)
    panel.set_prop_cycle(color=PALETTE)


def legend_above(panel: Axes, columns: int = 8, **options: Any) -> None:
    """Outside the panel, where it hides no data."""
    if options.get("handles") or panel.get_legend_handles_labels()[0]:
        options |= {"handletextpad": 0.3, "columnspacing": 1.1, "borderaxespad": 0.1}
        options |= {"loc": "lower left", "bbox_to_anchor": (0, 1)}
        panel.legend(ncols=columns, frameon=False, fontsize="small", **options)


def date_axis(panel: Axes) -> None:
    dates: Any = matplotlib.dates  # untyped
    locator = dates.AutoDateLocator()
    panel.xaxis.set_major_locator(locator)
    panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))


def save(figure: matplotlib.figure.Figure, path: Path) -> None:
    kind = path.suffix.lower().removeprefix(".")
    if kind not in ("png", "svg", "pdf"):
        raise NmriError(f"{path}: a figure's name ends in .png, .svg or .pdf")
    picture = io.BytesIO()
    figure.savefig(picture, format=kind)
    with explained(NmriError, f"write {path}"):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(picture.getvalue())
