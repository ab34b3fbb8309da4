"""What the figures of phase share."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batjoint.analysis.stats import circular
from batjoint.dashboards.figures.animals import Animals, animal_means
from batjoint.dashboards.figures.base import COLOURS, panels, say_empty
from batjoint.population.base import per_group
from batjoint.population.rhythms.cells import passing_fractions
from batjoint.timeseries import Floats

REFERENCE_NAMES = {"wingbeat": "wing beat", "lfp": "LFP"}
REFERENCE_COLOURS = {"wingbeat": COLOURS[1], "lfp": COLOURS[0]}


def blank(why: str) -> Figure:
    canvas, axes = panels()
    say_empty(axes[0, 0], why)
    return canvas


def phase_axis(axes: Axes, reference: str, vertical: bool = False) -> None:
    """Two cycles, in degrees."""
    side = "y" if vertical else "x"
    label = (
        f"{'Wing-beat' if reference == 'wingbeat' else 'LFP'} phase (°{'' if vertical else '; 0 = trough'})"
    )
    axes.set(**{f"{side}lim": (0, 720), f"{side}ticks": range(0, 721, 180), f"{side}label": label})


def two_cycles(values: Floats) -> tuple[Floats, Floats]:
    """Bin centres in degrees and the values, both for two cycles."""
    degrees = np.degrees(circular.bin_centres(len(values)))
    return np.r_[degrees, degrees + 360], np.tile(values, 2)


def phase_bars(axes: Axes, heights: Floats, reference: str, label: str) -> None:
    edges = np.linspace(0, 720, 2 * len(heights) + 1)
    axes.stairs(
        np.nan_to_num(np.tile(heights, 2)), edges, fill=True, color=REFERENCE_COLOURS[reference], alpha=0.7
    )
    axes.set_ylabel(label)
    axes.locator_params("y", integer=heights.dtype.kind == "i")
    phase_axis(axes, reference)


def band(
    axes: Axes,
    x: Floats,
    mean: Floats,
    error: Floats,
    colour: str,
    label: str | None = None,
    style: str = "-",
) -> None:
    """A mean with a shaded error around it."""
    axes.plot(x, mean, style, color=colour, label=label, lw=1.3)
    axes.fill_between(x, mean - error, mean + error, color=colour, alpha=0.25, lw=0)


def mean_band(axes: Axes, x: Floats, rows: Any, colour: str, label: str | None = None) -> None:
    """The mean of the rows, with its standard error."""
    table = pd.DataFrame(list(rows))
    band(axes, x, table.mean().to_numpy(), table.sem().fillna(0).to_numpy(), colour, label)


def centred_lags_s(n_samples: int, step_s: float) -> Floats:
    return (np.arange(n_samples) - n_samples // 2) * step_s


def verdict_text(row: Any) -> str:
    """A row's p-value, starred if it is significant."""
    return (
        "not tested"
        if pd.isna(row["p_value"])
        else f"p = {row['p_value']:.{3 if row['p_value'] > 0.0005 else 4}f}{' *' if row['is_significant'] else ''}"
    )


def passing_shares(axes: Axes, cells: pd.DataFrame, animals: Animals, label: str) -> None:
    """For each region and cell type: every animal's share of significant cells, chance, and the test over animals."""
    by = ["region", "cell_type"]
    tests, names = per_group(cells, passing_fractions, by).set_index(by), []
    for place, (name, group) in enumerate(cells.groupby(by)):
        row = tests.loc[name]
        animals.draw(axes, place - 0.1, animal_means(group, "is_significant"))
        mean, *ends = row[["effect", "effect_low", "effect_high"]].astype(float) + row.chance_fraction
        axes.plot([place + 0.2] * 2, np.clip(ends, 0, 1), "k", place + 0.2, mean, "kD", markersize=4)
        result = "too few days" if pd.isna(row.p_value) else f"p = {row.p_value:.2g}\nover {row.tested_over}"
        names.append(f"{', '.join(map(str, name))}\n{result}")
    axes.axhline(cells.alpha.mean(), color="k", lw=0.8, ls=":", label="chance")
    axes.set_xticks(range(len(names)), names, size=8, rotation=30 * (len(names) > 2))
    axes.set(xlim=(-0.5, len(names) - 0.5), ylim=(-0.03, None), xlabel="Cells", ylabel=label)
    legend(axes)


def counts_axis(axes: Axes, label: str) -> None:
    axes.set_ylabel(label)
    axes.locator_params("y", integer=True)


def title(axes: Axes, text: str) -> None:
    axes.set_title(text, size=9, loc="left")


def legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        low, high = axes.get_ylim()
        if axes.get_yscale() == "linear":
            axes.set_ylim(low, high + 0.25 * (high - low))
        axes.legend(frameon=False, fontsize=8, loc="upper right")
