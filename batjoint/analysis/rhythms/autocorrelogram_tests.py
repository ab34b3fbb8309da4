"""The tests of one cell's autocorrelogram (Eliav et al. 2018, oscillation indices; Forli et al. 2025)."""

from functools import cached_property
from math import tau
from typing import Any

import numpy as np
import scipy
from numba import njit

from batjoint.analysis.place.occupancy import Visits
from batjoint.analysis.rhythms.oscillation_parameters import OscillationParams
from batjoint.analysis.rhythms.phase import block_of
from batjoint.analysis.rhythms.rhythm_test import RhythmTest
from batjoint.analysis.signals import spectra
from batjoint.analysis.signals.correlograms import correlogram
from batjoint.analysis.stats.limits import MAX_VALUES, check_size
from batjoint.analysis.stats.shuffles import MIN_BLOCKS, draw_until_decided
from batjoint.analysis.stats.sine_fit import SineFitter
from batjoint.timeseries import Floats, Intervals, Ints, Track

BURST_MOMENT_LAG_S, MAX_BURSTY_MOMENT_S = 0.05, 0.025  # Csicsvari et al. 1998
RESIDUAL_LAGS_S, RESIDUAL_BAND_HZ = (0.1, 0.5), (5.0, 16.0)
_BATCH_SPIKES = 1_000_000
_MIN_RIPPLE, _SHARPENING_POWERS = 0.01, (2, 4, 8)


