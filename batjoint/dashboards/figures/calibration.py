"""Figures of what each test is worth on one day."""

import textwrap
from math import ceil

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from batjoint.analysis.stats.hierarchy import POWER
from batjoint.dashboards.figures.base import COLOURS, day_of, empty, figure, panels
from batjoint.schemas.calibration import Calibration
from batjoint.schemas.step import Key

_OURS, _LIBERAL, _PUBLISHED = COLOURS[0], COLOURS[1], "0.55"
_COLUMNS = 4
_TICKS = (0, 1, 5, 10, 25, 50, 100)


@figure(Calibration, scope="session")
def false_positive_rates(key: Key) -> Figure:
    """How often each test passes surrogates of this day, which lack the effect.

    Bars are exact 95% intervals, and the black mark is the test's alpha. A test whose whole interval lies above
    alpha is red. Grey is the paper's own rule on the same surrogates. The axis is a square root.
    """
    tests = (Calibration.Test & day_of(key) & "n_surrogates > 0").frame()
    if tests.empty:
        return empty("No test could be run on this day. Calibration.Test says why.")
    canvas, axes = panels(size=(7.5, 1.2 + 0.27 * len(tests)))
    panel, row = axes[0, 0], np.arange(len(tests))
    for prefix, offset, colours in (
        ("", -0.15, np.where(tests.is_liberal.astype(bool), _LIBERAL, _OURS)),
        ("published_", 0.15, _PUBLISHED),
    ):
        rate, low, high = (
            100 * tests[f"{prefix}false_positive_{end}"].astype(float) for end in ("rate", "low", "high")
        )
        panel.hlines(row + offset, low, high, colors=colours)
        panel.scatter(rate, row + offset, 16, colours, clip_on=False, zorder=3)
    panel.vlines(100 * tests.alpha, row - 0.5, row + 0.5, colors="k", linewidth=1)
    panel.set_xscale("function", functions=(lambda x: np.sqrt(np.maximum(x, 0)), np.square))
    panel.set(xlim=(0, 100), xticks=_TICKS, xlabel="surrogates that pass (%)", ylim=(len(tests) - 0.5, -0.5))
    labels = [f"{test.test} ({test.n_false:.0f}/{test.n_surrogates:.0f})" for test in tests.itertuples()]
    panel.set_yticks(row, labels, fontsize=8)
    kinds = {"is_significant": _OURS, "above alpha": _LIBERAL, "meets_published": _PUBLISHED}
    marks = [Line2D([], [], color=colour, marker="o", markersize=4) for colour in kinds.values()]
    canvas.legend(marks, kinds, loc="outside upper right", ncols=3, frameon=False, fontsize=8)
    return canvas


@figure(Calibration, scope="session")
def power_curves(key: Key) -> Figure:
    """How often each test finds an effect that is planted in this day, by its size.

    Size 0 is the surrogates. The red line is the smallest effect found 80% of the time. Grey is the paper's own
    rule, whose share means little where it starts above alpha.
    """
    points = (Calibration.Power & day_of(key)).frame()
    tests = (Calibration.Test & day_of(key)).frame()
    tests = tests[tests.test.isin(points.test[points.effect_size > 0])]
    if tests.empty:
        return empty("No effect could be planted in this day. Calibration.Test says why.")
    n_columns = min(len(tests), _COLUMNS)
    canvas, axes = panels(ceil(len(tests) / n_columns), n_columns, size=(2.6, 2.1), sharey=True)
    for panel, test in zip(axes.flat, tests.itertuples(), strict=False):
        own = points[points.test == test.test]
        panel.axhline(100 * POWER, color="k", linewidth=0.6, linestyle=":")
        for column, colour in (("published_found_fraction", _PUBLISHED), ("found_fraction", _OURS)):
            panel.plot(
                own.effect_size,
                100 * own[column].astype(float),
                "o-",
                color=colour,
                markersize=3,
                clip_on=False,
            )
        if pd.notna(test.detectable_effect):
            panel.axvline(test.detectable_effect, color=_LIBERAL, linewidth=1)
        found = "never 80%" if pd.isna(test.detectable_effect) else f"80% at {test.detectable_effect:.3g}"
        panel.set_title(f"{textwrap.fill(test.test.replace('.', ' '), 30)}\n{found}", fontsize=8)
        panel.set_xlabel(test.effect_unit, fontsize=8)
        panel.set(ylim=(0, 100), xlim=(0, None))
        panel.tick_params(labelsize=8)
    for panel in axes[:, 0]:
        panel.set_ylabel("found (%)", fontsize=8)
    for panel in axes.flat[len(tests) :]:
        panel.set_axis_off()
    return canvas
