import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError
from scipy.optimize import curve_fit, lsq_linear

from batjoint.analysis.place.occupancy import Visits
from batjoint.analysis.rhythms import autocorrelogram_tests
from batjoint.analysis.rhythms.autocorrelogram_tests import Rhythmicity
from batjoint.analysis.rhythms.oscillation_parameters import OscillationParams
from batjoint.analysis.stats import sine_fit
from batjoint.simulate.behaviour.flights import draw_place_cells, place_spikes
from batjoint.simulate.rhythms import phase_coding
from batjoint.timeseries import Intervals, Track
from tests.support.rhythms import small_day

LAG_S, SPAN = np.arange(201) * 0.01, Intervals(0, 500)


def judge(trains, track=None, during=SPAN):
    rng = np.random.default_rng(0)
    tests = Rhythmicity(track, during, OscillationParams(n_shuffles=400))
    return pd.DataFrame(tests.judge(train, True, rng) for train in trains)


def equation_1(t, a, b, c, d, f, tau1, tau2, tau3, pedestal=1):
    return (
        a * np.exp(-abs(t) / tau1) * (np.cos(2 * np.pi * f * t) + pedestal)
        + b * np.exp(-abs(t) / tau2)
        + c * np.exp(-(t**2) / tau3**2)
        + d
    )


@given(st.integers(0, 10_000))
def test_the_bounded_solver_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    design, y, low, high = (
        rng.normal(size=(12, 6)) + 1,
        rng.normal(size=12),
        -rng.random(6) * (rng.random(6) < 0.6),
        rng.random(6) / 3,
    )
    x = np.zeros((1, 6))
    sine_fit.bounded_least_squares((design.T @ design)[None], (design.T @ y)[None], low[None], high[None], x)
    np.testing.assert_allclose(x[0], lsq_linear(design, y, (low, high), "bvls").x, atol=1e-7)


@pytest.mark.parametrize(
    ("truth", "pedestal"),
    [
        ((30, 40, 25, 10, 8.3, 0.5, 1, 0.02), 1),
        ((20, 30, -40, 50, 2.1, 2, 0.3, 0.01), 1),
        ((30, 20, 20, 40, 17, 0.3, 2, 0.03), 0),
    ],
)
def test_the_fit_is_as_good_as_scipy_started_at_the_truth(truth, pedestal):
    counts = np.random.default_rng(1).poisson(equation_1(LAG_S, *truth, pedestal)).astype(float)
    lag_s, both, m = np.r_[-LAG_S[:0:-1], LAG_S], np.r_[counts[:0:-1], counts], counts.max()
    bounds = ([0, 0, -m, 0, 1.5, 0.1, 0.1, 1e-4], [m, m, m, m, 20, 100, 100, 0.05])
    peer, covariance = curve_fit(
        lambda t, *values: equation_1(t, *values, pedestal), lag_s, both, truth, bounds=bounds
    )
    fit = sine_fit.SineFitter(LAG_S, (1.5, 20), 500, pedestal).fit(counts)
    assert fit.r2 >= 1 - ((both - equation_1(lag_s, *peer, pedestal)) ** 2).mean() / both.var() - 1e-5
    assert fit.frequency_hz == pytest.approx(truth[4], abs=0.1)
    assert fit.amplitudes[0] - fit.amplitude_low == pytest.approx(1.966 * covariance[0, 0] ** 0.5, rel=0.1)


@given(st.integers(0, 10_000))
def test_the_kernels_of_the_drawn_trains_equal_plain_numpy(seed):
    rng = np.random.default_rng(seed)
    steps, counts = rng.integers(0, 60, (2, 30)), np.zeros((2, 9), dtype=np.int32)
    autocorrelogram_tests.count_binned_pairs(steps, np.zeros(80, dtype=np.int32), counts)
    binned = [np.bincount(train, minlength=80) for train in steps]
    np.testing.assert_array_equal(counts, [np.correlate(one, one, "full")[79:88] for one in binned])
    cumulative, shares = np.r_[0, np.sort(rng.random(19)), 1], rng.random((2, 30))
    guide = np.searchsorted(cumulative, np.arange(5) / 5, "right") - 1
    np.testing.assert_allclose(
        autocorrelogram_tests.place_events(shares, cumulative, guide, np.arange(20)),
        np.interp(shares, cumulative, np.arange(21)),
    )


