"""Phase against position on passes through a field in the open (Eliav et al. 2018, phase coding)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from batjoint.analysis.place.occupancy import Visits
from batjoint.analysis.rhythms.phase import PhaseReference
from batjoint.analysis.rhythms.phase_slopes import fit_slope, offset_phases, standardised
from batjoint.analysis.rhythms.precession_parameters import PhasePrecessionParams, too_few
from batjoint.analysis.rhythms.triggered_lfp import Windows
from batjoint.analysis.stats import circular
from batjoint.analysis.stats.inference import permutation_p
from batjoint.analysis.stats.limits import MAX_VALUES, check_size
from batjoint.analysis.stats.shuffles import BlockTest, block_sums, draw_until_decided, verdict
from batjoint.analysis.stats.smoothing import smooth
from batjoint.timeseries import Bools, Floats, Ints

MAP_SHAPE, MAP_SIGMA_BINS = (18, 33), 1.5  # 20 degrees, by 1.5 cm at the paper's radius
N_CORRELATION_BINS, MAX_PAIRED_SPIKES = 200, 300
_BATCH_SPIKES = 1_000_000


@dataclass(frozen=True, eq=False)
class Passes:
    """The stretches of a trajectory near a field's centre, laid along one axis.

    Position is the distance to the pass's closest approach: negative before it and positive after.
    """

    centre_m: Floats
    step_s: float
    time_s: Floats  # of every step on a pass
    position_m: Floats
    number: Ints  # of the pass, from 0

    def locate(self, spikes_s: Floats) -> tuple[Floats, Floats, Ints]:
        """The spikes that fall on a pass, with the position and the pass of each."""
        before = np.clip(np.searchsorted(self.time_s, spikes_s) - 1, 0, max(len(self.time_s) - 2, 0))
        after = np.minimum(before + 1, len(self.time_s) - 1)
        on_pass = (self.number[before] == self.number[after]) & (spikes_s >= self.time_s[before])
        on_pass &= spikes_s <= self.time_s[after]
        return (
            spikes_s[on_pass],
            np.interp(spikes_s[on_pass], self.time_s, self.position_m),
            self.number[before[on_pass]],
        )


def find_passes(spikes_s: Floats, visits: Visits, radius_m: float) -> Passes | None:
    """The passes within `radius_m` of the rate map's peak; None if the animal was not tracked."""
    centre_m = visits.peak_m(spikes_s)
    if centre_m is None:
        return None
    near = np.flatnonzero(np.abs(visits.position_m[:, 0] - centre_m[0]) <= radius_m)
    distance_m = np.linalg.norm(visits.position_m[near] - centre_m, axis=1)
    near, distance_m = near[distance_m <= radius_m], distance_m[distance_m <= radius_m]
    if not len(near):
        return None
    is_first = np.diff(visits.steps[near], prepend=-2) != 1
    number = np.cumsum(is_first) - 1
    closest = near[np.lexsort((distance_m, number))[is_first]][number]
    away_m = np.linalg.norm(visits.position_m[near] - visits.position_m[closest], axis=1)
    return Passes(centre_m, visits.step_s, visits.time_s[near], np.sign(near - closest) * away_m, number)


