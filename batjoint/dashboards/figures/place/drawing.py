"""What the figures of place share."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batjoint.analysis.stats.inference import t_test_p
from batjoint.dashboards.figures.base import RATE_COLOURS, empty, panels, say_empty
from batjoint.population.base import GROUP

SIGNED_EDGES = np.linspace(-1, 1, 41)


def by_group(
    cells: pd.DataFrame, n_panels: int, draw: Callable[[Sequence[Axes], pd.DataFrame], None], why: str
) -> Figure:
    """One row of panels for each region and cell type."""
    if cells.empty:
        return empty(why)
    groups = cells.groupby(GROUP)
    canvas, axes = panels(len(groups), n_panels, size=(min(3.4, 13 / n_panels), 2.8))
    for row, ((*_, region, cell_type), group) in zip(axes, groups, strict=True):
        draw(row, group)
        row[0].set_title(f"{region}, {cell_type} (n = {len(group)})", loc="left")
    return canvas


def signed_histogram(axes: Axes, values: pd.Series, name: str) -> None:
    values = values.astype(float).dropna()
    axes.hist(values, list(SIGNED_EDGES))
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set(xlabel=name, ylabel="cells")
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    if len(values) > 1:
        axes.set_title(f"mean {values.mean():.2g}, p = {t_test_p(values):.1g}", size=9)


def draw_map(axes: Axes, grid: pd.DataFrame, bin_m: float, top: float | None, unit: str = "rate (Hz)") -> Any:
    """A map from 0 to `top`, white where unvisited; a curve if it has one row. Returns the image, if any."""
    if grid.empty:
        return say_empty(axes, "no well-sampled bin")
    axes.set_xlabel(f"{grid.columns.name[0]} (m)")
    if len(grid) == 1:
        axes.plot(grid.columns, grid.iloc[0])
        axes.set(ylabel=unit, ylim=(0, 1.05 * top if top else None))
        return None
    axes.set_ylabel(f"{grid.index.name[0]} (m)")
    extent = np.r_[grid.columns[[0, -1]], grid.index[[0, -1]]] + np.array([-1, 1, -1, 1]) * bin_m / 2
    return axes.imshow(grid, RATE_COLOURS, origin="lower", extent=tuple(extent), vmin=0, vmax=top or None)
