import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

from batjoint.analysis.signals.resampling import resample
from batjoint.timeseries import Signal


def tone(frequency_hz, rate_hz, n_channels=1, start_s=0.0):
    time_s = start_s + np.arange(round(4 * rate_hz)) / rate_hz
    samples = np.sin(2 * np.pi * frequency_hz * time_s[:, None] + np.arange(n_channels))
    return Signal(samples, rate_hz, np.array([start_s]))


@pytest.mark.parametrize("n_channels", [1, 20])
@pytest.mark.parametrize("rate_hz", [1500, 1500.15, 30000, 520, 1017.25])
@pytest.mark.parametrize("frequency_hz", [8, 199])
def test_a_tone_in_the_pass_band_keeps_its_amplitude_and_its_time(frequency_hz, rate_hz, n_channels):
    slow = resample(tone(frequency_hz, rate_hz, n_channels, start_s=18079.5), 500)
    expected = tone(frequency_hz, 500, n_channels, start_s=18079.5).read()
    assert slow.rate_hz == 500
    np.testing.assert_allclose(slow.read(30, 1950), expected[30:1950], atol=0.003)


@pytest.mark.parametrize("frequency_hz", [251, 300, 492, 740])
def test_a_tone_above_half_the_new_rate_does_not_fold_back(frequency_hz):
    assert np.abs(resample(tone(frequency_hz, 1500.15), 500).read(30, 1950)).max() < 0.001


def test_raising_the_rate_interpolates():
    fast = resample(tone(8, 250), 1000)
    np.testing.assert_allclose(fast.read(100, 3900), tone(8, 1000).read(100, 3900), atol=0.002)


def test_slow_noise_matches_scipy():
    noise = resample_poly(np.random.default_rng(0).normal(size=(400, 17)), 12, 1, window=("kaiser", 9))
    expected = resample_poly(noise, 1, 3, window=("kaiser", 9))
    np.testing.assert_allclose(resample(Signal(noise, 1500), 500).read()[30:-30], expected[30:-30], atol=0.01)


def test_gaps_stay_and_nothing_leaks_across_them():
    samples = np.r_[np.full(3000, 5), 99, np.full(1500, -7)].astype(np.int16)[:, None]
    signal = Signal(samples, 1500, np.array([0, 2.002, 5]), np.array([0, 3000, 3001]), gain=2.0, offset=1.0)
    slow = resample(signal, 500)
    assert list(slow.valid) == [(0, 2), (5, 6)]
    np.testing.assert_allclose(slow.read()[:, 0], np.r_[np.full(1000, 11), np.full(500, -13)], atol=1e-4)


@given(st.integers(0, 700), st.integers(0, 700), st.sampled_from([333.3, 500, 2000]), st.integers(2, 900))
def test_any_piece_equals_the_same_rows_of_the_whole(first, length, rate_hz, split):
    samples = np.random.default_rng(1).normal(size=(1000, 18))
    signal = Signal(samples, 1000, np.array([0.0, 7.0]), np.array([0, split]), gain=np.arange(1.0, 19))
    whole = resample(signal, rate_hz).read()[first : first + length]
    piece = resample(signal, rate_hz, channels=[9, 2, 5]).read(first, first + length, [2, 0])
    np.testing.assert_allclose(piece, whole[:, [5, 9]], atol=1e-4)
