"""Precession without position: spikes that recur faster than the reference's cycles (Eliav et al. 2018)."""

from functools import cache
from math import tau
from typing import Any

import numpy as np
import scipy
from numba import njit

from batjoint.analysis.rhythms.phase import PhaseReference, block_of
from batjoint.analysis.rhythms.phase_lines import SPREADS_PER_FIELD, PhaseLine
from batjoint.analysis.rhythms.precession_parameters import PhasePrecessionParams, too_few
from batjoint.analysis.stats.shuffles import BlockTest, block_lag_counts, draw_until_decided, verdict
from batjoint.timeseries import Floats, Ints

BINS_PER_CYCLE, N_CYCLES = 6, 4
LAG_CYCLES = np.arange(BINS_PER_CYCLE * N_CYCLES + 1) / BINS_PER_CYCLE
RELATIVE_FREQUENCY = np.arange(5, 51) / 20  # of the spikes, over that of the reference
BOUT_REACH_CYCLES = 8  # spikes this far apart no longer belong to one bout of firing
LAST_PEAKS = (1, 2, 4)  # earliness is weighed from the first side peak to each of these
_SLOWEST_HZ = 0.1  # for a given phase that mostly stands still
_FINE_BINS_PER_CYCLE, _BATCH_SPIKES = 24, 1_000_000


def judge_cell(
    spikes_s: Floats,
    reference: PhaseReference,
    params: PhasePrecessionParams,
    test: BlockTest,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """The autocorrelation of a cell's unwrapped phases, and both its tests."""
    all_s, has_phase = spikes_s, reference.valid.contains(spikes_s)
    spikes_s = all_s[has_phase]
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
    # Spikes without a phase count towards a bout too, so that its edges owe nothing to the reference's gaps.
    reach_s = BOUT_REACH_CYCLES / max(float(np.median(reference.frequency_at(spikes_s))), _SLOWEST_HZ)
    into_s, n_neighbours = (values[has_phase] for values in place_in_bouts(all_s, reach_s))
    block = block_of(spikes_s, reference.valid, params.block_s)
    return judge_bouts(cycles, into_s, n_neighbours, block, params, test) | {
        "n_spikes": len(cycles),
        "relative_frequency": relative,
        "meets_published": bool(relative > 1),
        "phase_autocorrelogram": counts[0].astype(np.int32),
        "spectrum": np.array([RELATIVE_FREQUENCY, power, limit], dtype=np.float32),
    }


def judge_bouts(
    cycles: Floats,
    into_s: Floats,
    n_neighbours: Floats,
    block: Ints,
    params: PhasePrecessionParams,
    test: BlockTest,
) -> dict[str, Any]:
    """The calibrated test, in which the time into a bout of firing stands in for position.

    An autocorrelation holds only differences of phase, in which any rhythm a little faster than the reference
    looks like precession. So its early peaks count only if the phase itself changes across bouts in a way on
    which the blocks agree. A phase that falls along a line across bouts counts too, and each of the two ways
    has half the level.
    """
    across = into_s / max(SPREADS_PER_FIELD * into_s.std(), 1e-3)
    line = PhaseLine(across, tau * (cycles % 1), block, params.max_slope_cycles)
    by_peaks = np.maximum(test.flipped(earliness(cycles, block)), line.varying_p(test))
    p = float(np.min([2 * by_peaks, 2 * line.p_value(test), 1.0]))
    return verdict(p, params.alpha, "flights or blocks") | {
        "detectable_vector_length": line.detectable_length(params.alpha / 2, n_neighbours)
    }


def earliness(cycles: Floats, block: Ints) -> Floats:
    """Blocks x `LAST_PEAKS`: the excess of pairs that fall just short of a whole number of cycles apart.

    A locked cell has as many pairs just over a whole number as just under it. The weights are blind to any
    parabola, so the fall of the autocorrelation with lag counts for neither.
    """
    lag, weights = _earliness_weights()
    return block_lag_counts(cycles, block, lag[1], len(lag)) @ weights


@cache
def _earliness_weights() -> tuple[Floats, Floats]:
    lag = np.arange(round((LAST_PEAKS[-1] + 0.5) * _FINE_BINS_PER_CYCLE)) / _FINE_BINS_PER_CYCLE
    wave, powers, weights = -np.sin(tau * lag), np.vander(lag, 3), []
    for last in LAST_PEAKS:
        root = np.sin(np.pi * np.clip((lag - 0.5) / last, 0, 1))
        trend = powers @ np.linalg.lstsq(powers * root[:, None], wave * root)[0]
        weights.append((wave - trend) * root**2)
    return lag, np.transpose(weights)


@njit(cache=True)
def place_in_bouts(spikes_s: Floats, reach_s: float) -> tuple[Floats, Floats]:
    """How long after the weighted mean time of its neighbours each spike comes, and their total weight.

    That time is negative while firing waxes and positive while it wanes. The weights fall smoothly to zero at
    `reach_s`, so it does not depend on where in a cycle the neighbours lie.
    """
    lags_s, weights = np.zeros(len(spikes_s)), np.ones(len(spikes_s))
    for i in range(len(spikes_s)):
        for j in range(i + 1, len(spikes_s)):
            lag_s = spikes_s[j] - spikes_s[i]
            if lag_s >= reach_s:
                break
            weight = (1 - (lag_s / reach_s) ** 2) ** 2
            lags_s[i] -= weight * lag_s
            lags_s[j] += weight * lag_s
            weights[i] += weight
            weights[j] += weight
    return lags_s / weights, weights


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
