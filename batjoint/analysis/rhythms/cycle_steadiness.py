"""Whether successive cycles of the LFP are more alike than chance (Eliav et al. 2018)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from batjoint.analysis.stats.hierarchy import POWER
from batjoint.analysis.stats.inference import permutation_p
from batjoint.analysis.stats.limits import check_work
from batjoint.timeseries import Floats, Ints

if TYPE_CHECKING:
    from batjoint.analysis.rhythms.lfp_cycles import LfpCycleParams

CHANGE_STEP_HZ = 0.25  # of the cumulative distributions of frequency change
_MAX_HZ, _BAND_WIDTH_HZ, _MIN_PAIRS, _N_BASELINES = 20, 3, 20, 30
_N_STEPS = round(_MAX_HZ / CHANGE_STEP_HZ)
_LOWS, _HERTZ = np.arange(1, _MAX_HZ - _BAND_WIDTH_HZ + 1), np.arange(_MAX_HZ + 1)
_IN_BAND = np.r_[[_HERTZ >= 0], (_LOWS[:, None] <= _HERTZ) & (_LOWS[:, None] + _BAND_WIDTH_HZ > _HERTZ)] * 1.0


def variability(
    frequency_hz: Floats,
    bout: Ints,
    params: LfpCycleParams,
    rng: np.random.Generator,
    noise: tuple[Floats, Ints] | None = None,
) -> pd.DataFrame:
    """How much frequency changes from one cycle of a bout to the next, against permuted cycles.

    The first row is for all pairs; the others are for pairs whose first cycle lies in a 3 Hz band. `noise` holds
    the frequencies and bouts of an LFP without a rhythm. The cycles must be steadier than those as well.
    """
    frequency_hz, first = _in_bouts(frequency_hz, bout)
    check_work(
        10.0 * params.n_shuffles * len(frequency_hz), "steps to shuffle cycles", "Lower lfp_cycle.n_shuffles"
    )
    n_pairs, mean_hz, cumulative = _changes(frequency_hz, first)
    shuffles = [_changes(rng.permutation(frequency_hz), first)[1:] for _ in range(params.n_shuffles)]
    null_hz, null_cumulative = (np.array(part) for part in zip(*shuffles, strict=True))
    ratio, n_noise_pairs = _ratios(noise, rng)
    rows = []
    for band, low in enumerate([np.nan, *_LOWS]):
        row = {
            "band_id": band + 1,
            "low_hz": low,
            "high_hz": low + _BAND_WIDTH_HZ,
            "n_pairs": int(n_pairs[band]),
        }
        drawn = np.isfinite(null_hz[:, band])
        if n_pairs[band] < _MIN_PAIRS or not drawn.any():
            rows.append(row | {"reason": f"fewer than {_MIN_PAIRS} pairs of cycles in bouts"})
            continue
        permuted_hz = null_hz[drawn, band]
        centre_hz = permuted_hz.mean()
        widening = np.sqrt(1 + n_pairs[band] / n_noise_pairs[band])  # for the error of the noise's own ratio
        chance_hz = np.minimum(ratio[band] * centre_hz + widening * (permuted_hz - centre_hz), permuted_hz)
        p, published_p = (
            float(permutation_p(mean_hz[band], null, "less")) for null in (chance_hz, permuted_hz)
        )
        critical_hz, unlucky_hz = np.quantile(chance_hz, [params.alpha, POWER])
        limits = np.quantile(null_cumulative[drawn, band], [0.025, 0.975], axis=0)
        rows.append(
            row
            | {"change_hz": mean_hz[band], "shuffled_change_hz": centre_hz}
            | {"chance_change_hz": chance_hz.mean(), "detectable_drop_hz": unlucky_hz - critical_hz}
            | {"cumulative_fraction": np.r_[cumulative[[band]], limits].astype(np.float32)}
            | {"p_value": p, "is_significant": p < params.alpha}
            | {"published_p_value": published_p, "meets_published": published_p < params.alpha}
        )
    return pd.DataFrame(rows)


def _in_bouts(frequency_hz: Floats, bout: Ints) -> tuple[Floats, Ints]:
    """The frequencies within bouts, and the first of each pair of neighbours among them."""
    return frequency_hz[bout > 0], np.flatnonzero(np.diff(bout[bout > 0]) == 0)


def _changes(ordered_hz: Floats, first: Ints) -> tuple[Floats, Floats, Floats]:
    """For each band: its pairs, their mean change, and its cumulative distribution."""
    start_hz = ordered_hz[first]
    change, row = np.abs(ordered_hz[first + 1] - start_hz), np.minimum(start_hz.astype(int), _MAX_HZ)
    cell = row * _N_STEPS + np.minimum((change / CHANGE_STEP_HZ).astype(int), _N_STEPS - 1)
    counts = _IN_BAND @ np.bincount(cell, minlength=len(_HERTZ) * _N_STEPS).reshape(len(_HERTZ), _N_STEPS)
    n_pairs = counts.sum(axis=1)
    divisor = np.where(n_pairs > 0, n_pairs, np.nan)
    mean = _IN_BAND @ np.bincount(row, change, len(_HERTZ)) / divisor
    return n_pairs, mean, (np.cumsum(counts, axis=1) / divisor[:, None]).astype(np.float32)


def _ratios(noise: tuple[Floats, Ints] | None, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """For each band, the noise's change over that of its permutations, and its pairs; 1 where it has too few."""
    frequency_hz, first = _in_bouts(*noise or (np.empty(0), np.empty(0, dtype=int)))
    n_pairs, mean_hz, _ = _changes(frequency_hz, first)
    permuted_hz = np.mean(
        [_changes(rng.permutation(frequency_hz), first)[1] for _ in range(_N_BASELINES)], axis=0
    )
    is_known = (n_pairs >= _MIN_PAIRS) & (permuted_hz > 0)
    return np.where(is_known, mean_hz / np.where(is_known, permuted_hz, 1), 1), np.where(
        is_known, n_pairs, np.inf
    )
