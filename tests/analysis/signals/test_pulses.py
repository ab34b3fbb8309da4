import numpy as np
import pytest
from scipy.io import loadmat
from scipy.signal import butter, sosfilt

from batjoint.analysis.signals.clocks import fit_clock
from batjoint.analysis.signals.pulses import debounce, find_edges, pulse_train
from batjoint.simulate.signals.pulses import square_wave
from batjoint.timeseries import Signal

ONSETS_S = np.cumsum(np.random.default_rng(0).uniform(0.5, 2, 30))


def line(rate_hz, noise=0.02, width_s=0.05):
    values = square_wave(ONSETS_S, 45, rate_hz, width_s)
    return values + np.random.default_rng(1).normal(0, noise, len(values))


def edges(values, rate_hz, **options):
    return find_edges(Signal(values[:, None], rate_hz), **options)


@pytest.mark.parametrize("rate_hz", [120, 1000, 48000])
@pytest.mark.parametrize("noise", [0, 0.03])
@pytest.mark.parametrize("width_s", [0.05, 0.45])
def test_edges_are_found_to_half_a_sample_at_any_level(rate_hz, noise, width_s):
    values = 300 * line(rate_hz, noise, width_s) - 2000
    np.testing.assert_allclose(edges(values, rate_hz), ONSETS_S, atol=0.65 / rate_hz)
    np.testing.assert_allclose(edges(values, rate_hz, rising=False), ONSETS_S + width_s, atol=0.65 / rate_hz)
    np.testing.assert_allclose(edges(-values, rate_hz, rising=False), ONSETS_S, atol=0.65 / rate_hz)


def test_a_sound_card_that_blocks_steady_voltage_gives_one_edge_per_pulse():
    values = sosfilt(butter(1, 20, "high", fs=48000, output="sos"), line(48000))
    np.testing.assert_allclose(edges(values, 48000), ONSETS_S, atol=1 / 48000)


def test_a_tone_burst_counts_once():
    values = line(48000, 0) * np.sin(2 * np.pi * 3000 * np.arange(45 * 48000) / 48000)
    np.testing.assert_allclose(debounce(edges(values, 48000), 0.002), ONSETS_S, atol=0.0005)


def test_a_large_glitch_does_not_set_the_threshold():
    values = line(1000)
    values[100] = 9
    np.testing.assert_allclose(edges(values, 1000)[1:], ONSETS_S, atol=0.001)


def test_a_stated_threshold_separates_two_heights():
    values = line(1000) + square_wave(ONSETS_S[::3], 45, 1000)
    np.testing.assert_allclose(edges(values, 1000, threshold=1.5), ONSETS_S[::3], atol=0.001)


@pytest.mark.parametrize("rate_hz", [120, 48000])
@pytest.mark.parametrize("noise", [0, 1])
def test_noise_has_no_pulses(rate_hz, noise):
    assert not len(edges(np.random.default_rng(0).normal(0, noise, 30 * rate_hz), rate_hz))


def test_a_pulse_under_way_after_a_gap_has_no_edge():
    values = np.zeros((3000, 1))
    values[[500, 1000, 1001, 2000]] = 1
    found = find_edges(Signal(values, 1000, np.array([0.0, 10.0]), np.array([0, 1000])))
    np.testing.assert_allclose(found, [0.4995, 10.9995])


@pytest.mark.parametrize(
    "name, n_pulses", [("Gal_200311_fly-1", 1006), ("Zoom2_190702_fly-1", 1204), ("Zuzu_190628_rest1-1", 105)]
)
def test_real_flight_room_pulses_are_all_found_and_fit_within_a_frame(shared, name, n_pulses):
    analog = loadmat(shared / f"data/bat-flights/{name}_track.mat", variable_names=["AnalogSignals"])
    found_s = edges(analog["AnalogSignals"][:, 1], 120)
    fit = fit_clock(found_s, pulse_train((3,), 0, 4000), precision_s=1 / 120, same_first_pulse=True)
    assert len(found_s) == len(fit.own_s) == n_pulses
    assert np.abs(fit.residual_s).max() < 1 / 120
    assert not len(fit.clock.knots_s)
