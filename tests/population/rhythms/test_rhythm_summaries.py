"""The pooled tests of rhythms and sweeps, on constructed rows with a planted effect and without one."""

from math import tau

import numpy as np
import pandas as pd
import pytest

from batjoint.analysis.rhythms.autocorrelogram_tests import Rhythmicity
from batjoint.analysis.rhythms.oscillation_parameters import OscillationParams
from batjoint.analysis.rhythms.phase import PhaseReference
from batjoint.dashboards.figures.rhythms.spectrograms import spectrogram
from batjoint.population.rhythms import lfp_controls, oscillation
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