class Rhythmicity:
    """The tests of one session's cells, with what they share worked out once."""

    def __init__(self, track: Track | None, during: Intervals, params: OscillationParams) -> None:
        self.params, self.during = params, during
        span_s, n_lags = during.stop_s[-1] - during.start_s[0], params.max_lag_s / params.bin_s
        check_size(span_s / params.bin_s, "time bins", "Raise oscillation.bin_s")
        remedy = "Lower n_shuffles, n_starts or max_lag_s of oscillation, or raise its bin_s"
        check_size(
            max(params.n_shuffles, 4 * params.n_starts) * n_lags, "bins of lag", remedy, MAX_VALUES / 4
        )
        self.visits = Visits(track, during, params.bin_s, params.map_bin_m)
        self.lag_s = np.arange(round(params.max_lag_s / params.bin_s) + 1) * params.bin_s
        self.fitter = SineFitter(self.lag_s, params.band_hz, params.n_starts, float(params.has_pedestal))

        n_points = 2 * len(self.lag_s) - 1
        fourier_hz = np.arange(len(self.lag_s)) / (n_points * params.bin_s)
        self._transform = (
            np.cos(tau * np.outer(self.lag_s, fourier_hz)) * np.where(self.lag_s > 0, 2, 1)[:, None]
        )
        self.spectrum_hz = np.arange(params.band_hz[0] + 0.5, params.band_hz[1] + 0.5 + 1e-9)
        self._hertz_bins = np.floor(fourier_hz - params.band_hz[0])[:, None] == np.arange(
            len(self.spectrum_hz)
        )

    @cached_property
    def _rhythm(self) -> RhythmTest:
        return RhythmTest(self.params)

    def judge(self, spikes_s: Floats, is_pyramidal: bool, rng: np.random.Generator) -> dict[str, Any]:
        """One cell's autocorrelogram and tests, as the columns of its row."""
        params = self.params
        spikes_s = spikes_s[self.during.contains(spikes_s)]
        if len(spikes_s) < params.min_spikes:
            return {"n_spikes": len(spikes_s), "reason": f"fewer than {params.min_spikes} spikes"}
        counts = self._autocorrelogram(spikes_s)
        if not counts[1:].any():
            return {"n_spikes": len(spikes_s), "reason": f"no two spikes lie within {params.max_lag_s:g} s"}
        near = self.lag_s <= BURST_MOMENT_LAG_S + 1e-9
        has_bursts = (
            is_pyramidal or counts[near] @ self.lag_s[near] < MAX_BURSTY_MOMENT_S * counts[near].sum()
        )
        rate_hz = self.visits.expected_hz(spikes_s)
        row = self.fit_test(_capped(counts)) | self.spectral_test(spikes_s, rate_hz, has_bursts, rng)
        row |= self.rhythm_test(spikes_s, rate_hz, rng)
        return row | {
            "n_spikes": len(spikes_s),
            "meets_published": row["has_fit_rhythm"] and row["has_spectral_rhythm"],
            "residual_frequency_hz": residual_peak_hz(self.lag_s, counts),
            "autocorrelogram": counts.astype(np.int32),
        }

    def usable_fit_index(self, spikes_s: Floats) -> float:
        """The oscillation index of the fit alone; NaN where the paper would leave the cell out."""
        spikes_s = spikes_s[self.during.contains(spikes_s)]
        if (
            len(spikes_s) < self.params.min_spikes
            or not (counts := self._autocorrelogram(spikes_s))[1:].any()
        ):
            return np.nan
        row = self.fit_test(_capped(counts))
        return float(row["fit_index"]) if row["is_fit_usable"] else np.nan

    def fit_test(self, counts: Floats) -> dict[str, Any]:
        """The decaying-sine fit, with the paper's two conditions for using it and its three criteria."""
        fit, params = self.fitter.fit(counts), self.params
        is_usable = bool(fit.r2 > params.min_r2 and counts.max() > params.min_peak_count)
        lasts_a_cycle = 3 * fit.decays_s[0] >= 1 / fit.frequency_hz
        return {
            "fit_frequency_hz": fit.frequency_hz,
            "fit_index": fit.index,
            "fit_r2": fit.r2,
            "fit_decay_s": fit.decays_s[0],
            "is_fit_usable": is_usable,
            "has_fit_rhythm": bool(
                is_usable and fit.amplitude_low > 0 and fit.index >= params.min_fit_index and lasts_a_cycle
            ),
            "fit_curve": fit.curve.astype(np.float32),
        }

    def spectral_test(
        self, spikes_s: Floats, rate_hz: Floats, has_bursts: bool, rng: np.random.Generator
    ) -> dict[str, Any]:
        """The spectrum against trains drawn from the rate map, which gives `rate_hz` at each step.

        A drawn train has the cell's own single spikes and bursts, each put at a random time.
        """
        params, visits = self.params, self.visits
        is_first = np.diff(spikes_s, prepend=-np.inf) > (params.max_burst_interval_s if has_bursts else -1)
        event = np.cumsum(is_first) - 1
        delay = (spikes_s - spikes_s[is_first][event]) / params.bin_s
        cumulative = np.r_[0, np.cumsum(rate_hz)]
        cumulative /= cumulative[-1]
        guide = (
            np.searchsorted(
                cumulative, np.arange(len(cumulative) // 4 + 1) / (len(cumulative) // 4 + 1), "right"
            )
            - 1
        )
        n_steps = visits.steps[-1] + int(delay.max()) + 3 + len(self.lag_s)

        def draw(n_trains: int) -> Floats:
            batch = max(_BATCH_SPIKES // len(spikes_s), 1)
            parts = []
            for first in range(0, n_trains, batch):
                shares = rng.random((min(batch, n_trains - first), event[-1] + 1))
                starts = place_events(shares, cumulative, guide, visits.steps)
                parts.append(self._binned((starts[:, event] + delay).astype(np.int64), n_steps))
            return self._spectrum(np.concatenate(parts)).T

        observed = self._spectrum(self._binned(visits.step_of(spikes_s)[None], n_steps))[0]
        level = params.alpha / len(observed)
        null = draw_until_decided(observed, draw, params.n_shuffles, level, params.stop_early)
        mean, spread = null.mean(axis=1), null.std(axis=1)
        z = (observed - mean) / np.maximum(spread, 1e-300)
        peak = int(np.argmax(z))
        return {
            "spectral_frequency_hz": self.spectrum_hz[peak],
            "spectral_index": observed[peak] / mean[peak] if mean[peak] > 0 else np.nan,
            "spectral_z": z[peak] if spread[peak] > 0 else np.nan,
            "has_spectral_rhythm": bool(((null >= observed[:, None]).mean(axis=1) < level).any()),
            "n_drawn_trains": null.shape[1],
            "spectrum": np.array([self.spectrum_hz, observed, mean, spread], dtype=np.float32),
        }

    def rhythm_test(self, spikes_s: Floats, rate_hz: Floats, rng: np.random.Generator) -> dict[str, Any]:
        """The calibrated test, of what the autocorrelogram holds beyond that of the rate map's `rate_hz`."""
        if len(np.unique(block_of(spikes_s, self.during, self.params.block_s))) < MIN_BLOCKS:
            return {"reason": f"the spikes fall in fewer than {MIN_BLOCKS} flights or blocks"}
        expected = [self._rate_pairs(rate_hz)]
        if _has_ripple(self.lag_s, expected[0]):
            # Fields in a row make side peaks, which the map's smoothing has blunted. Its powers are sharper.
            expected += [self._rate_pairs((rate_hz / rate_hz.max()) ** power) for power in _SHARPENING_POWERS]
        return self._rhythm(spikes_s, np.transpose(expected), rng)

    def _rate_pairs(self, rate_hz: Floats) -> Floats:
        """The autocorrelogram of a rate that is given at each step."""
        n_lags = len(self.lag_s)
        # Long gaps are cut short, which changes no lag.
        steps = np.r_[0, np.cumsum(np.minimum(np.diff(self.visits.steps), n_lags))]
        series = np.bincount(steps, rate_hz, scipy.fft.next_fast_len(int(steps[-1]) + n_lags + 1, real=True))
        return np.maximum(scipy.fft.irfft(np.abs(scipy.fft.rfft(series)) ** 2, len(series))[:n_lags], 0)

    def _autocorrelogram(self, spikes_s: Floats) -> Any:
        counts = correlogram(spikes_s, bin_s=self.params.bin_s, max_lag_s=self.params.max_lag_s)[1]
        return counts[len(self.lag_s) - 1 :]

    def _binned(self, steps: Ints, n_steps: int) -> Floats:
        counts = np.zeros((len(steps), len(self.lag_s)), dtype=np.int32)
        count_binned_pairs(steps, np.zeros(n_steps, dtype=np.int32), counts)
        return counts

    def _spectrum(self, counts: Floats) -> Floats:
        power = (_capped(counts) @ self._transform) ** 2
        return power @ self._hertz_bins / np.maximum(power.sum(axis=1, keepdims=True), 1e-300)


def _has_ripple(lag_s: Floats, pairs: Floats) -> bool:
    """Whether the pairs have a side peak within a second, on top of their straight trend."""
    near = pairs[lag_s <= 1] / max(pairs[0], 1e-300)
    level = near - np.linspace(near[0], near[-1], len(near))
    troughs = scipy.signal.find_peaks(-level)[0]
    return bool(len(troughs) and len(scipy.signal.find_peaks(level[troughs[0] :], prominence=_MIN_RIPPLE)[0]))


def _capped(counts: Floats) -> Floats:
    """With lag zero set to the highest of the other lags."""
    capped = counts.astype(float)
    capped[..., 0] = capped[..., 1:].max(axis=-1)
    return capped


def residual_spectrum(lag_s: Floats, counts: Floats) -> tuple[Floats, Floats, Floats]:
    """An autocorrelogram up to 500 ms less its exponential decay from 100 ms on; and that residual's spectrum.

    Returns the residual, as a share of all pairs and NaN outside those lags, then frequencies and power.
    """
    near = lag_s <= RESIDUAL_LAGS_S[1] + 1e-9
    share = counts[near] / max(2 * counts[near].sum() - counts[0], 1e-300)
    residual = spectra.minus_exponential(lag_s[near], share, RESIDUAL_LAGS_S[0] - 1e-9)
    return residual, *spectra.padded_power(residual[np.isfinite(residual)], 1 / lag_s[1], 0.05)


def residual_peak_hz(lag_s: Floats, counts: Floats) -> float:
    return spectra.peak_frequency(*residual_spectrum(lag_s, counts)[1:], RESIDUAL_BAND_HZ)


@njit(cache=True)
def place_events(shares: Floats, cumulative: Floats, guide: Ints, steps: Ints) -> Floats:
    """The fractional step at which the cumulative rate reaches each share. `guide` says where to start looking."""
    places = np.empty(shares.shape)
    for train in range(shares.shape[0]):
        for event in range(shares.shape[1]):
            share = shares[train, event]
            at = guide[int(share * len(guide))]
            while cumulative[at + 1] <= share:
                at += 1
            places[train, event] = steps[at] + (share - cumulative[at]) / (
                cumulative[at + 1] - cumulative[at]
            )
    return places


@njit(cache=True)
def count_binned_pairs(steps: Ints, scratch: Ints, counts: Ints) -> None:
    """Adds each train's pairs at each lag in steps. The cost goes by spikes, not by pairs or duration."""
    for train in range(steps.shape[0]):
        total = counts[train]
        for step in steps[train]:
            scratch[step] += 1
        for step in steps[train]:
            ahead = scratch[step:]
            for lag in range(len(total)):
                total[lag] += ahead[lag]
        for step in steps[train]:
            scratch[step] = 0
