"""The LFP's cycles across sessions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from batjoint.analysis.stats.hierarchy import evidence
from batjoint.analysis.stats.inference import signed_rank_p, t_test_p
from batjoint.population.base import DAY, per_group, summary
from batjoint.population.rhythms.cells import ANALYSIS, rows_of
from batjoint.schemas.rhythms.lfp_cycles import LfpCycle

EFFECTS = {
    "": "power in flight over that at rest (dB)",
    "speed_": "frequency at high speed, less that at low speed (Hz)",
}


@summary(LfpCycle, effects=EFFECTS)
def lfp_rhythms(restriction: Any = None) -> pd.DataFrame:
    """The LFP over sessions: rhythms, steadiness of cycles, power in flight, and frequency against speed.

    The main test compares the power, and `speed_` the frequency at high and low speed. The papers' signed-rank
    test and paired t-test, which pool the days, stand beside them.
    """
    columns: Sequence[str] = (
        "peak_hz",
        "flight_power_uv2",
        "rest_power_uv2",
        "slow_frequency_hz",
        "fast_frequency_hz",
    )
    days = rows_of(LfpCycle & "n_cycles > 0", restriction, "parameters", *columns)
    steady = LfpCycle.Variability & {"band_id": 1} & days[DAY].to_dict("records")
    days = days.astype(dict.fromkeys(columns, float)).merge(steady.frame("is_significant"), how="left")
    days["alpha"] = [parameters["alpha"] for parameters in days.parameters]
    return per_group(days, compare_days, ANALYSIS)


def compare_days(days: pd.DataFrame) -> dict[str, Any]:
    ratio, change_hz = (
        days.flight_power_uv2 / days.rest_power_uv2,
        days.fast_frequency_hz - days.slow_frequency_hz,
    )
    power = evidence(days, 10 * np.log10(ratio.where((ratio > 0) & np.isfinite(ratio))))
    return {
        "n_lfp_sessions": len(days),
        "n_rhythmic": days.peak_hz.notna().sum(),
        "median_peak_hz": days.peak_hz.dropna().median(),
        "n_steady": days.is_significant.eq(True).sum(),
        "chance_n_steady": days.alpha[days.is_significant.notna()].sum(),
        "flight_power_ratio": ratio.dropna().median(),
        "power_p_value": power["p_value"],
        "published_power_p_value": signed_rank_p(days.flight_power_uv2 - days.rest_power_uv2),
        "speed_change_hz": change_hz.mean(),
        "published_speed_p_value": t_test_p(change_hz),
        **power,
        **evidence(days, change_hz, prefix="speed_"),
    }
