"""The LFP around the early spikes of a field, against that around the late ones (Eliav et al. 2018, Figure 4G)."""

from math import tau
from typing import Any

import numpy as np
import scipy

from batjoint.analysis.rhythms.field_passes import Passes, permuted_p
from batjoint.analysis.rhythms.phase import PhaseReference
from batjoint.analysis.rhythms.phase_lines import EACH_POWER
from batjoint.analysis.rhythms.phase_slopes import spread_m, standardised
from batjoint.analysis.rhythms.precession_parameters import PhasePrecessionParams, too_few
from batjoint.analysis.rhythms.triggered_lfp import Windows
from batjoint.analysis.stats.limits import MAX_VALUES, check_size
from batjoint.analysis.stats.shuffles import BlockTest, block_sums, verdict
from batjoint.timeseries import Bools, Floats, Ints

N_CORRELATION_BINS, MAX_PAIRED_SPIKES = 200, 300


def compare_early_and_late(
    spikes_s: Floats,
    passes: Passes,
    windows: Windows,
    reference: PhaseReference,
    params: PhasePrecessionParams,
    test: BlockTest,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """The two halves' mean LFP, and both tests. The reference serves only to say what could have been found."""
    spikes_s, position_m, number = passes.locate(spikes_s[windows.valid.contains(spikes_s)])
    is_late = position_m > np.median(position_m) if len(spikes_s) else position_m > 0
    if len(spikes_s) < params.min_spikes or min(is_late.sum(), (~is_late).sum()) < 2:
        return too_few(len(spikes_s), params)
    check_size(
        len(spikes_s) * windows.length,
        "samples around spikes",
        "Lower phase_precession.triggered_window_s",
        MAX_VALUES / 4,
    )
    traces = windows.at(windows.rows(spikes_s)).astype(float)
    contrast = np.where(is_late, 1 / is_late.sum(), -1 / (~is_late).sum())

    def rms_uv(orders: Floats) -> Floats:
        return np.sqrt(((orders @ traces) ** 2).mean(axis=1))

    p = permuted_p(contrast, rms_uv, params, rng)
    halves, shapes = (traces[~is_late], traces[is_late]), local_shapes(traces)
    errors = [half.std(axis=0, ddof=1) / np.sqrt(len(half)) for half in halves]
    row = verdict(test.flipped_norm(disagreements(shapes, is_late, number)), params.alpha, "passes")
    if "p_value" in row:
        row["detectable_vector_length"] = _detectable_length(
            shapes, is_late, number, position_m, reference.phase_at(spikes_s), params.alpha
        )
    same, other = mean_correlations(traces, is_late, number)
    all_same, all_other = mean_correlations(traces, is_late, np.arange(len(traces)))
    return row | {
        "n_spikes": len(spikes_s),
        "difference_uv": rms_uv(contrast[None])[0],
        "permutation_p_value": p,
        "meets_published": p < params.alpha,
        "same_half_correlation": same,
        "other_half_correlation": other,
        "published_same_half_correlation": all_same,
        "published_other_half_correlation": all_other,
        "correlation_counts": pair_correlation_counts(traces, is_late),
        "lag_step_s": windows.step_s,
        "early_late_uv": np.array([*(half.mean(axis=0) for half in halves), *errors], dtype=np.float32),
    }


def local_shapes(traces: Floats) -> Floats:
    """Spikes x 3: the LFP's level, slope and curvature at each spike, whitened, as a vector of length 1.

    Further from the spike, an LFP without a rhythm holds little but noise.
    """
    middle = traces.shape[1] // 2
    axes, sizes, _ = np.linalg.svd(traces[:, middle - 1 : middle + 2], full_matrices=False)
    white = axes * (sizes > 1e-9 * sizes[0])
    return white / np.maximum(np.linalg.norm(white, axis=1, keepdims=True), 1e-12)


def disagreements(shapes: Floats, is_late: Bools, number: Ints) -> Floats:
    """Passes x 3: each pass's part in the distance of the halves' means from the nearest single direction.

    A cell that is only more strongly locked in one half has means of one direction, so its parts cancel.
    """
    means = np.array([shapes[~is_late].mean(axis=0), shapes[is_late].mean(axis=0)])
    (early, both), (_, late) = means @ means.T
    angle = np.arctan2(2 * max(both, 0.0), early - late) / 2
    strengths, half = np.array([np.cos(angle), np.sin(angle)]), is_late.astype(int)
    weights = np.array([strengths[1], -strengths[0]]) / np.bincount(half)
    return block_sums(weights[half, None] * (shapes - np.outer(strengths[half], strengths @ means)), number)


def _detectable_length(
    shapes: Floats, is_late: Bools, number: Ints, position_m: Floats, phase: Floats, alpha: float
) -> float:
    """The vector length about a fall of one cycle a field that would be found 80% of the time; NaN if over 1.

    The halves' means then point apart, so each must stand clear of its noise.
    """
    known = np.isfinite(phase)
    if known.sum() < 2 * shapes.shape[1]:
        return np.nan
    waves = np.c_[np.cos(phase[known]), np.sin(phase[known]), np.ones(known.sum())]
    fidelity = np.linalg.norm(np.linalg.lstsq(waves, shapes[known])[0][:2]) / np.sqrt(2)
    turns, halves = np.exp(1j * tau * position_m / spread_m(position_m)), (~is_late, is_late)
    kept = min(np.abs(turns[half].mean()) for half in halves)
    residuals = [
        block_sums((shapes[half] - shapes[half].mean(axis=0)) / half.sum(), number[half]) for half in halves
    ]
    n_passes, n_axes = min(map(len, residuals)), shapes.shape[1]
    if n_passes <= n_axes:
        return np.nan
    variance = np.mean([(one**2).sum() * len(one) / (len(one) - 1) for one in residuals]) / n_axes
    limit = scipy.special.chdtri(n_axes, alpha)
    needed = scipy.special.chndtrinc(limit, n_axes, 1 - EACH_POWER)
    # Flipped passes keep their share of the effect, which widens the shuffles.
    limit *= 1 + needed * ((np.bincount(number) / len(number)) ** 2).sum() / n_axes
    needed = scipy.special.chndtrinc(limit, n_axes, 1 - EACH_POWER)
    length = np.sqrt(needed * variance) / max(fidelity * kept, 1e-12)
    return float(length) if length <= 1 else np.nan


def mean_correlations(traces: Floats, is_late: Bools, group: Ints) -> tuple[float, float]:
    """The mean correlation of traces from the same half, and from different halves, over pairs in two groups.

    Spikes of one pass share their LFP, which makes those of one half alike in any cell.
    """
    # The sum over pairs follows from the sums of the standardised traces, and their number from sums of ones.
    totals = []
    for values in (standardised(traces), np.ones((len(traces), 1))):
        early, late = (block_sums(values * half[:, None], group) for half in (~is_late, is_late))
        pairs = [
            a.sum(axis=0) @ b.sum(axis=0) - (a * b).sum()
            for a, b in ((early, early), (late, late), (early, late))
        ]
        totals.append(np.array([pairs[0] + pairs[1], pairs[2]]))
    same, other = totals[0] / np.where(totals[1] > 0, totals[1], np.nan)
    return float(same), float(other)


def pair_correlation_counts(traces: Floats, is_late: Bools) -> Ints:
    """Histograms, from -1 to 1, of the correlations of traces from the same half and from different halves.

    Pairs grow as the square of the spikes, so of many spikes an evenly spaced sample is taken.
    """
    kept = np.linspace(0, len(traces) - 1, min(len(traces), MAX_PAIRED_SPIKES)).round().astype(int)
    unit, is_late = standardised(traces[kept]), is_late[kept]
    first, second = np.triu_indices(len(kept), 1)
    r = (unit @ unit.T)[first, second]
    column = np.clip(((r + 1) / 2 * N_CORRELATION_BINS).astype(int), 0, N_CORRELATION_BINS - 1)
    cell = (is_late[first] != is_late[second]) * N_CORRELATION_BINS + column
    return np.bincount(cell, minlength=2 * N_CORRELATION_BINS).reshape(2, -1).astype(np.int32)
