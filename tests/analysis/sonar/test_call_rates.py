import numpy as np
import pytest

from batjoint.analysis.sonar import call_rates
from batjoint.timeseries import Intervals

PARAMS = call_rates.CallRateParams(max_lag_s=1, bin_s=0.5, n_phase_bins=2)
START_S = np.array([10.0, 20.0, 30.0])
CALL_S = (START_S[:, None] + np.arange(0.025, 1, 0.05)).ravel()  # 20 Hz for the first second


def test_the_rate_steps_up_at_take_off():
    row = call_rates.around(CALL_S, START_S, Intervals(0, 40), PARAMS)
    assert row["rates_hz"] == pytest.approx([0, 0, 10, 20, 10]) and row["event_rate_hz"] == 10


def test_time_without_audio_is_not_counted_as_silence():
    row = call_rates.around(CALL_S, START_S, Intervals([9.75, 19.75], [10.75, 25]), PARAMS)
    assert row["n_events"] == 2
    assert row["rates_hz"] == pytest.approx([np.nan, np.nan, 10, 20, 10], nan_ok=True)


def test_the_rate_follows_the_phase_of_a_flight():
    row = call_rates.along(CALL_S, START_S, START_S + 2, Intervals(-np.inf, 25) & Intervals(0, 40), PARAMS)
    assert row["n_recorded_flights"] == 2 and row["rates_hz"] == pytest.approx([20, 0])


def test_random_times_fill_intervals_by_their_length():
    during = Intervals([0, 10], [1, 13])
    index = during.index(call_rates.random_times(during, 4000, np.random.default_rng(0)))
    assert np.bincount(index) / 4000 == pytest.approx([0.25, 0.75], abs=0.03)
