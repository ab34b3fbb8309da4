"""Replay against behaviour, across sessions (Forli et al. 2025, Figure 2 and Extended Data Figure 5).

Each replay counts once per method, on its best path. `verdict` is `is_significant`, `meets_published` or
`both`, and `restriction` chooses sessions and analyses.

False replays fall wherever the candidates do: in long rest, on paths with many cells, far from the animal. So a
test takes each day's `false_fraction` of replays to be spread as its candidates are, and only the rest to be real.
"""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from batjoint.analysis.stats.hierarchy import evidence
from batjoint.analysis.stats.inference import signed_rank_p
from batjoint.errors import InputError, did_you_mean
from batjoint.population.base import DAY, STUDY, of_days, per_group, summary
from batjoint.schemas.behaviour.paths import FlightPath
from batjoint.schemas.replay.context import ReplayContext
from batjoint.schemas.replay.events import VERDICTS, Replay

GROUP = [*STUDY, "method"]
NO_REAL_DAY = "no day is known to hold more replay than chance"
METHOD_DAY = [*DAY, "method"]
SEARCH = [*METHOD_DAY, "path_id"]


def replays(restriction: Any = None, verdict: str = "is_significant", step: Any = Replay) -> pd.DataFrame:
    """One row for each replay; with its context if `step` is `ReplayContext`.

    Of its day and method it has `exceeds_chance`, `expected_false_fraction`, and `false_fraction`, which is 1 on
    a day that does not exceed chance. They are NaN for results of the first method.
    """
    conditions = {name: name for name in VERDICTS} | {"both": " and ".join(VERDICTS)}
    if verdict not in conditions:
        raise InputError(f'There is no verdict "{verdict}".{did_you_mean(verdict, conditions)}')
    query = Replay.Event * ReplayContext.Event if step is ReplayContext else Replay.Event
    events = of_days(query & "is_best" & conditions[verdict], step, restriction)
    day = events[METHOD_DAY].merge(of_days(Replay.Chance, step, restriction), how="left")
    n_real = (day.n_replays - day.n_expected_false).astype(float)
    expected = (1 - n_real / day.groupby(METHOD_DAY).method.transform("size")).clip(0, 1)
    exceeds = day.exceeds_chance.astype(float)
    return events.assign(
        exceeds_chance=exceeds,
        expected_false_fraction=expected,
        false_fraction=expected.mask(exceeds == 0, 1),
    )


def mixed(rows: pd.DataFrame, if_false: Any, if_real: Any) -> pd.Series:
    """What a share would be by chance, given what it would be among the false replays and among the real."""
    return rows.false_fraction * if_false + (1 - rows.false_fraction) * if_real


def tally(events: pd.DataFrame) -> dict[str, Any]:
    """The number of these replays, and how many of them are expected to be false."""
    return {"n_replays": len(events), "n_expected_false": events.expected_false_fraction.sum(skipna=False)}


def searched_paths(
    restriction: Any, events: pd.DataFrame, step: Any = Replay, **counts: pd.Series
) -> pd.DataFrame:
    """Each path that a method searched, with `n_replays` of `events` and the sum of each of `counts`."""
    described = FlightPath.Path.proj("n_flights", "length_m", "flight_duration_s", "ends_at_feeder")
    searched = (Replay.Path & "reason is null").proj("n_expected_false")
    paths = of_days(searched * described, step, restriction).astype({"n_expected_false": float})
    totals = events[SEARCH].assign(n_replays=1, **counts).groupby(SEARCH, as_index=False).sum()
    days = events[[*METHOD_DAY, "false_fraction"]].drop_duplicates()
    paths = paths.merge(totals, how="left").merge(days, how="left")
    return paths.fillna(dict.fromkeys(["n_replays", *counts], 0))


