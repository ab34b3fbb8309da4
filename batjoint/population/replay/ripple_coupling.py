"""Replays and firing around ripples, across sessions (Forli et al. 2025, Figure 1g and Extended Data 3)."""

from typing import Any

import pandas as pd

from batjoint.analysis.stats.inference import signed_rank_p
from batjoint.errors import InputError, did_you_mean
from batjoint.population.base import STUDY, of_days, per_group, summary
from batjoint.population.replay.events import GROUP
from batjoint.schemas.replay.events import VERDICTS
from batjoint.schemas.replay.ripple_coupling import RippleFiring, RippleReplay


@summary(RippleReplay)
def ripples_around_replays(restriction: Any = None, verdict: str = "is_significant") -> pd.DataFrame:
    """The mean cross-correlogram of sessions: the ripple rate at each lag from the middle of a replay."""
    if verdict not in VERDICTS:
        raise InputError(f'There is no verdict "{verdict}".{did_you_mean(verdict, VERDICTS)}')

    def describe(days: pd.DataFrame) -> dict[str, Any]:
        rate_hz = days.ripple_rate_hz
        return {"n_sessions": len(days), "ripple_rate_hz": rate_hz.mean(), "sem_hz": rate_hz.sem()}

    days = of_days(
        RippleReplay.Correlogram & {"verdict": verdict} & "reason is null", RippleReplay, restriction
    )
    bins = days.explode(["lag_s", "ripple_rate_hz"]).astype({"lag_s": float, "ripple_rate_hz": float})
    return per_group(bins.dropna(subset="ripple_rate_hz"), describe, [*GROUP, "lag_s"])


@summary(RippleFiring)
def firing_around_ripples(restriction: Any = None) -> pd.DataFrame:
    """The mean rate per unit at each lag from a ripple, with sessions tested against their rate at rest."""
    bins = of_days(RippleFiring.Bin * RippleFiring.proj("rest_rate_hz"), RippleFiring, restriction)
    return compare_firing(bins.dropna(subset="rate_hz"))


def compare_firing(rows: pd.DataFrame) -> pd.DataFrame:
    """`firing_around_ripples` of these sessions' bins."""

    def describe(days: pd.DataFrame) -> dict[str, Any]:
        return {
            "n_sessions": len(days),
            "rate_hz": days.rate_hz.mean(),
            "sem_hz": days.rate_hz.sem(),
            "rest_rate_hz": days.rest_rate_hz.mean(),
            "p_value": signed_rank_p(days.rate_hz - days.rest_rate_hz),
        }

    return per_group(rows, describe, [*STUDY, "lag_s"])
