"""The summaries of sweeps, on constructed rows with a planted effect and without one."""

import numpy as np
import pandas as pd
import pytest
import scipy

from batjoint.analysis.rhythms.phase import PhaseReference
from batjoint.analysis.rhythms.sweep_frequencies import mean_frequency_hz
from batjoint.population.rhythms import sweep_context, sweep_frequencies, sweeps
from batjoint.timeseries import Intervals

DAY = {"subject_id": "bat", "session_id": "day", "analysis_id": "main"}
planted_or_not = pytest.mark.parametrize("is_planted", [True, False])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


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
    found = sweep_frequencies.pooled_pairs(pd.DataFrame(DAY | columns))
    expected = scipy.stats.spearmanr(sweep_hz, usual_hz + wobble_hz)
    assert [found["published_spearman_rho"], found["published_spearman_p_value"]] == pytest.approx(
        list(expected), rel=1e-6, abs=0
    )
    assert found["published_within_r"] == pytest.approx(0.7 * is_planted, abs=0.2)
    assert (found["published_within_p_value"] < 0.01) == is_planted


def test_the_wing_beat_has_no_frequency_across_a_gap():
    beat = PhaseReference(np.array([0.0, 2]), np.array([0.0, 16]), Intervals([0, 1.05], [1, 2]))
    found = mean_frequency_hz(beat, np.array([0.5, 0.95, 1.95]), np.array([0.6, 1.1, 2.1]))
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
    assert np.flatnonzero(found["published_shift_p_value"] < 1e-4).tolist() == [7] * is_planted


@planted_or_not
def test_phases_are_tested_against_the_surrogates_and_only_if_the_whole_curve_passes(rng, is_planted):
    wave = np.cos(np.linspace(0, 2 * np.pi, 50, endpoint=False))
    days = pd.DataFrame({"subject_id": list("aabbccdd"), "session_id": range(8), "n_cycles": 300})
    days["surrogate_curve_m"] = [0.05 * wave] * 8
    days["error_curves_m"] = list(rng.normal((0.05 - 0.03 * is_planted) * wave, 0.01, (8, 4, 50)))
    days["excess_amplitude_m"] = rng.normal(0.03 * is_planted, 0.005, 8)
    found = sweeps.curves_beside_chance(days)
    passes = np.broadcast_to(found["shift_p_value"], 50) < 0.05
    assert passes[wave < -0.8].tolist() == [is_planted] * 11 and not passes[wave > 0.5].any()
    assert found["surrogate_error_m"] == pytest.approx(0.05 * wave) and found["n_subjects"] == 4


def test_one_lucky_day_among_many_gives_no_phase():
    days = pd.DataFrame({"p": [0.02, *np.linspace(0.15, 0.95, 9), None]})
    assert sweeps.beyond_chance(days, "p").empty and sweeps.beyond_chance(days[-1:], "p").empty
    assert len(sweeps.beyond_chance(days.assign(p=0.06), "p")) == 11


@planted_or_not
def test_a_dip_in_turns_that_the_surrogates_share_is_no_effect(is_planted):
    lag_s = np.linspace(-0.9, 0.9, 10)
    is_near = np.abs(lag_s) < 0.4
    bins = pd.DataFrame(DAY | {"turn_lag_s": lag_s, "flown_s": 4.0, "surrogate_n_sweeps": 8 - 6 * is_near})
    bins["n_sweeps"] = bins.surrogate_n_sweeps + 4 - 2 * is_near * is_planted
    assert sweep_context.turn_contrasts(bins).change_hz.tolist() == [-0.5 * is_planted]