def _shares(paths: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Each path's `share` of its group's replays, its `chance_share` of the false ones, and its `real_share`."""
    counts = paths[["n_replays", "n_expected_false"]]
    shares = counts / paths.groupby(by)[list(counts)].transform("sum").replace(0, np.nan)
    share, chance = shares.n_replays, shares.n_expected_false
    return paths.assign(share=share, chance_share=chance, real_share=share - paths.false_fraction * chance)


@summary(Replay, effects={"": "replays less those expected by chance, as a share of the two together"})
def replay_counts(restriction: Any = None) -> pd.DataFrame:
    """Is there more replay than chance gives? Significant replays beside the expected number of false ones.

    The test is one-sided. The expected number is that of a day on which no candidate has any order.
    """
    return compare_counts(of_days(Replay.Chance, Replay, restriction))


def compare_counts(rows: pd.DataFrame) -> pd.DataFrame:
    """`replay_counts` of these days."""

    def describe(days: pd.DataFrame) -> dict[str, Any]:
        total = (days.n_replays + days.n_expected_false).replace(0, np.nan)
        excess = (days.n_replays - days.n_expected_false) / total
        return {
            "n_replays": days.n_replays.sum(),
            "n_expected_false": days.n_expected_false.sum(),
            "n_sessions_over_chance": days.exceeds_chance.sum(),
            **evidence(days, excess, weight=total, tail="greater"),
        }

    return per_group(rows, describe, GROUP)


@summary(Replay, effects={"": "share of replays that are forward, less one half"})
def replay_directions(restriction: Any = None, verdict: str = "is_significant") -> pd.DataFrame:
    """Forward and reverse replays, with their duration and the share of cells that take part."""
    return compare_directions(replays(restriction, verdict))


def compare_directions(rows: pd.DataFrame) -> pd.DataFrame:
    """`replay_directions` of these replays."""

    def describe(events: pd.DataFrame) -> dict[str, Any]:
        n_forward = int((events.direction == "forward").sum())
        return {
            **tally(events),
            "forward_fraction": n_forward / len(events),
            "reverse_fraction": 1 - n_forward / len(events),
            "published_p_value": scipy.stats.binomtest(n_forward, len(events)).pvalue,
            "median_duration_s": events.duration_s.median(),
            "median_active_fraction": events.active_fraction.median(),
            **evidence(events, events.direction == "forward", chance=0.5, weight=1),
        }

    return per_group(rows, describe, GROUP)


@summary(
    Replay,
    effects={
        "": "share of replays on the path flown most, less that on the last rank; false replays taken out",
        "flight_": "share of flights on the path flown most, less that on the last rank",
    },
)
def replay_by_frequency(
    restriction: Any = None, verdict: str = "is_significant", min_replays: int = 15, n_ranks: int = 3
) -> pd.DataFrame:
    """Are the paths flown most replayed most? Shares of flights and of replays by a path's rank.

    It takes the sessions with `n_ranks` paths replayed `min_replays` times, and tests first against last rank.
    `replay_p_value` is `p_value`. The shares of flights differ by construction, unless the paths are flown alike.
    """
    return compare_frequency(searched_paths(restriction, replays(restriction, verdict)), min_replays, n_ranks)


def compare_frequency(paths: pd.DataFrame, min_replays: int, n_ranks: int) -> pd.DataFrame:
    """`replay_by_frequency` of these paths."""
    paths = _shares(paths[paths.n_replays >= min_replays].sort_values("path_id"), METHOD_DAY)
    day = paths.groupby(METHOD_DAY)
    paths = paths.assign(
        flight_rank=day.cumcount() + 1, flown_share=paths.n_flights / day.n_flights.transform("sum")
    )[day.path_id.transform("size") >= n_ranks]
    columns = {"flight": "flown_share", "replay": "share", "chance": "chance_share"}

    def describe(ranked: pd.DataFrame) -> dict[str, Any]:
        shares = ranked.pivot(index=DAY, columns="flight_rank", values=[*columns.values(), "real_share"])
        shares = shares.astype(float)
        gaps = (shares.xs(1, axis=1, level=1) - shares.xs(n_ranks, axis=1, level=1)).reset_index()
        row = {
            f"{name}_fraction_{rank}": shares[column, rank].dropna().median()
            for name, column in columns.items()
            for rank in range(1, n_ranks + 1)
        }
        test = evidence(gaps, "real_share")
        return {
            **row,
            "published_p_value": signed_rank_p(gaps.share),
            "published_replay_p_value": signed_rank_p(gaps.share),
            "published_flight_p_value": signed_rank_p(gaps.flown_share),
            "replay_p_value": test["p_value"],
            **test,
            **evidence(gaps, "flown_share", prefix="flight_"),
        }

    return per_group(paths, describe, GROUP)


@summary(
    Replay,
    effects={
        "": "share of replays per path to a feeder, less that per path to a perch; false replays taken out"
    },
)
def replay_by_reward(restriction: Any = None, verdict: str = "is_significant") -> pd.DataFrame:
    """Are flights to a feeder replayed more than flights to a perch? Shares of a session's replays per path."""
    events = replays(restriction, verdict)
    counts = {name: (events.direction == name).astype(int) for name in ("forward", "reverse")}
    return compare_reward(searched_paths(restriction, events, **counts))


def compare_reward(paths: pd.DataFrame) -> pd.DataFrame:
    """`replay_by_reward` of these paths, which count their replays in all and by direction."""
    paths = paths.dropna(subset="ends_at_feeder").rename(columns={"n_replays": "all"})
    kept = [*SEARCH, "experiment_id", "ends_at_feeder", "n_expected_false", "false_fraction"]
    paths = paths.melt(kept, ["all", "forward", "reverse"], "direction", "n_replays")
    paths = _shares(paths, [*METHOD_DAY, "direction"]).dropna(subset="share")

    def describe(rows: pd.DataFrame) -> dict[str, Any]:
        to_feeder = rows.ends_at_feeder.astype(bool)
        feeder, perch = (
            rows[side].groupby(DAY)[["share", "chance_share", "real_share"]].mean().astype(float)
            for side in (to_feeder, ~to_feeder)
        )
        feeder, perch = feeder.align(perch, join="inner", axis=0)
        return {
            "feeder_fraction": feeder.share.median(),
            "perch_fraction": perch.share.median(),
            "chance_feeder_fraction": feeder.chance_share.dropna().median(),
            "chance_perch_fraction": perch.chance_share.dropna().median(),
            "published_p_value": signed_rank_p(feeder.share - perch.share),
            **evidence((feeder - perch).reset_index(), "real_share"),
        }

    return per_group(paths, describe, [*GROUP, "direction"])
