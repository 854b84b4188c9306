"""The look that all plots share."""

import itertools
from collections.abc import Iterator
from typing import Any

from matplotlib.axes import Axes

from baselines.problems.errors import InputError

BLUE, RED, GREEN, ORANGE, SKY, PINK = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#56B4E9",
    "#CC79A7",
)


def styles(every: float = 0.12) -> Iterator[dict[str, Any]]:
    """Markers that are spaced along a line start at different places, so equal curves all show."""
    colours = itertools.cycle([BLUE, RED, GREEN, ORANGE, PINK, SKY, "black"])
    lines, markers = itertools.cycle(["-", "--", "-.", ":"]), itertools.cycle("os^Dv")
    for number, (colour, line, marker) in enumerate(zip(colours, lines, markers, strict=False)):
        yield {
            "color": colour,
            "linestyle": line,
            "marker": marker,
            "markersize": 5,
            "fillstyle": "none",
            "markevery": every if every == 1 else (every * (number * 0.382 % 1), every),
        }


def labelled(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    return ax


def legend_above(ax: Axes, columns: int, **look: Any) -> None:
    """For a few short entries."""
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, frameon=False, **look)


def legend_beside(ax: Axes) -> None:
    """For one entry for each of many curves."""
    ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def require(name: str, value: object, cls: type) -> None:
    if not isinstance(value, cls):
        raise InputError(f"{name} must be a {cls.__name__}; got a {type(value).__name__}.")


def literal(label: str) -> str:
    """A user's label, which Matplotlib must neither hide nor read as mathematics."""
    return (" " if label.startswith("_") else "") + label.replace("$", r"\$")
