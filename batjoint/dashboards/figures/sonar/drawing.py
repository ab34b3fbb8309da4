"""What the figures of echo responses share."""

import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from batjoint.dashboards.figures.animals import Animals, animal_means
from batjoint.dashboards.figures.base import say_empty
from batjoint.dashboards.figures.sonar.vocalizations import KINDS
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


def verdict_text(test: dict[str, Any]) -> str:
    """The result of a test across animals, or why there is none."""
    if np.isnan(test["p_value"]):
        return textwrap.fill(f"not tested: {test['reason'].partition(';')[0]}", 40)
    n_units = test["n_subjects" if test["tested_over"] == "animals" else "n_sessions"]
    return f"p = {test['p_value']:.2g} over {n_units} {test['tested_over']}"


def draw_pairs(
    axes: Axes,
    cells: pd.DataFrame,
    test: Callable[[pd.DataFrame], dict[str, Any]],
    animals: Animals,
    label: str,
    names: tuple[str, str],
) -> None:
    """Each cell's `value` against its `reference`, filled if it `is_significant`, and each animal's mean."""
    shown = cells.dropna(subset=["value", "reference"])
    if shown.empty:
        return say_empty(axes, f"{label.format(names[1])}:\nno cells")
    filled = np.where(shown.is_significant.astype("boolean").fillna(False), "0.6", "white")
    axes.scatter(shown.reference, shown.value, 14, filled, edgecolors="0.6", linewidths=0.7)
    x, y = (animal_means(shown, role) for role in ("reference", "value"))
    for name in x.index:
        axes.plot(x[name], y[name], linestyle="", **animals.style(name))[0].set_markersize(8)
    limits = (0, 1.1 * max(shown.reference.max(), shown.value.max()))
    axes.plot(limits, limits, color="black", linewidth=0.8, linestyle=":", zorder=0)
    axes.set(
        xlabel=label.format(names[0]), ylabel=label.format(names[1]), xlim=limits, ylim=limits, aspect="equal"
    )
    axes.set_title(f"{len(shown)} cells\n{verdict_text(test(cells))}", size=9)
