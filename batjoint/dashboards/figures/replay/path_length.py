"""Replays and fields against the length of a path (Forli et al. 2025, Figure 2g-i)."""

from typing import Any

from matplotlib.figure import Figure

from batjoint.dashboards.figures.base import empty, figure, panels, say_empty
from batjoint.dashboards.figures.replay.events import METHOD_COLOURS
from batjoint.population.replay import path_length as scaling
from batjoint.schemas.replay.events import Replay


@figure(Replay, "experiment")
def replay_and_length(query: Any) -> Figure:
    """Replay against the length of the path.

    Each point is the mean of one path's clear forward replays. On the right, pairs of cells in sequences.
    """
    paths, pairs = scaling.replays_by_path(query), scaling.replay_pair_timing(query)
    if not len(paths):
        return empty("no clear forward replays")
    canvas, ((duration, speed, timing),) = panels(1, 3)
    for panel, column, label in (
        (duration, "duration_s", "Replay duration (s)"),
        (speed, "speed_mps", "Replay speed (m/s)"),
    ):
        for method, rows in paths.groupby("method"):
            panel.plot(rows.length_m, rows[column], "o", color=METHOD_COLOURS[method], label=method)
        panel.update_datalim([(0, 0)])
        panel.set(xlabel="Path length (m)", ylabel=label, xlim=(0, None), ylim=(0, None))
    duration.legend(frameon=False, loc="lower left")
    if len(pairs):
        timing.errorbar(
            pairs.distance_m,
            pairs.mean_interval_s,
            pairs.sem_s,
            fmt="o-",
            ms=3,
            color=METHOD_COLOURS["sequence"],
        )
        timing.set(xlabel="Distance between fields (m)", ylabel="Time between first spikes (s)")
    else:
        say_empty(timing, "No clear forward sequences")
    return canvas
