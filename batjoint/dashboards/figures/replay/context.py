"""Replay against behaviour, across sessions (Forli et al. 2025, Figure 2)."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from batjoint.dashboards.figures.base import empty, figure, panels, say_empty
from batjoint.dashboards.figures.replay.events import METHOD_COLOURS, NO_REPLAYS
from batjoint.population.replay import context
from batjoint.population.replay import events as behaviour
from batjoint.schemas.replay.context import ReplayContext


def _bars(axes: Axes, table: pd.DataFrame, columns: dict[str, str], ylabel: str, why_empty: str) -> None:
    """A group of bars for each of `columns`, with one bar per method."""
    if not len(table) or table.reindex(columns=list(columns)).isna().all(axis=None):
        say_empty(axes, why_empty)
        return
    for place, (method, rows) in enumerate(table.groupby("method")):
        heights = rows.reindex(columns=list(columns)).astype(float).mean()
        axes.bar(
            np.arange(len(columns)) + 0.36 * (place - (table.method.nunique() - 1) / 2),
            heights,
            0.36,
            color=METHOD_COLOURS[method],
            label=method,
        )
    axes.set_xticks(range(len(columns)), list(columns.values()))
    axes.set_ylabel(ylabel)


def _wide(table: pd.DataFrame, by: str, value: str) -> pd.DataFrame:
    return table.pivot_table(value, "method", by).reset_index() if len(table) else table


@figure(ReplayContext, "experiment")
def replay_and_behaviour(query: Any) -> Figure:
    """Replay against behaviour.

    Significant replays by direction, time and place (above), and by how often, how recently and to what goal
    their path was flown (below).
    """
    directions = behaviour.replay_directions(query)
    if not len(directions):
        return empty(NO_REPLAYS)
    canvas, axes = panels(2, 4, (3.0, 2.7))
    direction, rate, remote, proximal, frequency, recency, reward, legend = axes.flat
    ways, share = {"forward": "forward", "reverse": "reverse"}, "Share of replays"
    _bars(direction, directions, {"forward_fraction": "forward", "reverse_fraction": "reverse"}, share, "")
    rests = {"near_flight_per_min": "near flight", "long_rest_per_min": "long rest"}
    _bars(rate, context.replay_rates(query), rests, "Replays per minute and path", "No long rest")
    remote_table = _wide(context.remote_replays(query), "direction", "median_remote_fraction")
    _bars(remote, remote_table, ways, "Share that are remote", "The animal was not seen")
    near = _wide(
        context.proximal_replays(query, distances_m=[1.0], lags_s=[30.0]), "direction", "proximal_fraction"
    )
    _bars(proximal, near, ways, "Share within 1 m and 30 s", "The animal was not seen")
    ranks = {
        f"replay_fraction_{rank}": name for rank, name in enumerate(("most flown", "second", "third"), 1)
    }
    _bars(
        frequency,
        behaviour.replay_by_frequency(query),
        ranks,
        share,
        "No day has three paths\nwith 15 replays each",
    )
    relations, recent = (
        {name: name for name in ("previous", "next", "other")},
        context.replay_by_recency(query),
    )
    _bars(
        recency,
        _wide(recent, "relation", "replay_fraction"),
        relations,
        f"{share} (line: chance)",
        "No day has two paths\nwith 11 replays each",
    )
    if len(recent):
        recency.plot(
            recent.groupby("relation").chance_fraction.mean()[list(relations)].to_numpy(), "k_", ms=36
        )
    rewards = behaviour.replay_by_reward(query)
    goals = {"feeder_fraction": "to a feeder", "perch_fraction": "to a perch"}
    _bars(
        reward,
        rewards[rewards.direction == "all"],
        goals,
        f"{share} per path",
        "No day has paths to both\na feeder and a perch",
    )
    legend.set_axis_off()
    legend.legend(*direction.get_legend_handles_labels(), frameon=False, loc="center", title="Method")
    return canvas
