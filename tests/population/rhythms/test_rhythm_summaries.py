"""The pooled tests of rhythms and sweeps, on constructed rows with a planted effect and without one."""

from math import tau

import numpy as np
import pandas as pd
import pytest
import scipy

from batjoint.analysis.rhythms.autocorrelogram_tests import Rhythmicity
from batjoint.analysis.rhythms.oscillation_parameters import OscillationParams
from batjoint.analysis.rhythms.phase import PhaseReference
from batjoint.dashboards.figures.rhythms.spectrograms import spectrogram
from batjoint.population.rhythms import lfp_controls, oscillation, sweeps
from batjoint.timeseries import Intervals

DAY = {"subject_id": "bat", "session_id": "day", "analysis_id": "main"}
planted_or_not = pytest.mark.parametrize("is_planted", [True, False])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_the_two_tests_of_rhythm_are_counted_apart_and_poor_fits_left_out():
    cells = pd.DataFrame(
        {
            "is_fit_usable": [True, True, False],
            "has_fit_rhythm": [True, False, False],
            "has_spectral_rhythm": True,
        }
    )
    assert list(oscillation.published_rhythms(cells).values()) == [2, 1, 0.5, 3]
    none = cells.assign(has_fit_rhythm=False, has_spectral_rhythm=False)
    assert list(oscillation.published_rhythms(none).values()) == [2, 0, 0, 0]


@planted_or_not
def test_frequencies_that_covary_only_between_flights_do_not_within_them(rng, is_planted):
    flight = np.repeat(np.arange(40), 5)
    usual_hz, wobble_hz = rng.normal(8, 0.5, 40)[flight], rng.normal(0, 0.2, 200)
    sweep_hz = usual_hz + is_planted * wobble_hz + rng.normal(0, 0.2, 200)
    columns = {
        "flight_id": flight,
        "instant_frequency_hz": sweep_hz,
        "wingbeat_frequency_hz": usual_hz + wobble_hz,
    }
    found = sweeps.frequency_correlations(pd.DataFrame(DAY | columns))
    expected = scipy.stats.spearmanr(sweep_hz, usual_hz + wobble_hz)
    assert [found["spearman_rho"], found["spearman_p_value"]] == pytest.approx(
        list(expected), rel=1e-6, abs=0
    )
    assert found["within_r"] == pytest.approx(0.7 * is_planted, abs=0.2)
    assert (found["within_p_value"] < 0.01) == is_planted


def test_the_wing_beat_has_no_frequency_across_a_gap():
    beat = PhaseReference(np.array([0.0, 2]), np.array([0.0, 16]), Intervals([0, 1.05], [1, 2]))
    found = sweeps.mean_frequency_hz(beat, np.array([0.5, 0.95, 1.95]), np.array([0.6, 1.1, 2.1]))
    assert found == pytest.approx([8, np.nan, np.nan], nan_ok=True)


@planted_or_not
def test_pooling_days_is_averaging_all_their_cycles(rng, is_planted):
    sizes, bump_m = [100, 300, 900], 0.2 * is_planted * (np.arange(50) == 7)
    days = [rng.normal(bump_m, 1, (n, 50)) for n in sizes]
    curves = [
        [day.mean(0), scipy.stats.sem(day), np.zeros(50), np.full(50, len(day) ** -0.5)] for day in days
    ]
    found = sweeps.pooled_curves(pd.DataFrame({"n_cycles": sizes, "error_curves_m": curves}))
    assert found["error_m"] == pytest.approx(np.concatenate(days).mean(axis=0))
    assert found["standard_error_m"] == pytest.approx(scipy.stats.sem(np.concatenate(days)), rel=0.01)
    assert found["shifted_sd_m"] == pytest.approx(1300**-0.5)
    assert np.flatnonzero(found["shift_p_value"] < 1e-4).tolist() == [7] * is_planted


@planted_or_not
def test_only_a_cell_locked_to_phase_fires_later_in_long_cycles(rng, is_planted):
    duration_s = rng.choice([0.12, 0.36], 400)
    trough_s = 1000 + np.r_[0, np.cumsum(duration_s)]
    reference = PhaseReference(trough_s, np.arange(401.0), Intervals(trough_s[0], trough_s[-1]))
    spikes_s = trough_s[:-1] + (duration_s / 2 if is_planted else 0.06) + rng.normal(0, 0.01, 400)
    found = lfp_controls.peak_lags(spikes_s, reference, 0.2)
    assert found["short_lag_s"] == pytest.approx(0.06, abs=0.005)
    assert found["long_lag_s"] == pytest.approx(0.18 if is_planted else 0.06, abs=0.005)
    assert np.isnan(lfp_controls.peak_lags(spikes_s, reference, 1.0)["long_lag_s"])


@planted_or_not
def test_the_refit_reveals_a_rhythm_that_only_strong_cycles_have(rng, is_planted):
    whole, strong = Intervals(0, 1200), Intervals(0, 400)
    spikes_s = np.sort((rng.uniform(0, 1200, (600, 1)) + rng.normal(0, 0.3, (600, 30))).ravel())
    depth = is_planted * strong.contains(spikes_s)
    spikes_s = spikes_s[rng.random(len(spikes_s)) < (1 + depth * np.cos(tau * 8 * spikes_s)) / 2]
    before, after = (
        Rhythmicity(None, during, OscillationParams()).usable_fit_index(spikes_s)
        for during in (whole, strong)
    )
    assert after > before + 0.1 if is_planted else abs(after - before) < 0.1


def test_the_spectrogram_shows_a_bout_at_its_time_and_frequency(rng):
    at_s = np.arange(2500) / 250
    bout = (np.abs(at_s - 6) < 0.5) * 3 * np.sin(tau * 7 * at_s)
    frequency_hz, time_s, (planted, null) = spectrogram(
        rng.normal(size=2500) + np.array([bout, 0 * bout]), 250
    )
    row, column = np.unravel_index(planted.argmax(), planted.shape)
    assert (frequency_hz[row], time_s[column]) == pytest.approx((7, 6), abs=0.25)
    assert null.max() < planted.max() / 10
