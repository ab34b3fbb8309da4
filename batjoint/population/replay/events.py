"""Replay against behaviour, across sessions (Forli et al. 2025, Figure 2 and Extended Data Figure 5).

Each replay counts once per method, on its best path. `verdict` is `is_significant`, `meets_published` or
`both`, and `restriction` chooses sessions and analyses.
"""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from batjoint.analysis.stats.inference import signed_rank_p
from batjoint.errors import InputError, did_you_mean
from batjoint.population.base import DAY, STUDY, of_days, per_group, summary
from batjoint.schemas.behaviour.paths import FlightPath
from batjoint.schemas.replay.context import ReplayContext
from batjoint.schemas.replay.events import VERDICTS, Replay

GROUP = [*STUDY, "method"]
SEARCH = [*DAY, "method", "path_id"]


def replays(restriction: Any = None, verdict: str = "is_significant", step: Any = Replay) -> pd.DataFrame:
    """One row for each replay; with its context if `step` is `ReplayContext`."""
    conditions = {name: name for name in VERDICTS} | {"both": " and ".join(VERDICTS)}
    if verdict not in conditions:
        raise InputError(f'There is no verdict "{verdict}".{did_you_mean(verdict, conditions)}')
    events = Replay.Event * ReplayContext.Event if step is ReplayContext else Replay.Event
    return of_days(events & "is_best" & conditions[verdict], step, restriction)


def searched_paths(
    restriction: Any, events: pd.DataFrame, step: Any = Replay, **counts: pd.Series
) -> pd.DataFrame:
    """Each path that a method searched, with `n_replays` of `events` and the sum of each of `counts`."""
    described = FlightPath.Path.proj("n_flights", "length_m", "flight_duration_s", "ends_at_feeder")
    paths = of_days((Replay.Path & "reason is null").proj() * described, step, restriction)
    totals = events[SEARCH].assign(n_replays=1, **counts).groupby(SEARCH, as_index=False).sum()
    return paths.merge(totals, how="left").fillna(dict.fromkeys(["n_replays", *counts], 0))


@summary(Replay)
def replay_directions(restriction: Any = None, verdict: str = "is_significant") -> pd.DataFrame:
    """Forward and reverse replays, with their duration and the share of cells that take part."""
    return compare_directions(replays(restriction, verdict))


def compare_directions(rows: pd.DataFrame) -> pd.DataFrame:
    """`replay_directions` of these replays."""

    def describe(events: pd.DataFrame) -> dict[str, Any]:
        n_forward = int((events.direction == "forward").sum())
        return {
            "n_sessions": len(events[DAY].drop_duplicates()),
            "n_replays": len(events),
            "forward_fraction": n_forward / len(events),
            "reverse_fraction": 1 - n_forward / len(events),
            "p_value": scipy.stats.binomtest(n_forward, len(events)).pvalue,
            "median_duration_s": events.duration_s.median(),
            "median_active_fraction": events.active_fraction.median(),
        }

    return per_group(rows, describe, GROUP)


@summary(Replay)
def replay_by_frequency(
    restriction: Any = None, verdict: str = "is_significant", min_replays: int = 15, n_ranks: int = 3
) -> pd.DataFrame:
    """Are the paths flown most replayed most? Shares of flights and of replays by a path's rank.

    It takes the sessions with `n_ranks` paths replayed `min_replays` times, and tests first against last rank.
    """
    return compare_frequency(searched_paths(restriction, replays(restriction, verdict)), min_replays, n_ranks)


def compare_frequency(paths: pd.DataFrame, min_replays: int, n_ranks: int) -> pd.DataFrame:
    """`replay_by_frequency` of these paths."""
    paths = paths[paths.n_replays >= min_replays].sort_values("path_id")
    day = paths.groupby([*DAY, "method"])
    paths = paths.assign(
        flight_rank=day.cumcount() + 1,
        flight_fraction=paths.n_flights / day.n_flights.transform("sum"),
        replay_fraction=paths.n_replays / day.n_replays.transform("sum"),
    )[day.path_id.transform("size") >= n_ranks]

    def describe(ranked: pd.DataFrame) -> dict[str, Any]:
        shares = ranked.pivot(index=DAY, columns="flight_rank", values=["flight_fraction", "replay_fraction"])
        row: dict[str, Any] = {"n_sessions": len(shares)}
        for name in ("flight", "replay"):
            share = shares[f"{name}_fraction"]
            row |= {f"{name}_fraction_{rank}": share[rank].median() for rank in range(1, n_ranks + 1)}
            row[f"{name}_p_value"] = signed_rank_p(share[1] - share[n_ranks])
        return row

    return per_group(paths, describe, GROUP)


@summary(Replay)
def replay_by_reward(restriction: Any = None, verdict: str = "is_significant") -> pd.DataFrame:
    """Are flights to a feeder replayed more than flights to a perch? Shares of a session's replays per path."""
    events = replays(restriction, verdict)
    counts = {name: (events.direction == name).astype(int) for name in ("forward", "reverse")}
    return compare_reward(searched_paths(restriction, events, **counts))


def compare_reward(paths: pd.DataFrame) -> pd.DataFrame:
    """`replay_by_reward` of these paths, which count their replays in all and by direction."""
    paths = paths.dropna(subset="ends_at_feeder").rename(columns={"n_replays": "all"})
    paths = paths.melt(
        [*SEARCH, "experiment_id", "ends_at_feeder"], ["all", "forward", "reverse"], "direction", "n_replays"
    )
    total = paths.groupby([*DAY, "method", "direction"]).n_replays.transform("sum")
    paths = paths.assign(share=paths.n_replays / total.replace(0, np.nan)).dropna(subset="share")

    def describe(rows: pd.DataFrame) -> dict[str, Any]:
        to_feeder = rows.ends_at_feeder.astype(bool)
        pairs = pd.DataFrame(
            {
                "feeder": rows[to_feeder].groupby(DAY).share.mean(),
                "perch": rows[~to_feeder].groupby(DAY).share.mean(),
            }
        ).dropna()
        return {
            "n_sessions": len(pairs),
            "feeder_fraction": pairs.feeder.median(),
            "perch_fraction": pairs.perch.median(),
            "p_value": signed_rank_p(pairs.feeder - pairs.perch),
        }

    return per_group(paths, describe, [*GROUP, "direction"])
