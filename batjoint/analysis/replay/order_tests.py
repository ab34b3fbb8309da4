"""Calibrated tests of order within one event.

Both compare the event with permutations of the identities of the cells that fire in it. That keeps every
spike time, each cell's bursts and the set of places represented, and breaks only the link between time and
place. Whatever is searched for in the event is searched for again in every shuffle.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy
from numba import njit

from batjoint.analysis.replay.chance import Shuffles
from batjoint.analysis.stats.shuffles import POWER_Z
from batjoint.timeseries import Floats, Ints

_BINS = 16  # position steps of the line search, finer than the smoothed maps
_SPEED_RATIO = 1.25  # between one line and the next
_REPLAY_SCATTER = 2.0  # of the statistic in weak simulated replays, in SDs of its shuffles
_STRAY_FRACTION = 0.25  # of the spikes during a replay, taken to have nothing to do with it


class Line(NamedTuple):
    """The steady run along the path that best explains an event, and its first and last spike."""

    sign: float  # positive if forward
    traverse_s: float  # time for the whole path
    start_s: float
    stop_s: float


def precedence(time_s: Floats, cells: Ints, weight: Floats) -> Floats:
    """Cells x cells: the weight of spike pairs in which the row's cell fires first, less the reverse."""
    spikes = np.zeros((len(cells), cells.max() + 1))
    spikes[np.arange(len(cells)), cells] = weight
    earlier = (np.cumsum(spikes, axis=0) - spikes)[np.searchsorted(time_s, time_s)]
    pairs = earlier.T @ spikes
    return pairs - pairs.T


def rank_test(time_s: Floats, rank: Ints, weight: Floats, shuffles: Shuffles) -> dict:
    """A two-sided test of Kendall's correlation between the time and the field rank of all weighted spikes."""
    active, cells = np.unique(rank, return_inverse=True)
    per_cell = np.bincount(cells, weight)
    precedes = precedence(time_s, cells, weight) / ((per_cell.sum() ** 2 - per_cell @ per_cell) / 2)
    observed, null = shuffles(lambda orders: np.abs(concordance(precedes, orders)), active)

    # A few cells have too few orders, up to reversal, to give every level.
    n_orders = math.factorial(min(len(active), 12)) // 2
    chance = math.floor(shuffles.level * n_orders) / n_orders
    return shuffles.verdict(observed, null) | {
        "order_correlation": float(np.triu(precedes).sum()),
        "detectable_correlation": _detectable_correlation(null, chance),
        "chance_of_passing": chance,
        "reach": 1.0,
    }


def _detectable_correlation(null: Floats, level: float) -> float:
    """The shuffles follow a beta law between -1 and 1, and the scatter shrinks as the order grows."""
    variance = null @ null / len(null)
    if not level or not 0 < variance < 1:
        return np.nan
    shape = (1 / variance - 1) / 2
    needed = 2 * scipy.special.betaincinv(shape, shape, 1 - level / 2) - 1
    return float(min(needed + POWER_Z * np.sqrt(variance * (1 - needed**2)), 1))


def _detectable_log_ratio(mean: float, spread: float, floor: float, level: float) -> float:
    """The best of many lines follows Gumbel's law in the shuffles."""
    needed = mean - spread * math.sqrt(6) / math.pi * (np.euler_gamma + math.log(-math.log1p(-level)))
    return max(needed, floor) + POWER_Z * _REPLAY_SCATTER * spread


