"""The tests of any summary, with each animal as a point."""

import textwrap
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batjoint.dashboards.figures.animals import Animals
from batjoint.dashboards.figures.base import empty, figure, panels
from batjoint.errors import InputError, did_you_mean
from batjoint.population.base import STUDY, SUMMARIES
from batjoint.schemas.sessions import Analysis

_N_COLUMNS = 2
_KINDS = ("measure", "against")  # rows that differ in these have other units, so they get panels of their own


@figure(Analysis, scope="summary")
def animal_effects(analyses: Any, summary: str = "") -> Figure:
    """The effects of a summary, animal by animal.

    Each coloured point is one animal. The black mark is the effect across animals with its 95% interval, and
    the dotted line is chance.
    """
    tested = [name for name, entry in SUMMARIES.items() if entry.effects]
    if summary not in tested:
        raise InputError(
            f'Name a summary that has a test, as in summary="{tested[0]}".{did_you_mean(summary, tested)}'
        )
    entry = SUMMARIES[summary]
    rows, each = entry.function(analyses.proj()), entry.function(analyses.proj(), per_animal=True)
    names = [name for name in takewhile(lambda name: _is_text(rows[name]), rows) if name != "subject_id"]
    kinds = [name for name in _KINDS if name in names and name == names[-1]]
    labels = [name for name in names if name not in kinds and (name not in STUDY or rows[name].nunique() > 1)]
    found = [
        (prefix, " ".join([*(f"{name}:" for name in kind[: len(kinds)]), what]), group)
        for prefix, what in entry.effects.items()
        if f"{prefix}effect" in rows
        for kind, group in rows.dropna(subset=f"{prefix}effect").groupby([*kinds, "analysis_id"], sort=False)
    ]
    if not found:
        return empty("No cell or event qualifies.")
    n_lines = max(len(group.drop_duplicates(names)) for _, _, group in found)
    n_columns = min(len(found), _N_COLUMNS)
    canvas, axes = panels(-(-len(found) // n_columns), n_columns, size=(5.6, 1.5 + 0.5 * n_lines))
    animals = Animals(each.subject_id)
    each = each.reindex(columns=[*dict.fromkeys([*each.columns, *rows.columns])])
    for panel, (prefix, what, group) in zip(axes.flat, found, strict=False):
        lines = [line for _, line in group.groupby(names, sort=False)]
        own = [each[(each[names] == line[names].iloc[0]).all(axis=1)] for line in lines]
        what = _plain(textwrap.fill(what, 44))
        if entry.along and any(line[f"{prefix}effect"].nunique() > 1 for line in lines):
            _curves(panel, lines, own, prefix, entry.along, animals)
            panel.set_title(what, size=10)
        else:
            _forest(panel, lines, own, prefix, animals)
            texts = [_plain(" ".join(map(str, line[labels].iloc[0]))) for line in lines]
            panel.set_yticks(range(len(lines)), [textwrap.fill(text, 22) for text in texts], size=9)
            panel.set_xlabel(what)
    for panel in axes.flat[len(found) :]:
        panel.set_axis_off()
    animals.name(axes[0, 0])
    return canvas


def _forest(
    axes: Axes, lines: list[pd.DataFrame], own: list[pd.DataFrame], prefix: str, animals: Animals
) -> None:
    for place, (line, each) in enumerate(zip(lines, own, strict=True)):
        row = line.iloc[0]
        effect, low, high = (row[prefix + name] for name in ("effect", "effect_low", "effect_high"))
        axes.plot([low, high], [place + 0.2] * 2, color="black")
        axes.plot(effect, place + 0.2, "D", color="black", markersize=5)
        values = each.groupby("subject_id")[f"{prefix}effect"].mean().astype(float)
        animals.draw(axes, place - 0.15, values, across=True, width=0.35)
        p_value, n_animals, n_days = (row[prefix + name] for name in ("p_value", "n_subjects", "n_sessions"))
        verdict = (
            "not tested" if np.isnan(p_value) else f"p = {p_value:.2g} over {row[prefix + 'tested_over']}"
        )
        counts = (
            f"{n_animals:.0f} animal{'s' * int(n_animals != 1)}, {n_days:.0f} day{'s' * int(n_days != 1)}"
        )
        axes.text(
            1.02, place, f"{verdict}\n{counts}", size=8, va="center", transform=axes.get_yaxis_transform()
        )
    axes.axvline(0, color="black", lw=0.8, ls=":")
    axes.set_ylim(len(lines) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.locator_params(axis="x", nbins=5)


def _curves(
    axes: Axes, lines: list[pd.DataFrame], own: list[pd.DataFrame], prefix: str, along: str, animals: Animals
) -> None:
    for line, each in zip(lines, own, strict=True):
        effect, low, high = (
            line[prefix + name].astype(float) for name in ("effect", "effect_low", "effect_high")
        )
        axes.fill_between(line[along], low, high, color="0.85", lw=0)
        axes.plot(line[along], effect, color="black", zorder=5)
        for name, curve in each.groupby("subject_id"):
            style: dict[str, Any] = animals.style(str(name)) | {"markersize": 3, "markeredgewidth": 0}
            axes.plot(curve[along], curve[f"{prefix}effect"].astype(float), linestyle="", **style)
    axes.axhline(0, color="black", lw=0.8, ls=":")
    axes.set_xlabel(along)


def _is_text(column: pd.Series) -> bool:
    return all(isinstance(value, str) for value in column)


def _plain(text: str) -> str:
    return text.replace("$", r"\$")
