"""Phase against position on passes through a field in the open (Eliav et al. 2018, phase coding)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from batjoint.analysis.place.occupancy import Visits
from batjoint.analysis.rhythms.phase import PhaseReference
from batjoint.analysis.rhythms.phase_slopes import fit_slope, offset_phases, standardised, stored_spikes
from batjoint.analysis.rhythms.precession_parameters import PhasePrecessionParams, too_few
from batjoint.analysis.stats import circular
from batjoint.analysis.stats.inference import permutation_p
from batjoint.analysis.stats.shuffles import BlockTest, draw_until_decided
from batjoint.analysis.stats.smoothing import smooth
from batjoint.timeseries import Floats, Ints

MAP_SHAPE, MAP_SIGMA_BINS = (18, 33), 1.5  # 20 degrees, by 1.5 cm at the paper's radius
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
    p = permuted_p(along, lambda orders: np.abs(orders @ shifted).max(axis=1), params, rng)
    return (
        row
        | fit_slope(position_m, phase, number, 2 * params.pass_radius_m, params, test)
        | stored_spikes(position_m, phase)
        | {
            "regression_r": r[np.argmax(np.abs(r))],
            "regression_p_value": p,
            "meets_published": p < params.alpha,
            "phase_position_rate_hz": _rate_map(position_m, phase, passes, reference, params.pass_radius_m),
        }
    )


def permuted_p(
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
