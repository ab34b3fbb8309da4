"""The LFP's cycles across sessions."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from batjoint.analysis.stats.inference import signed_rank_p, t_test_p
from batjoint.population.base import DAY, per_group, summary
from batjoint.population.rhythms.cells import ANALYSIS, rows_of
from batjoint.schemas.rhythms.lfp_cycles import LfpCycle


@summary(LfpCycle)
def lfp_rhythms(restriction: Any = None) -> pd.DataFrame:
    """The LFP over sessions: rhythms, steadiness of cycles, power in flight, and frequency against speed.

    Power is compared by a signed-rank test, and frequency at high and low speed by a paired t-test.
    """
    columns: Sequence[str] = (
        "peak_hz",
        "flight_power_uv2",
        "rest_power_uv2",
        "slow_frequency_hz",
        "fast_frequency_hz",
    )
    days = rows_of(LfpCycle & "n_cycles > 0", restriction, *columns).astype(dict.fromkeys(columns, float))
    steady = LfpCycle.Variability & {"band_id": 1} & days[DAY].to_dict("records")
    return per_group(
        days.merge(steady.frame("is_significant"), how="left"),
        lambda group: {
            "n_sessions": len(group),
            "n_rhythmic": group.peak_hz.notna().sum(),
            "median_peak_hz": group.peak_hz.dropna().median(),
            "n_steady": group.is_significant.eq(True).sum(),
            "flight_power_ratio": (group.flight_power_uv2 / group.rest_power_uv2).dropna().median(),
            "power_p_value": signed_rank_p(group.flight_power_uv2 - group.rest_power_uv2),
            "speed_change_hz": (group.fast_frequency_hz - group.slow_frequency_hz).mean(),
            "speed_p_value": t_test_p((group.fast_frequency_hz - group.slow_frequency_hz).dropna()),
        },
        ANALYSIS,
    )
