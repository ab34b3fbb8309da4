"""A replay's duration and speed, from the times at which its cells fire."""

import numpy as np
import scipy

from batjoint.timeseries import Bools, Floats, Intervals, Ints

_JITTER_S, _JITTER_CELLS = (
    0.02,
    4,
)  # the scatter about the run that is assumed, and for how many cells it counts
_MOST_ANCHORS = 30
_N_ROUNDS = 12
_CUT_COST = 3.0  # the log likelihood ratio that it takes to end a run short of the end of its path


def fit_run(
    time_s: Floats, cell: Ints, peaks_m: Floats, length_m: float, sign: float, rest: Intervals
) -> dict:
    """`start_s`, `stop_s` and `speed_mps` of the steady run in direction `sign` behind these sorted spikes.

    Each spike either marks the moment at which the run passes its cell's peak, or is a stray one at any time.
    A cell counts once, however many spikes it fires. The result is empty if no run goes that way.
    """
    if not len(time_s):
        return {}
    fields_m = peaks_m if sign > 0 else length_m - peaks_m
    along_m, lag_s = fields_m[cell], time_s - time_s[0]
    residual_s = _first_guess(lag_s, along_m, 1 / np.bincount(cell)[cell])
    if residual_s is None:
        return {}
    jitter_s, share = _JITTER_S, 0.5
    for _ in range(_N_ROUNDS):
        on_run = share * np.exp(-0.5 * (residual_s / jitter_s) ** 2) / (jitter_s * np.sqrt(2 * np.pi))
        belongs = on_run / (on_run + (1 - share) / lag_s[-1])
        weight = belongs / np.maximum(np.bincount(cell, belongs), 1)[cell]
        centre_m, centre_s = weight @ along_m / weight.sum(), weight @ lag_s / weight.sum()
        offset_m = along_m - centre_m
        s_per_m = weight * offset_m @ lag_s / max(weight @ offset_m**2, 1e-12)
        residual_s = lag_s - centre_s - s_per_m * offset_m
        scatter = weight @ residual_s**2 + _JITTER_CELLS * _JITTER_S**2
        jitter_s = np.sqrt(scatter / (weight.sum() + _JITTER_CELLS - 2))
        share = (belongs.sum() + 1) / (len(belongs) + 2)

    is_passed = np.bincount(cell, belongs > 0.5, len(fields_m)) > 0
    if s_per_m <= 0 or len(np.unique(fields_m[is_passed])) < 3:
        return {}
    # The chance that a cell has a stray spike within two SDs of the run.
    stray = min((1 - share) * len(cell) / len(fields_m) * 4 * jitter_s / lag_s[-1], 0.5)
    order = np.argsort(fields_m)
    extent_m = _extent_m(fields_m[order], is_passed[order], stray, length_m)
    edges_s = time_s[0] + centre_s + s_per_m * (extent_m - centre_m)
    bout = rest.index(time_s[[belongs.argmax()]])[0]
    start_s, stop_s = np.clip(edges_s, rest.start_s[bout], rest.stop_s[bout])
    return {"start_s": start_s, "stop_s": stop_s, "speed_mps": 1 / s_per_m}


def _first_guess(lag_s: Floats, along_m: Floats, weight: Floats) -> Floats | None:
    """The residuals about the rising line through two spikes that passes near the most cells."""
    anchors = np.unique(np.linspace(0, len(lag_s) - 1, _MOST_ANCHORS).astype(int))
    x, t = along_m[anchors], lag_s[anchors]
    a, b = np.nonzero((x > x[:, None]) & (t > t[:, None]))
    if not len(a):
        return None
    residual_s = lag_s - t[a, None] - ((t[b] - t[a]) / (x[b] - x[a]))[:, None] * (along_m - x[a, None])
    return residual_s[(np.exp(-0.5 * (residual_s / _JITTER_S) ** 2) @ weight).argmax()]


def _extent_m(fields_m: Floats, is_passed: Bools, stray: float, length_m: float) -> Floats:
    """Where the run begins and ends: at the ends of the path, unless the silent cells there show that it does not.

    It is the stretch of the sorted fields that best divides cells that take part from those that fire by chance.
    The cells only sample the run, so it reaches one mean gap beyond the outermost.
    """
    n_cells, passed, total = len(fields_m), np.flatnonzero(is_passed), np.r_[0, np.cumsum(is_passed)]
    first, stop = np.r_[0, passed][:, None], np.r_[n_cells, passed + 1]
    n_in, n_fired = np.maximum(stop - first, 1), np.maximum(total[stop] - total[first], 0)
    share = np.maximum(n_fired / n_in, stray)
    gain = n_fired * np.log(share / stray) + scipy.special.xlogy(n_in - n_fired, (1 - share) / (1 - stray))
    gain -= _CUT_COST * ((first > 0).astype(int) + (stop < n_cells))
    i, j = np.unravel_index(np.where(n_fired >= 3, gain, -np.inf).argmax(), gain.shape)
    low_m, high_m = fields_m[first[i, 0]], fields_m[stop[j] - 1]
    gap_m = (high_m - low_m) / (n_fired[i, j] - 1)
    return np.clip([low_m - gap_m if i else 0, high_m + gap_m if j else length_m], 0, length_m)