class LineTest:
    """Does a position that moves steadily along the path explain the spikes better than one that stands?

    A spike's evidence for a position is the log of its cell's rate there over its mean rate, allowing for
    stray spikes. The statistic is the summed evidence on the best line, over all speeds, times and both
    directions, less that for the best standing position over its best stretch of time. Each spike counts
    once, so overlapping windows play no part.
    """

    def __init__(self, rate_hz: Floats, traverse_s: tuple[float, float]) -> None:
        x, at = (np.arange(rate_hz.shape[1]) + 0.5) / rate_hz.shape[1], (np.arange(_BINS) + 0.5) / _BINS
        relative = np.nan_to_num(rate_hz / np.nanmean(rate_hz, axis=1, keepdims=True), nan=1.0)
        relative = np.array([np.interp(at, x, cell) for cell in relative])
        self.evidence = np.log(_STRAY_FRACTION + (1 - _STRAY_FRACTION) * relative).astype(np.float32)
        n_speeds = 1 + round(abs(np.log(traverse_s[1] / traverse_s[0])) / np.log(_SPEED_RATIO))
        self.traverse_s = np.geomspace(*traverse_s, n_speeds)

    def __call__(
        self, time_s: Floats, cell: Ints, floor: float, shuffles: Shuffles
    ) -> tuple[dict, Line | None]:
        """Test sorted spikes, and give the line of those that pass. A statistic under `floor` has a p-value of 1."""
        active, cells = np.unique(cell, return_inverse=True)
        evidence = self.evidence[active]
        # Time in position steps at each speed. Line i of a speed enters the path at step i + 1 - _BINS, so
        # a spike in step k bears on the _BINS lines from k. The lines of all speeds are laid end to end.
        steps = ((time_s - time_s[0]) / self.traverse_s[:, None] * _BINS).astype(np.int64)
        ends = np.cumsum(steps[:, -1] + _BINS)
        first_lines = steps + (ends - steps[:, -1] - _BINS)[:, None]

        def search(orders: Ints) -> Floats:
            return _log_ratios(evidence, orders, cells, first_lines, ends)

        log_ratio, null = shuffles(search, active, floor)
        spread = null.std()
        needed = null.mean() - scipy.special.ndtri(shuffles.level) * spread
        reach = 1.0 if needed > floor else np.count_nonzero(null >= floor) / len(null)
        row = shuffles.verdict(log_ratio, null, floor) | {
            "line_log_ratio": log_ratio,
            "detectable_log_ratio": _detectable_log_ratio(null.mean(), spread, floor, shuffles.level),
            "chance_of_passing": shuffles.level if needed > floor else reach,
            "reach": reach,
        }
        if not row["is_significant"]:
            return row, None

        votes = np.stack([evidence[:, ::-1], evidence], axis=2).reshape(len(active), -1)
        line, is_reverse = divmod(int(_add_votes(votes, cells, first_lines, ends[-1]).argmax()), 2)
        speed = ends.searchsorted(line, side="right")
        remaining = line - first_lines[speed]
        on_line = np.flatnonzero((remaining >= 0) & (remaining < _BINS))
        position = remaining[on_line] if is_reverse else _BINS - 1 - remaining[on_line]
        total = np.r_[0, np.cumsum(evidence[cells[on_line], position])]
        last = int((total - np.minimum.accumulate(total))[1:].argmax())
        start_s, stop_s = time_s[on_line[[total[: last + 1].argmin(), last]]]
        return row, Line(1 - 2 * is_reverse, self.traverse_s[speed], start_s, stop_s)


@njit(cache=True, fastmath={"reassoc"})
def concordance(precedes: Floats, orders: Ints) -> Floats:
    """For each order of the cells, the sum of `precedes` over the pairs taken in that order."""
    totals = np.empty(len(orders))
    for k in range(len(orders)):
        order, total = orders[k], 0.0
        for i in range(len(order)):
            row = precedes[order[i]]
            for j in range(i + 1, len(order)):
                total += row[order[j]]
        totals[k] = total
    return totals


@njit(cache=True, fastmath=True)
def _log_ratios(evidence: Floats, orders: Ints, cells: Ints, first_lines: Ints, ends: Ints) -> Floats:
    """The line test's statistic for each order of the cells. Orders run along the last axis, to be vectorised."""
    n_orders, n_cells = orders.shape
    votes = np.empty((n_cells, _BINS, 2, n_orders), dtype=np.float32)
    for k in range(n_orders):
        for place in range(n_cells):
            for b in range(_BINS):
                votes[orders[k, place], b, 1, k] = evidence[place, b]
    gains = np.empty((n_cells, _BINS, n_orders), dtype=np.float32)
    for cell in range(n_cells):
        for b in range(_BINS):
            for k in range(n_orders):
                gains[cell, b, k] = votes[cell, _BINS - 1 - b, 0, k] = votes[cell, b, 1, k]
    moving, first = np.full(n_orders, -1e30, dtype=np.float32), 0
    for speed in range(len(ends)):  # one speed's lines fit in the cache
        own = first_lines[speed : speed + 1] - first
        _raise_to(moving, _add_votes(votes.reshape(n_cells, -1), cells, own, ends[speed] - first))
        first = ends[speed]
    standing = np.zeros(n_orders, dtype=np.float32)
    _raise_to(standing, _best_stretch(gains.reshape(n_cells, -1), cells))
    return moving - standing


@njit(cache=True, fastmath=True)
def _raise_to(best: Floats, rows: Floats) -> None:
    """Raises each of `best` to the largest in its column of `rows`, which are laid end to end."""
    for first in range(0, len(rows), len(best)):
        row = rows[first:]
        for i in range(len(best)):
            best[i] = max(best[i], row[i])


@njit(cache=True)
def _add_votes(votes: Floats, cells: Ints, first_lines: Ints, n_lines: int) -> Floats:
    """Adds each spike's row of `votes`, which spans `_BINS` lines, at each of its `first_lines`."""
    per_line = votes.shape[1] // _BINS
    lines = np.zeros(n_lines * per_line, dtype=np.float32)
    for speed in range(len(first_lines)):
        for spike in range(len(cells)):
            target, vote = lines[first_lines[speed, spike] * per_line :], votes[cells[spike]]
            for i in range(len(vote)):
                target[i] += vote[i]
    return lines


@njit(cache=True, fastmath=True)
def _best_stretch(gains: Floats, cells: Ints) -> Floats:
    """For each column, the largest sum of the gains of consecutive spikes."""
    run, best = np.zeros(gains.shape[1], dtype=np.float32), np.zeros(gains.shape[1], dtype=np.float32)
    for spike in range(len(cells)):
        gain = gains[cells[spike]]
        for i in range(len(gain)):
            run[i] = max(run[i] + gain[i], np.float32(0))
            best[i] = max(best[i], run[i])
    return best
