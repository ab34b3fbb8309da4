"""Calls against the range of objects, across sessions (Kothari et al. 2018)."""

from typing import Any

import numpy as np
import pandas as pd

from batjoint.population.base import per_group, summary
from batjoint.population.sonar.comparisons import ANALYSIS, by_session
from batjoint.schemas.sonar.echoes import EchoEvent
from batjoint.schemas.sonar.vocalizations import Vocalization


@summary(EchoEvent)
def calls_by_range(restriction: Any = None, bin_m: float = 0.25) -> pd.DataFrame:
    """Call duration, call interval and the share of calls in sound groups, by the range of the first echo."""
    first = (EchoEvent.Echo & {"arrival_order": 1}).proj("range_m")
    calls = by_session(
        first * Vocalization.Call().proj("duration_s", "interval_s", "in_sound_group"), restriction
    )
    calls["range_m"] = (np.floor(calls.range_m / bin_m) + 0.5) * bin_m

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        return {
            "n_calls": len(group),
            "median_duration_s": group.duration_s.median(),
            "median_interval_s": group.interval_s.median(),
            "sound_group_fraction": group.in_sound_group.mean(),
        }

    return per_group(calls, describe, [*ANALYSIS, "range_m"])