def test_rhythmic_cells_are_found_at_their_frequency():
    rng, planted_hz = np.random.default_rng(2), np.array([2.2, 5.0, 8.4, 17.5])
    trains = [
        phase_coding.modulated_spikes(
            rng, SPAN, lambda t, hz=hz: 8 * phase_coding.tuning(2 * np.pi * hz * t, 1.5), 25
        )
        for hz in planted_hz
    ]
    found = judge(trains)
    assert found.is_significant.all() and found.meets_published.all()
    np.testing.assert_allclose([found.frequency_hz, found.fit_frequency_hz], [planted_hz] * 2, atol=0.11)
    assert np.abs(found.spectral_frequency_hz - planted_hz).max() <= 0.5
    assert found.residual_frequency_hz[2] == pytest.approx(8.4, abs=0.6)


@pytest.mark.parametrize("draw", [phase_coding.draw_cycle_lfp, phase_coding.draw_noise_lfp])
def test_cells_locked_to_a_non_rhythmic_lfp_are_not_oscillatory(draw):
    rng = np.random.default_rng(3)
    rhythm = draw(rng, SPAN).rhythm
    trains = [
        phase_coding.modulated_spikes(
            rng, SPAN, lambda t, p=phase: 6 * phase_coding.tuning(rhythm.phase_at(t) - p, 2), 20
        )
        for phase in range(12)
    ]
    assert judge(trains).is_significant.sum() <= 1


def test_bursty_place_cells_are_not_oscillatory_and_sparse_ones_say_why():
    day, rng = small_day(), np.random.default_rng(4)
    trains = place_spikes(rng, day.flights, draw_place_cells(rng, 30, 2, field_probability=1))
    found = judge(
        [*(phase_coding.with_bursts(rng, train) for train in trains), trains[0][:20]],
        day.flights.track,
        day.flights.intervals,
    )
    assert found.is_significant[:-1].sum() <= 3 and found.meets_published[:-1].sum() <= 3
    assert found.detectable_depth[:-1].between(0.4, 1.8).all()
    assert found.reason.iloc[-1] == "fewer than 50 spikes" and np.isnan(found.frequency_hz.iloc[-1])


def test_a_rhythm_made_by_crossing_evenly_spaced_fields_is_put_down_to_the_rate_map():
    rng, time_s = np.random.default_rng(5), np.arange(25_000) / 50
    track = Track(time_s, np.abs(time_s % 8 - 4)[:, None])
    train = phase_coding.modulated_spikes(
        rng, SPAN, lambda t: 6 + 5 * np.cos(2 * np.pi * 2 * np.abs(t % 8 - 4)), 11
    )
    with_map, without = judge([train], track).iloc[0], judge([train]).iloc[0]
    assert without.is_significant and without.frequency_hz == pytest.approx(2)
    assert not with_map.is_significant
    assert with_map.spectral_index < without.spectral_index / 20


def test_the_expected_rate_keeps_the_directions_of_a_linear_track_apart():
    time_s = np.arange(25_000) / 50
    visits = Visits(Track(time_s, np.abs(time_s % 8 - 4)[:, None]), Intervals(0, 496), 0.01)
    spikes_s = np.sort(np.random.default_rng(6).normal(np.repeat(np.arange(62) * 8 + 1.0, 10), 0.1))
    assert visits.expected_hz(spikes_s)[100] > 25 and visits.expected_hz(spikes_s)[700] == 0
    assert visits.peak_m(spikes_s) == pytest.approx([3], abs=0.06)


def test_a_band_that_the_lags_cannot_resolve_is_refused():
    with pytest.raises(ValidationError, match="three cycles"):
        OscillationParams(max_lag_s=1)
