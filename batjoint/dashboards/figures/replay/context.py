"""Replay against behaviour, across sessions (Forli et al. 2025, Figure 2)."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batjoint.dashboards.figures.animals import Animals
from batjoint.dashboards.figures.base import empty, figure, panels, say_empty
from batjoint.dashboards.figures.replay.events import METHOD_COLOURS, NO_REPLAYS
from batjoint.dashboards.figures.replay.verdicts import title_with_tests
from batjoint.population.base import SummaryFunction
from batjoint.population.replay import context
from batjoint.population.replay import events as behaviour
from batjoint.schemas.replay.context import ReplayContext

_WIDTH = 0.36
_WAYS, _RANKS = ("forward", "reverse"), ("most flown", "second", "third")
_SHARE, _UNSEEN = "Share of replays", "The animal was not seen"


class _Bar(NamedTuple):
    """A column of a summary, in the rows that match `where`. `chance` and `per` are columns or numbers."""

    label: str
    column: str
    chance: str | float = np.nan
    where: Mapping[str, Any] = {}
    per: str | float = 1

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        own = table[(table[list(self.where)] == list(self.where.values())).all(axis=1)]
        height, chance, per = (
            own[what].astype(float) if isinstance(what, str) else what
            for what in (self.column, self.chance, self.per)
        )
        return own.assign(height=height / per, chance=chance / per)


class _Panel(NamedTuple):
    summary: SummaryFunction
    bars: list[_Bar]
    ylabel: str
    why_empty: str
    options: Mapping[str, Any] = {}


def _panels() -> tuple[_Panel, ...]:
    return (
        _Panel(
            behaviour.replay_counts,
            [_Bar("all paths", "n_replays", "n_expected_false", per="n_sessions")],
            "Replays per day",
            "These results predate\nthe count of chance",
        ),
        _Panel(behaviour.replay_directions, [_Bar(way, f"{way}_fraction", 0.5) for way in _WAYS], _SHARE, ""),
        _Panel(
            context.replay_rates,
            [
                _Bar(name.replace("_", " "), f"{name}_per_min", f"chance_{name}_per_min")
                for name in ("near_flight", "long_rest")
            ],
            "Replays per minute and path",
            "No long rest",
        ),
        _Panel(
            context.remote_replays,
            [
                _Bar(way, "median_remote_fraction", "chance_remote_fraction", {"direction": way})
                for way in _WAYS
            ],
            "Share that are remote",
            _UNSEEN,
        ),
        _Panel(
            context.proximal_replays,
            [_Bar(way, "proximal_fraction", where={"direction": way}) for way in _WAYS],
            "Share within 1 m and 30 s",
            _UNSEEN,
            {"distances_m": [1.0], "lags_s": [30.0]},
        ),
        _Panel(
            behaviour.replay_by_frequency,
            [
                _Bar(name, f"replay_fraction_{rank}", f"chance_fraction_{rank}")
                for rank, name in enumerate(_RANKS, 1)
            ],
            _SHARE,
            "No day has three paths\nwith 15 replays each",
        ),
        _Panel(
            context.replay_by_recency,
            [
                _Bar(name, "replay_fraction", "chance_fraction", {"relation": name})
                for name in context.RELATIONS
            ],
            _SHARE,
            "No day has two paths\nwith 11 replays each",
        ),
        _Panel(
            behaviour.replay_by_reward,
            [
                _Bar(f"to a {goal}", f"{goal}_fraction", f"chance_{goal}_fraction", {"direction": "all"})
                for goal in ("feeder", "perch")
            ],
            f"{_SHARE} per path",
            "No day has paths to both\na feeder and a perch",
        ),
    )


def _draw(axes: Axes, panel: _Panel, query: Any, animals: Animals) -> None:
    """A group of bars for each of the panel's, with one bar per method."""
    table = panel.summary(query, **panel.options)
    shown = [bar.rows(table) for bar in panel.bars] if len(table) else []
    if not any(rows.height.notna().any() for rows in shown):
        say_empty(axes, panel.why_empty)
        return
    each, methods = panel.summary(query, per_animal=True, **panel.options), sorted(set(table.method))
    for place, (bar, rows) in enumerate(zip(panel.bars, shown, strict=True)):
        own = bar.rows(each)
        for method, row in rows.groupby("method")[["height", "chance"]].mean().iterrows():
            at = place + _WIDTH * (methods.index(method) - (len(methods) - 1) / 2)
            axes.bar(at, row.height, _WIDTH, color=METHOD_COLOURS[method], alpha=0.4, label=method)
            axes.plot(at + np.array([-0.5, 0.5]) * _WIDTH, [row.chance] * 2, "k", label="chance", zorder=5)
            animals.draw(axes, at, own[own.method == method].groupby("subject_id").height.mean())
    axes.set_xticks(range(len(shown)), [bar.label for bar in panel.bars])
    axes.set_ylabel(panel.ylabel)
    if "p_value" in table:
        title_with_tests(axes, table.loc[pd.concat(shown).index.unique()])


@figure(ReplayContext, "experiment")
def replay_and_behaviour(query: Any) -> Figure:
    """Replay against behaviour.

    Significant replays by number, direction, time and place (above), and by how near, how often, how recently
    and to what goal their path was flown (below). Points are animals. A black line is what false replays alone
    would give; for the previous and next flight, it is what replays dealt out at random would.
    """
    found = behaviour.replays(query)
    if not len(found):
        return empty(NO_REPLAYS)
    canvas, axes = panels(2, 4, (3.0, 3.1))
    animals = Animals(query.proj().frame().subject_id)
    for one, panel in zip(axes.flat, _panels(), strict=True):
        _draw(one, panel, query, animals)
    handles, labels = axes[0, 1].get_legend_handles_labels()
    marks = dict(zip(labels, handles, strict=True))
    canvas.legend(marks.values(), marks.keys(), frameon=False, loc="outside upper center", ncols=3)
    animals.name(axes[0, 1])
    return canvas
