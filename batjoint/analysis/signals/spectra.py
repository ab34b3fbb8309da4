"""Power spectra of signals with gaps, and the rhythms that stand out of them."""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from batjoint.timeseries import Floats, Intervals, Signal

MAX_VARIANCE_RATIO = 10.0
_LEAKAGE_FRACTION = 2e-4  # of a peak's power; just above the side lobes of a Hamming window
_BATCH = 128  # windows transformed at a time


def pieces(trace: Signal, intervals: Intervals) -> Iterator[Floats]:
    """The first channel within each gap-free part of the intervals."""
    spans = intervals & trace.valid
    spans = spans[spans.durations_s * trace.rate_hz > 1]
    # The last sample before a gap stands one whole step before the end of the valid time.
    for first, last in zip(
        trace.row_of(spans.start_s), trace.row_of(spans.stop_s - 1 / trace.rate_hz), strict=True
    ):
        yield trace.read(first, last + 1)[:, 0]


def welch(
    stretches: Iterable[Floats], rate_hz: float, window_s: float, padding: int = 4
) -> tuple[Floats, Floats]:
    """Frequencies and power per hertz, over half-overlapping Hamming windows of all the stretches.

    A stretch shorter than the window, down to a third of it, is one shorter window. Windows with over ten
    times the median variance are artefacts, and are left out. NaN if no window is left.
    """
    length = max(round(window_s * rate_hz), 6)
    n_fft = scipy.fft.next_fast_len(padding * length, real=True)
    batches = []
    for values in stretches:
        if (size := min(length, len(values))) >= length / 3:
            windows = sliding_window_view(values, size)[:: size // 2]
            batches += np.split(windows, range(_BATCH, len(windows), _BATCH))
    variances = [batch.var(axis=1) for batch in batches]
    every = np.concatenate([np.zeros(0), *variances])
    limit = MAX_VARIANCE_RATIO * np.median(every[every > 0]) if every.any() else 0
    total, weight = np.zeros(n_fft // 2 + 1), 0.0
    for batch, variance in zip(batches, variances, strict=True):
        kept, taper = (
            batch[variance <= limit],
            scipy.signal.get_window("hamming", batch.shape[1]).astype(np.float32),
        )
        total += (np.abs(scipy.fft.rfft((kept - kept.mean(axis=1, keepdims=True)) * taper, n_fft)) ** 2).sum(
            axis=0
        )
        weight += len(kept) * float(taper @ taper)
    return scipy.fft.rfftfreq(n_fft, 1 / rate_hz), 2 * total / rate_hz / (weight or np.nan)


def band_fraction(frequency_hz: Floats, power: Floats, band_hz: tuple[float, float]) -> Floats:
    """The band's share of the power along the last axis; NaN where there is no power."""
    total = power.sum(axis=-1)
    return power[..., in_band(frequency_hz, band_hz)].sum(axis=-1) / np.where(total > 0, total, np.nan)


def in_band(frequency_hz: Floats, band_hz: tuple[float, float]) -> Floats:
    return (frequency_hz >= band_hz[0]) & (frequency_hz <= band_hz[1])


def peak_frequency(frequency_hz: Floats, power: Floats, band_hz: tuple[float, float]) -> float:
    """Where the power is highest within the band; NaN if it is unknown or flat."""
    inside = in_band(frequency_hz, band_hz)
    if not inside.any() or not np.ptp(power[inside]) > 0:
        return np.nan
    return float(frequency_hz[inside][np.argmax(power[inside])])


def strongest_rhythm(
    frequency_hz: Floats, power: Floats, band_hz: tuple[float, float]
) -> tuple[float, float]:
    """The band's most prominent spectral peak, and its power over that of the higher dip beside it.

    The dips are sought within a factor of 1.5, so a broad hump is not prominent. A spectrum that only
    rises or falls gives NaN and a ratio of 1. Nothing counts that could be leakage from a peak within an
    octave of the band: the side lobes of a very steady rhythm have deeper dips than the rhythm itself.
    """
    around = in_band(frequency_hz, (band_hz[0] / 2, band_hz[1] * 2))
    power = np.maximum(power, _LEAKAGE_FRACTION * np.nan_to_num(power[around]).max(initial=0))
    best_hz, best_ratio = np.nan, 1.0
    for peak in scipy.signal.find_peaks(np.nan_to_num(power))[0]:
        at_hz = frequency_hz[peak]
        if band_hz[0] <= at_hz <= band_hz[1]:
            near = np.flatnonzero(in_band(frequency_hz, (at_hz / 1.5, at_hz * 1.5)))
            if near[0] < peak < near[-1]:
                rise = scipy.signal.peak_prominences(power[near], [peak - near[0]])[0][0]
                ratio = float(power[peak] / max(power[peak] - rise, 1e-12 * power[peak]))
                if ratio > best_ratio:
                    before, top, after = power[peak - 1 : peak + 2]
                    offset = 0.5 * (before - after) / min(before - 2 * top + after, -1e-300)
                    best_hz, best_ratio = float(at_hz + offset * frequency_hz[1]), ratio
    return best_hz, best_ratio


def padded_power(values: Floats, rate_hz: float, step_hz: float) -> tuple[Floats, Floats]:
    """The squared Fourier transform of `values` less their mean, on a grid of `step_hz` or finer."""
    n_fft = max(round(rate_hz / step_hz), values.shape[-1])
    transform = scipy.fft.rfft(values - values.mean(axis=-1, keepdims=True), n_fft)
    return scipy.fft.rfftfreq(n_fft, 1 / rate_hz), np.abs(transform) ** 2


def minus_exponential(x: Floats, y: Floats, from_x: float) -> Floats:
    """Each row of `y` less the falling exponential with an offset that best fits it from `from_x` on; NaN before."""
    fitted = x >= from_x
    span = x[fitted] - from_x
    curves = np.exp(-span / (span[-1] * np.geomspace(0.02, 20, 80)[:, None]))
    curves -= curves.mean(axis=1, keepdims=True)
    centred = y[..., fitted] - y[..., fitted].mean(axis=-1, keepdims=True)
    overlap, size = np.maximum(centred @ curves.T, 0), (curves**2).sum(axis=1)
    best = np.argmax(overlap**2 / size, axis=-1)
    residual = np.full(y.shape, np.nan)
    residual[..., fitted] = centred - curves[best] * np.take_along_axis(overlap / size, best[..., None], -1)
    return residual
