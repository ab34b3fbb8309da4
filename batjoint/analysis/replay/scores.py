"""Scores of a decoded event, its trimming and the paper's shuffles (Forli et al. 2025, Replay analysis).

Posteriors are steps x bins. A step without spikes is a row of NaN: it takes no part in a fit, and holds as
much probability near a line as a flat posterior would. Positions run from 0 in the first bin to 1 in the
last. A day has tens of thousands of candidates, so the loops are compiled.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from batjoint.analysis.stats.inference import permutation_p
from batjoint.timeseries import Floats, Ints


class Scores(NamedTuple):
    weighted_correlation: float
    replay_score: float
    posterior_spread: float
    coverage_fraction: float


class Steps(NamedTuple):
    """Each step's most probable bin, its probability, and the root second moment about it; 0 if empty."""

    peak: Ints
    probability: Floats
    spread: Floats

    @classmethod
    def of(cls, posterior: Floats) -> "Steps":
        return cls(*_summarise(posterior))


def score_posterior(posterior: Floats, band_fraction: float = 0.1) -> Scores:
    """The four scores, as the authors' code defines them."""
    steps, rows = Steps.of(posterior), np.arange(len(posterior))[None]
    correlation, score, coverage = _score(posterior, *steps[:2], rows, np.zeros_like(rows), band_fraction)[0]
    return Scores(
        correlation, score, steps.spread.sum() / (np.count_nonzero(steps.probability) or np.nan), coverage
    )


def trim(
    posterior: Floats, rng: np.random.Generator, n_trims: int, min_fraction: float, top_fraction: float
) -> slice:
    """The event's core: one of the best of many random segments, by |weighted correlation| + coverage."""
    (n_steps, n_bins), steps = posterior.shape, Steps.of(posterior)
    spare = n_steps - min(int(min_fraction * n_steps) + 1, n_steps)
    cuts = rng.integers(spare + 1, size=(2, n_trims))
    first, last = np.where(cuts[0] + cuts[1] > spare, spare + 1 - cuts, cuts)
    merit = _merits(steps.peak / (n_bins - 1), steps.probability, first, n_steps - last)
    rank = int(rng.random() * top_fraction * n_trims)
    chosen = np.argpartition(-merit, rank)[rank]
    return slice(int(first[chosen]), n_steps - int(last[chosen]))


