"""The list of figures, and the look that they share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

F = TypeVar("F", bound=Callable[..., Figure])
Scope = Literal["session", "unit", "event", "experiment"]

RATE_COLOURS = mpl.colormaps["viridis"].with_extremes(bad="white")
"""For maps, with white where a bin is NaN."""
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#444444")
"""For categories; distinct under the common colour blindnesses."""


@dataclass(frozen=True)
class FigureEntry:
    function: Callable[..., Figure]
    table: Any
    scope: Scope


FIGURES: dict[str, FigureEntry] = {}


def figure(table: Any, scope: Scope) -> Callable[[F], F]:
    """Publish a function as `bj.figures.<name>`, and on the dashboard. Its docstring's first line is its title.

    It is shown where `table` has rows, and is called with one argument. For the scope `session` that is a
    key with subject, session and analysis; for `unit` also group and unit; for `event` the key of one row of
    `table`; for `experiment` a query of `Analysis` rows that share their `analysis_id`.
    """

    def register(function: F) -> F:
        if function.__name__ in FIGURES:
            raise ValueError(f"There are two figures named {function.__name__}.")
        FIGURES[function.__name__] = FigureEntry(function, table, scope)
        return function

    return register


def panels(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (3.4, 2.8), **options: Any
) -> tuple[Figure, Any]:
    """A figure and its rows x columns array of axes, each of `size` inches. It avoids pyplot's global state."""
    canvas = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = canvas.subplots(rows, columns, squeeze=False, **options)
    for one in axes.flat:
        one.set_prop_cycle(color=COLOURS)
        if one.name == "rectilinear":
            one.spines[["top", "right"]].set_visible(False)
    return canvas, axes


def say_empty(axes: Axes, why: str) -> None:
    """Fill a panel that has nothing to show with the reason."""
    axes.set_axis_off()
    axes.text(0.5, 0.5, why, ha="center", va="center", color="0.4", wrap=True, transform=axes.transAxes)
