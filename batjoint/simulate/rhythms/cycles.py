"""Cycles of a chosen steadiness, and cells that recover slowly after each spike."""

from math import tau

import numpy as np
from scipy import fft, signal

from batjoint.simulate.rhythms.phase_coding import Rhythm
from batjoint.timeseries import Floats

_RATE_HZ = 250


def draw_wandering_rhythm(
    rng: np.random.Generator, stop_s: float, frequency_hz: float, jitter: float
) -> Rhythm:
    """Cycles from time 0 whose lengths vary independently, by `jitter` of their mean."""
    n_cycles = int(1.2 * stop_s * frequency_hz) + 20
    shape = max(jitter, 1e-6) ** -2
    trough_s = np.r_[0, np.cumsum(rng.gamma(shape, 1 / (shape * frequency_hz), n_cycles))]
    return Rhythm(trough_s, np.arange(n_cycles + 1.0))


def draw_filtered_cycles(
    rng: np.random.Generator,
    stop_s: float,
    band_hz: tuple[float, float],
    exponent: float,
    by_hilbert: bool = False,
) -> Rhythm:
    """The cycles in one band of noise whose power falls as a power of frequency: trough to trough, or by Hilbert."""
    time_s = np.arange(fft.next_fast_len(int(stop_s * _RATE_HZ) + 1, real=True)) / _RATE_HZ
    gain = np.maximum(fft.rfftfreq(len(time_s), 1 / _RATE_HZ), 0.5) ** (-exponent / 2)
    noise = fft.irfft(fft.rfft(rng.standard_normal(len(time_s))) * gain, len(time_s))
    values = signal.sosfiltfilt(signal.butter(3, band_hz, "band", fs=_RATE_HZ, output="sos"), noise)
    if by_hilbert:
        return Rhythm(time_s, np.unwrap(np.angle(signal.hilbert(-values))) / tau)
    trough_s = time_s[signal.find_peaks(-values)[0]]
    return Rhythm(trough_s, np.arange(len(trough_s), dtype=float))


def with_recovery(
    rng: np.random.Generator, spikes_s: Floats, dead_s: float, recovery_s: float = 0.0
) -> Floats:
    """The spikes that are left if the cell is silent for `dead_s` after each, and then recovers exponentially."""
    kept = [-np.inf]
    for time_s, wait_s in zip(spikes_s, dead_s + rng.exponential(recovery_s, len(spikes_s)), strict=True):
        if time_s - kept[-1] > wait_s:
            kept.append(time_s)
    return np.array(kept[1:])
