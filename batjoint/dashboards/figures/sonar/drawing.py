"""What the figures of echo responses share."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from batjoint.dashboards.figures.base import COLOURS, say_empty
from batjoint.dashboards.figures.sonar.vocalizations import KINDS
from batjoint.population.sonar import comparisons
from batjoint.schemas.step import Key
from batjoint.timeseries import Floats

NOT_INCLUDED = "this unit is not in the analysis"


def p_text(row: Key) -> str:
    return "not tested" if row["p_value"] is None else f"p = {row['p_value']:.3f}"


def draw_envelopes(axes: Axes, rows: pd.DataFrame, event: str) -> None:
    """The mean and SEM over rows of the gamma envelope, for both kinds of call."""
    rows = rows[rows.lags_s.notna()]
    if rows.empty:
        return say_empty(axes, f"no clean LFP around {event}s")
    lag_s = rows.lags_s.iloc[0]
    for kind, (label, colour) in KINDS.items():
        curves = pd.DataFrame(on_lags(rows, kind, lag_s))
        axes.plot(1e3 * lag_s, curves.mean(), color=colour, label=label)
        axes.fill_between(
            1e3 * lag_s,
            curves.mean() - curves.sem(),
            curves.mean() + curves.sem(),
            color=colour,
            alpha=0.25,
            linewidth=0,
        )
    axes.set(xlabel=f"Time from the {event} (ms)", ylabel="Gamma envelope (µV)", ylim=0)
    axes.legend(frameon=False, fontsize=8)


def on_lags(rows: pd.DataFrame, kind: str, lag_s: Floats) -> Floats:
    curves = zip(rows.lags_s, rows[f"{kind}_envelope_uv"], strict=True)
    return np.array([np.interp(lag_s, own_s, envelope) for own_s, envelope in curves])


def draw_pairs(
    axes: Axes, x: pd.Series, y: pd.Series, is_marked: pd.Series, label: str, names: tuple[str, str]
) -> None:
    """One dot per cell against the line of equality, filled if the cell's own test is significant."""
    test = comparisons.paired_comparison(y, x)
    if not test["n_pairs"]:
        return say_empty(axes, f"{label.format(names[1])}:\nno cells")
    filled = np.where(is_marked.fillna(False).astype(bool), COLOURS[0], "white")
    axes.scatter(x, y, 22, filled, edgecolors=COLOURS[0], linewidths=0.8)
    limits = (0, 1.1 * max(x.max(), y.max()))
    axes.plot(limits, limits, color="0.7", linewidth=0.8, zorder=0)
    axes.set(
        xlabel=label.format(names[0]), ylabel=label.format(names[1]), xlim=limits, ylim=limits, aspect="equal"
    )
    axes.set_title(f"n = {test['n_pairs']}, signed-rank p = {test['p_value']:.2g}", size=9)
