"""Phase references and field potentials, shifted in time or with an effect added."""

from dataclasses import replace
from math import tau

import numpy as np
import scipy

from batjoint.timeseries import Floats, Intervals, Ints, Signal

_CYCLE_CV = 0.08


def rhythm_knots(span_s: Floats, frequency_hz: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Times and cycle counts of a rhythm whose cycles vary in length by 8%, from before to after `span_s`."""
    count = int(1.2 * (span_s[-1] - span_s[0] + 2) * frequency_hz) + 10
    lengths_s = rng.gamma(_CYCLE_CV**-2, _CYCLE_CV**2 / frequency_hz, count)
    return span_s[0] - 1 + np.cumsum(lengths_s), np.arange(count, dtype=float)


def relaid(lengths_s: Floats, intervals: Intervals, rng: np.random.Generator) -> list[tuple[Floats, Floats]]:
    """For each interval, the times and counts of a run of real cycles from a random other moment."""
    stretches: list[tuple[Floats, Floats]] = []
    for start_s, stop_s in intervals:
        n_rounds = int((stop_s - start_s) / lengths_s.sum()) + 2
        run_s = np.tile(np.roll(lengths_s, rng.integers(len(lengths_s))), n_rounds)
        trough_s = start_s - rng.random() * run_s[0] + np.r_[0, np.cumsum(run_s)]
        knot_s = np.r_[start_s, trough_s[(trough_s > start_s) & (trough_s < stop_s)], stop_s]
        stretches.append((knot_s, np.asarray(np.interp(knot_s, trough_s, np.arange(len(trough_s))))))
    return stretches


def with_values(signal: Signal, values: Floats) -> Signal:
    """A signal of one channel on the same clock."""
    return replace(signal, samples=values.astype(np.float32)[:, None], gain=1.0, offset=0.0)


def shifted_trace(trace: Signal, intervals: Intervals, rng: np.random.Generator) -> Signal:
    """One channel with its samples inside the intervals moved by 10 to 90% of them, laid end to end."""
    values, rows = trace.read()[:, 0], intervals.contains(trace.time_of(np.arange(trace.n_samples)))
    values[rows] = np.roll(values[rows], int(rng.uniform(0.1, 0.9) * rows.sum()))
    return with_values(trace, values)


def in_band(values: Floats, band_hz: tuple[float, float], rate_hz: float) -> Floats:
    sections = scipy.signal.butter(3, band_hz, "bandpass", fs=rate_hz, output="sos")
    return scipy.signal.sosfiltfilt(sections, np.nan_to_num(values))


def without_rhythm(
    frequency_hz: Floats, power: Floats, n_samples: int, rate_hz: float, rng: np.random.Generator
) -> Floats:
    """Noise whose spectrum is the power law that fits this one from 1 to 40 Hz, whatever its peaks."""
    fitted = (frequency_hz >= 1) & (frequency_hz <= 40) & (power > 0)
    slope = scipy.stats.theilslopes(np.log(power[fitted]), np.log(frequency_hz[fitted])).slope
    gain = np.maximum(np.fft.rfftfreq(n_samples, 1 / rate_hz), 1) ** (slope / 2)
    return np.fft.irfft(np.fft.rfft(rng.normal(size=n_samples)) * gain, n_samples)


def excerpt(signal: Signal, channel: int, intervals: Intervals) -> Signal:
    """One channel within the intervals, held in memory, with a segment for each."""
    spans = (intervals & signal.valid).padded(-1 / signal.rate_hz)
    first, stop = signal.row_of(spans.start_s), signal.row_of(spans.stop_s) + 1
    samples = np.concatenate([signal.read(*rows, [channel]) for rows in zip(first, stop, strict=True)])
    return Signal(samples, signal.rate_hz, signal.time_of(first), np.cumsum(stop - first) - (stop - first))


def scattered_rows(signal: Signal, rng: np.random.Generator) -> Ints:
    """The rows shifted together, and then round each segment: segments of one length would else stay in step."""
    sizes = signal.segment_stops - signal.segment_rows
    first, size, turn = (np.repeat(each, sizes) for each in (signal.segment_rows, sizes, rng.integers(sizes)))
    rows = first + (np.arange(signal.n_samples) - first + turn) % size
    return (rows + int(rng.uniform(0.1, 0.9) * signal.n_samples)) % signal.n_samples


def after_events(signal: Signal, event_s: Floats, latency_s: float, sd_s: float) -> Floats:
    """For each sample, the sum of Gaussians of height 1, one at this latency after each event."""
    rows = signal.row_of(event_s + latency_s)
    pulses, sd = np.bincount(rows[rows >= 0], minlength=signal.n_samples) * 1.0, sd_s * signal.rate_hz
    return scipy.ndimage.gaussian_filter1d(pulses, sd) * sd * np.sqrt(tau)