def judge_passes(
    spikes_s: Floats,
    passes: Passes,
    reference: PhaseReference,
    params: PhasePrecessionParams,
    test: BlockTest,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """The regression of phase on position at its best offset, against permutations; and the calibrated slope."""
    spikes_s, position_m, number = passes.locate(spikes_s[reference.valid.contains(spikes_s)])
    row = dict(zip(("centre_x_m", "centre_y_m", "centre_z_m"), passes.centre_m, strict=False))
    row["n_passes"] = passes.number[-1] + 1
    if len(spikes_s) < params.min_spikes:
        return row | too_few(len(spikes_s), params)
    phase = reference.phase_at(spikes_s)
    shifted, along = standardised(offset_phases(phase, params.n_offsets)).T, standardised(position_m)
    r = along @ shifted
    p = _permuted_p(along, lambda orders: np.abs(orders @ shifted).max(axis=1), params, rng)
    return (
        row
        | fit_slope(position_m, phase, number, 2 * params.pass_radius_m, params, test)
        | {
            "regression_r": r[np.argmax(np.abs(r))],
            "regression_p_value": p,
            "meets_published": p < params.alpha,
            "phase_position_rate_hz": _rate_map(position_m, phase, passes, reference, params.pass_radius_m),
        }
    )


def compare_early_and_late(
    spikes_s: Floats,
    passes: Passes,
    windows: Windows,
    params: PhasePrecessionParams,
    test: BlockTest,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """The LFP around the spikes of the first half of the field, against that around those of the second."""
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

    p = _permuted_p(contrast, rms_uv, params, rng)
    sums = block_sums(contrast[:, None] * (traces - traces.mean(axis=0)), number)
    halves = traces[~is_late], traces[is_late]
    # The mean correlation over all pairs of traces follows from the sums of the standardised traces.
    (early, late), (n_early, n_late) = (standardised(half).sum(axis=0) for half in halves), map(len, halves)
    same = (early @ early + late @ late - len(traces)) / (n_early * (n_early - 1) + n_late * (n_late - 1))
    errors = [half.std(axis=0, ddof=1) / np.sqrt(len(half)) for half in halves]
    return verdict(test.flipped_norm(sums), params.alpha, "passes") | {
        "n_spikes": len(spikes_s),
        "difference_uv": rms_uv(contrast[None])[0],
        "permutation_p_value": p,
        "meets_published": p < params.alpha,
        "same_half_correlation": same,
        "other_half_correlation": early @ late / (n_early * n_late),
        "correlation_counts": pair_correlation_counts(traces, is_late),
        "lag_step_s": windows.step_s,
        "early_late_uv": np.array([*(half.mean(axis=0) for half in halves), *errors], dtype=np.float32),
    }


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


def _permuted_p(
    values: Floats,
    statistic: Callable[[Floats], Floats],
    params: PhasePrecessionParams,
    rng: np.random.Generator,
) -> float:
    """The p-value of `statistic`, which takes rows of per-spike values, against permutations of the spikes."""

    def draw(n_shuffles: int) -> Floats:
        batch = max(_BATCH_SPIKES // len(values), 1)
        sizes = np.diff(np.r_[0:n_shuffles:batch, n_shuffles])
        return np.concatenate([statistic(rng.permuted(np.tile(values, (n, 1)), axis=1)) for n in sizes])[None]

    observed = statistic(values[None])
    return float(
        permutation_p(
            observed, draw_until_decided(observed, draw, params.n_shuffles, params.alpha, params.stop_early)
        )[0]
    )


def _rate_map(
    position_m: Floats, phase: Floats, passes: Passes, reference: PhaseReference, radius_m: float
) -> Floats:
    """Phase bins x position bins: smoothed spikes over smoothed time."""

    def smoothed(at_m: Floats, angle: Floats) -> Floats:
        column = np.clip(((at_m / radius_m + 1) / 2 * MAP_SHAPE[1]).astype(int), 0, MAP_SHAPE[1] - 1)
        cell = circular.bin_of(angle, MAP_SHAPE[0]) * MAP_SHAPE[1] + column
        counts = np.bincount(cell, minlength=MAP_SHAPE[0] * MAP_SHAPE[1]).reshape(MAP_SHAPE)
        return smooth(smooth(counts, MAP_SIGMA_BINS, (0,), "wrap"), MAP_SIGMA_BINS)

    known = reference.valid.contains(passes.time_s)
    steps = smoothed(passes.position_m[known], reference.phase_at(passes.time_s[known]))
    return (smoothed(position_m, phase) / np.where(steps > 0.2, steps * passes.step_s, np.nan)).astype(
        np.float32
    )
