"""What the plots of a fit have in common."""

from collections.abc import Hashable
from typing import Any

from nrstats_accessors.errors import import_extra

Axes = Any

PLAIN = {"parse_math": False, "usetex": False}  # A name such as "cost_$" is not a formula.
_NO_SPACE = "\N{ZERO WIDTH SPACE}"


def with_units(name: Hashable, units: str | None) -> str:
    return f"{name} [{units}]" if units else str(name)


def shown(label: str) -> str:
    """Matplotlib leaves a label that starts with an underscore out of the legend."""
    return _NO_SPACE + label if label.startswith("_") else label


def add_legend(ax: Axes) -> None:
    crowded = len(ax.get_legend_handles_labels()[1]) > 6
    style = {"ncols": 2, "fontsize": "small"} if crowded else {}
    for text in ax.legend(frameon=False, loc="best", **style).get_texts():
        text.set(text=text.get_text().removeprefix(_NO_SPACE), **PLAIN)


def new_axes() -> Axes:
    return import_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