def posterior_shuffle_p(
    posterior: Floats, scores: Scores, rng: np.random.Generator, n_shuffles: int, band_fraction: float
) -> dict[str, float]:
    """The paper's four p-values: two scores against rotated positions and against permuted steps."""
    (n_steps, n_bins), steps = posterior.shape, Steps.of(posterior)
    rows = np.tile(np.arange(n_steps), (n_shuffles, 1))
    shuffles = {
        "position": (rows, rng.integers(n_bins // 6, n_bins - n_bins // 6 + 1, rows.shape)),
        "time": (rng.permuted(rows, axis=1), np.zeros_like(rows)),
    }
    p_values, side = {}, np.sign(scores.weighted_correlation)
    for name, shuffle in shuffles.items():
        correlation, score, _ = _score(posterior, *steps[:2], *shuffle, band_fraction).T
        p_values[f"correlation_{name}_p"] = float(permutation_p(side * scores[0], side * correlation))
        p_values[f"score_{name}_p"] = float(permutation_p(scores.replay_score, score))
    return p_values


@njit(cache=True)
def _summarise(posterior: Floats) -> tuple[Ints, Floats, Floats]:
    n_steps, n_bins = posterior.shape
    peak, probability, spread = np.zeros(n_steps, np.int64), np.zeros(n_steps), np.zeros(n_steps)
    for t in range(n_steps):
        top, height, moment = 0, 0.0, 0.0
        for b in range(n_bins):
            if posterior[t, b] > height:
                top, height = b, posterior[t, b]
        if height > 0:
            for b in range(n_bins):
                moment += posterior[t, b] * (b - top) * (b - top)
            peak[t], probability[t], spread[t] = top, height, np.sqrt(moment) / (n_bins - 1)
    return peak, probability, spread


@njit(cache=True)
def _running_sums(x: Floats, weight: Floats) -> Floats:
    """Running sums of 1, t, x, tt, tx and xx: weighted, then plain over the steps that have any weight."""
    sums = np.zeros((len(x) + 1, 2, 6))
    for t in range(len(x)):
        for kind, w in enumerate((weight[t], 1.0 * (weight[t] > 0))):
            for i, term in enumerate((1.0, 1.0 * t, x[t], 1.0 * t * t, t * x[t], x[t] * x[t])):
                sums[t + 1, kind, i] = sums[t, kind, i] + w * term
    return sums


@njit(cache=True)
def _fit(a: Floats, b: Floats) -> tuple[float, float, float]:
    """Correlation, slope and intercept between two running sums. A peak that never moves has no correlation."""
    n, t, x, tt, tx, xx = b[0] - a[0], b[1] - a[1], b[2] - a[2], b[3] - a[3], b[4] - a[4], b[5] - a[5]
    time_power, position_power, shared = n * tt - t * t, n * xx - x * x, n * tx - t * x
    if time_power < 1e-6 or position_power < 1e-9:
        return 0.0, 0.0, x / max(n, 1e-9)
    slope = shared / time_power
    return shared / np.sqrt(time_power * position_power), slope, (x - slope * t) / n


@njit(cache=True)
def _correlation_and_coverage(sums: Floats, first: int, stop: int) -> tuple[float, float]:
    _, slope, intercept = _fit(sums[first, 1], sums[stop, 1])
    start, end = intercept + slope * first, intercept + slope * (stop - 1)
    correlation = _fit(sums[first, 0], sums[stop, 0])[0]
    return correlation, abs(min(max(end, 0.0), 1.0) - min(max(start, 0.0), 1.0))


@njit(cache=True)
def _merits(x: Floats, probability: Floats, first: Ints, stop: Ints) -> Floats:
    sums, merit = _running_sums(x, probability), np.zeros(len(first))
    for k in range(len(first)):
        correlation, coverage = _correlation_and_coverage(sums, first[k], stop[k])
        merit[k] = abs(correlation) + coverage
    return merit


@njit(cache=True)
def _score(
    posterior: Floats, peak: Ints, probability: Floats, rows: Ints, shifts: Ints, band: float
) -> Floats:
    """Correlation, replay score and coverage for each way to pick the steps and rotate their bins."""
    (n_versions, n_steps), n_bins = rows.shape, posterior.shape[1]
    scores, x, weight = np.zeros((n_versions, 3)), np.zeros(n_steps), np.zeros(n_steps)
    inner, at = np.zeros(n_steps), np.zeros(n_bins)
    for b in range(n_bins):
        at[b] = b / (n_bins - 1)
    for k in range(n_versions):
        lowest, highest = 1.0, 0.0
        for t in range(n_steps):
            x[t], weight[t] = at[(peak[rows[k, t]] + shifts[k, t]) % n_bins], probability[rows[k, t]]
            if weight[t] > 0:
                lowest, highest = min(lowest, x[t]), max(highest, x[t])
        sums = _running_sums(x, weight)
        scores[k, 0], scores[k, 2] = _correlation_and_coverage(sums, np.int64(0), n_steps)

        # The line leaves out the steps at the lowest and highest peak, where the posterior piles up.
        for t in range(n_steps):
            inner[t] = weight[t] * (lowest < x[t] < highest)
        inner_sums = _running_sums(x, inner)
        _, slope, intercept = _fit(sums[0, 1], inner_sums[-1, 1] if inner_sums[-1, 1, 0] > 1 else sums[-1, 1])
        for t in range(n_steps):
            line = intercept + slope * t
            low, high = line - band, line + band
            if line < band:
                low, high = 0.0, band
            elif line > 1 - band:
                low, high = 1 - band, 1.0
            for b in range(int(low * (n_bins - 1)), min(int(high * (n_bins - 1)) + 2, n_bins)):
                if low < at[b] < high and weight[t] == 0:
                    scores[k, 1] += 1 / n_bins / n_steps
                elif low < at[b] < high and x[t] > 0:
                    scores[k, 1] += posterior[rows[k, t], b - shifts[k, t]] / n_steps
    return scores
