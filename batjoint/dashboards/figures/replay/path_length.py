"""Replays and fields against the length of a path (Forli et al. 2025, Figure 2g-i)."""

from typing import Any

from matplotlib.figure import Figure

from batjoint.dashboards.figures.animals import Animals
from batjoint.dashboards.figures.base import empty, figure, panels, say_empty
from batjoint.dashboards.figures.replay.events import METHOD_COLOURS
from batjoint.dashboards.figures.replay.verdicts import title_with_tests
from batjoint.population.replay import path_length as scaling
from batjoint.schemas.replay.events import Replay


@figure(Replay, "experiment")
def replay_and_length(query: Any) -> Figure:
    """Replay against the length of the path.

    Each point is the median of one path's clear forward replays, marked by animal: filled for sequences, and open
    for decoding. The tests are of the slope within days. On the right, pairs of cells in sequences.
    """
    paths, pairs = scaling.replays_by_path(query), scaling.replay_pair_timing(query)
    if not len(paths):
        return empty("no clear forward replays")
    canvas, ((duration, speed, timing),) = panels(1, 3, (3.4, 3.2))
    animals, tests = (
        Animals(paths.subject_id),
        scaling.compare_replay_lengths(paths, ["duration_s", "speed_mps"]),
    )
    for panel, column, label in (
        (duration, "duration_s", "Replay duration (s)"),
        (speed, "speed_mps", "Replay speed (m/s)"),
    ):
        for (method, name), rows in paths.groupby(["method", "subject_id"]):
            style = animals.style(name)
            style |= (
                {"markerfacecolor": "none", "markeredgecolor": style["color"]} if method == "decoded" else {}
            )
            panel.plot(rows.length_m, rows[column], linestyle="", **style)
        title_with_tests(panel, tests[tests.measure == column])
        panel.update_datalim([(0, 0)])
        panel.set(xlabel="Path length (m)", ylabel=label, xlim=(0, None), ylim=(0, None))
    animals.name(duration)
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
