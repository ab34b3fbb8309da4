"""Replays and firing around ripples, across sessions (Forli et al. 2025, Figure 1g and Extended Data 3)."""

from typing import Any

import numpy as np
import pandas as pd

from batjoint.analysis.stats.hierarchy import evidence
from batjoint.analysis.stats.inference import signed_rank_p
from batjoint.errors import InputError, did_you_mean
from batjoint.population.base import DAY, STUDY, of_days, per_group, summary
from batjoint.population.replay.events import GROUP, NO_REAL_DAY
from batjoint.schemas.replay.events import VERDICTS, Replay
from batjoint.schemas.replay.ripple_coupling import RippleFiring, RippleReplay


def _correlograms(restriction: Any, verdict: str) -> pd.DataFrame:
    if verdict not in VERDICTS:
        raise InputError(f'There is no verdict "{verdict}".{did_you_mean(verdict, VERDICTS)}')
    tested = RippleReplay.Correlogram & {"verdict": verdict} & "reason is null"
    return of_days(tested, RippleReplay, restriction)


@summary(RippleReplay, effects={"": "share of replays that hold a ripple, less that with the ripples moved"})
def replays_with_ripples(restriction: Any = None, verdict: str = "is_significant") -> pd.DataFrame:
    """Do replays come with ripples? The share that hold one, beside chance.

    Only days that exceed chance are tested, since bursts without order come with ripples too.
    """

    def describe(days: pd.DataFrame) -> dict[str, Any]:
        real = days[days.exceeds_chance.eq(True)]
        return {
            "n_replays": days.n_replays.sum(),
            "with_ripple_fraction": days.with_ripple_fraction.mean(),
            "chance_fraction": days.chance_fraction.mean(),
            **evidence(real, "with_ripple_fraction", chance="chance_fraction", weight="n_replays"),
            **({} if len(real) else {"reason": NO_REAL_DAY}),
        }

    chance = of_days(Replay.Chance.proj("exceeds_chance"), RippleReplay, restriction)
    return per_group(_correlograms(restriction, verdict).merge(chance, how="left"), describe, GROUP)


@summary(RippleReplay)
def ripples_around_replays(restriction: Any = None, verdict: str = "is_significant") -> pd.DataFrame:
    """The mean cross-correlogram of sessions: the ripple rate at each lag from the middle of a replay."""

    def describe(days: pd.DataFrame) -> dict[str, Any]:
        rate_hz = days.ripple_rate_hz
        return {"n_sessions": len(days), "ripple_rate_hz": rate_hz.mean(), "sem_hz": rate_hz.sem()}

    return per_group(correlogram_bins(restriction, verdict), describe, [*GROUP, "lag_s"])


def correlogram_bins(restriction: Any = None, verdict: str = "is_significant") -> pd.DataFrame:
    """Each day's ripple rate at each lag from a replay."""
    bins = _correlograms(restriction, verdict).explode(["lag_s", "ripple_rate_hz"], ignore_index=True)
    return bins.astype({"lag_s": float, "ripple_rate_hz": float}).dropna(subset="ripple_rate_hz")


def firing_bins(restriction: Any = None) -> pd.DataFrame:
    """Each day's mean rate per unit at each lag from a ripple."""
    bins = of_days(RippleFiring.Bin * RippleFiring.proj("rest_rate_hz"), RippleFiring, restriction)
    return bins.dropna(subset="rate_hz")


def baseline_hz(bins: pd.DataFrame, rate: str, by: list[str] = DAY) -> pd.Series:
    """For each bin, its day's mean rate over the outer half of the lags. It shares the day's slow changes."""
    days, lag_s = [bins[name] for name in by], bins.lag_s.astype(float).abs()
    is_outer = lag_s > lag_s.groupby(days).transform("max") / 2
    return bins[rate].astype(float).where(is_outer).groupby(days).transform("mean")


@summary(RippleFiring, effects={"": "rate less the baseline, as a share of the rate at rest"}, along="lag_s")
def firing_around_ripples(restriction: Any = None) -> pd.DataFrame:
    """The mean rate per unit at each lag from a ripple, tested against the outer half of the lags.

    The main test is the row at lag 0. The p-values are not corrected for the number of lags.
    """
    return compare_firing(firing_bins(restriction))


def compare_firing(rows: pd.DataFrame) -> pd.DataFrame:
    """`firing_around_ripples` of these sessions' bins."""

    def describe(days: pd.DataFrame) -> dict[str, Any]:
        return {
            "rate_hz": days.rate_hz.mean(),
            "sem_hz": days.rate_hz.sem(),
            "rest_rate_hz": days.rest_rate_hz.mean(),
            "baseline_rate_hz": days.baseline_hz.mean(),
            "published_p_value": signed_rank_p(days.rate_hz - days.rest_rate_hz),
            **evidence(days, (days.rate_hz - days.baseline_hz) / days.rest_rate_hz.replace(0, np.nan)),
        }

    return per_group(rows.assign(baseline_hz=baseline_hz(rows, "rate_hz")), describe, [*STUDY, "lag_s"])
