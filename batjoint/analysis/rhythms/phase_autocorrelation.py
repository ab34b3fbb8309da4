"""Precession without position: spikes that recur faster than the reference's cycles (Eliav et al. 2018)."""

from math import tau
from typing import Any

import numpy as np
import scipy
from numba import njit

from batjoint.analysis.rhythms.phase import PhaseReference, block_of
from batjoint.analysis.rhythms.precession_parameters import PhasePrecessionParams, too_few
from batjoint.analysis.stats.shuffles import BlockTest, block_lag_counts, draw_until_decided, verdict
from batjoint.timeseries import Floats, Ints

BINS_PER_CYCLE, N_CYCLES = 6, 4
LAG_CYCLES = np.arange(BINS_PER_CYCLE * N_CYCLES + 1) / BINS_PER_CYCLE
RELATIVE_FREQUENCY = np.arange(5, 51) / 20  # of the spikes, over that of the reference
SHIFT_WINDOWS = ((0.5, 2.5), (0.5, 4.5))  # the lags, in cycles, that the calibrated test weighs
_FINE_BINS_PER_CYCLE, _BATCH_SPIKES = 24, 1_000_000


def judge_cell(
    spikes_s: Floats,
    reference: PhaseReference,
    params: PhasePrecessionParams,
    test: BlockTest,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """The autocorrelation of a cell's unwrapped phases, and both its tests."""
    spikes_s = spikes_s[reference.valid.contains(spikes_s)]
    if len(spikes_s) < params.min_spikes:
        return too_few(len(spikes_s), params)
    cycles = reference.cycles_at(spikes_s)
    whole, part = np.divmod(cycles, 1)
    counts = _autocorrelations(whole, part[None])
    if counts[0, 1:].max() < params.min_peak_count:
        return {"n_spikes": len(cycles), "reason": f"no lag has {params.min_peak_count} pairs of spikes"}

    power = _spectrum(counts)[0]
    peaks = scipy.signal.find_peaks(power)[0]
    cycle = np.unique(whole, return_inverse=True)[1]
    drawn = []

    def draw(n_shuffles: int) -> Floats:
        batch, parts = max(_BATCH_SPIKES // len(part), 1), []
        for first in range(0, n_shuffles, batch):
            shifted = part + rng.random((min(batch, n_shuffles - first), cycle[-1] + 1))[:, cycle]
            parts.append(_spectrum(_autocorrelations(whole, shifted - (shifted >= 1))))
        drawn.append(np.concatenate(parts))
        return drawn[-1][:, peaks].T

    draw_until_decided(power[peaks], draw, params.n_shuffles, params.alpha / 2, params.stop_early)
    limit = np.quantile(np.concatenate(drawn), 1 - params.alpha / 2, axis=0)
    peaks = peaks[power[peaks] > limit[peaks]]
    relative = RELATIVE_FREQUENCY[peaks[np.argmax(power[peaks])]] if len(peaks) else np.nan
    p = test.flipped(earliness(cycles, block_of(spikes_s, reference.valid, params.block_s)))
    return verdict(p, params.alpha, "flights or blocks") | {
        "n_spikes": len(cycles),
        "relative_frequency": relative,
        "meets_published": bool(relative > 1),
        "phase_autocorrelogram": counts[0].astype(np.int32),
        "spectrum": np.array([RELATIVE_FREQUENCY, power, limit], dtype=np.float32),
    }


def earliness(cycles: Floats, block: Ints) -> Floats:
    """Blocks x windows: the excess of pairs that fall just short of a whole number of cycles apart.

    A locked cell has as many pairs just over a whole number as just under it, however deep its locking.
    """
    lag = np.arange(round(SHIFT_WINDOWS[-1][1] * _FINE_BINS_PER_CYCLE)) / _FINE_BINS_PER_CYCLE
    tapers = np.array(
        [np.sin(np.pi * np.clip((lag - low) / (high - low), 0, 1)) ** 2 for low, high in SHIFT_WINDOWS]
    )
    return block_lag_counts(cycles, block, lag[1], len(lag)) @ (-np.sin(tau * lag) * tapers).T


def _autocorrelations(whole: Floats, part: Floats) -> Floats:
    """Shuffles x lags from zero up, with lag zero set to the highest of the others."""
    counts = np.zeros((len(part), BINS_PER_CYCLE * (N_CYCLES + 1) + 1), dtype=np.int64)
    stop = np.searchsorted(whole, whole + N_CYCLES, side="right")
    count_near_pairs((whole + part) * BINS_PER_CYCLE, stop, counts)
    counts = counts[:, : len(LAG_CYCLES)].astype(float)
    counts[:, 0] = counts[:, 1:].max(axis=1)
    return counts


def _spectrum(counts: Floats) -> Floats:
    """The power of the symmetric autocorrelation, less its mean, as a share of the total."""
    weight = np.where(LAG_CYCLES > 0, 2, 1)
    centred = counts - (counts @ weight / weight.sum())[:, None]
    power = ((centred * weight) @ np.cos(tau * np.outer(LAG_CYCLES, RELATIVE_FREQUENCY))) ** 2
    return power / np.maximum(counts @ weight, 1)[:, None] ** 2


@njit(cache=True)
def count_near_pairs(bins: Floats, stop: Ints, counts: Ints) -> None:
    """For each row of `bins`, adds the rounded distances from each spike to those after it, up to `stop`."""
    for row in range(len(bins)):
        values, total = bins[row], counts[row]
        for i in range(len(values)):
            for j in range(i + 1, stop[i]):
                total[int(abs(values[j] - values[i]) + 0.5)] += 1
