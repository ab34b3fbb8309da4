"""Calibrated tests of order within one event.

Both compare the event with permutations of the identities of the cells that fire in it. That keeps every
spike time, each cell's bursts and the set of places represented, and breaks only the link between time and
place. Whatever is searched for in the event is searched for again in every shuffle.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba import njit

from batjoint.analysis.stats.inference import permutation_p
from batjoint.timeseries import Floats, Ints

_BATCH, _ENOUGH = 50, 30  # shuffling stops early once this many shuffles have matched the event
_BINS = 16  # position steps of the line search, finer than the smoothed maps
_SPEED_RATIO = 1.25  # between one line and the next
_STRAY_FRACTION = 0.25  # of the spikes during a replay, taken to have nothing to do with it


class Order(NamedTuple):
    """A test's result. `sign` is positive for forward order, and `z` is in SDs of the shuffles."""

    statistic: float
    sign: float
    p_value: float
    z: float


class Line(NamedTuple):
    """The steady run along the path that best explains an event, and its first and last spike."""

    traverse_s: float  # time for the whole path
    start_s: float
    stop_s: float


def permutations(rng: np.random.Generator, n_cells: int, n_shuffles: int) -> Ints:
    return rng.random((n_shuffles, n_cells)).argsort(axis=1)


def precedence(time_s: Floats, cells: Ints, weight: Floats) -> Floats:
    """Cells x cells: the weight of spike pairs in which the row's cell fires first, less the reverse."""
    spikes = np.zeros((len(cells), cells.max() + 1))
    spikes[np.arange(len(cells)), cells] = weight
    earlier = (np.cumsum(spikes, axis=0) - spikes)[np.searchsorted(time_s, time_s)]
    pairs = earlier.T @ spikes
    return pairs - pairs.T


def rank_test(time_s: Floats, rank: Ints, weight: Floats, rng: np.random.Generator, n_shuffles: int) -> Order:
    """A two-sided test of Kendall's correlation between the time and the field rank of all weighted spikes."""
    active, cells = np.unique(rank, return_inverse=True)
    per_cell = np.bincount(cells, weight)
    precedes = precedence(time_s, cells, weight) / ((per_cell.sum() ** 2 - per_cell @ per_cell) / 2)
    correlation = float(np.triu(precedes).sum())
    p_value, z = _shuffle(
        abs(correlation), lambda orders: np.abs(concordance(precedes, orders)), len(active), rng, n_shuffles
    )
    return Order(correlation, np.sign(correlation), p_value, z)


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
        self, time_s: Floats, cell: Ints, min_log_ratio: float, rng: np.random.Generator, n_shuffles: int
    ) -> tuple[Order, Line]:
        """Test sorted spikes. An event whose statistic is under `min_log_ratio` has a p-value of 1."""
        active, cells = np.unique(cell, return_inverse=True)
        evidence = self.evidence[active]
        # Time in position steps at each speed. Line i of a speed enters the path at step i + 1 - _BINS, so
        # a spike in step k bears on the _BINS lines from k. The lines of all speeds are laid end to end.
        steps = ((time_s - time_s[0]) / self.traverse_s[:, None] * _BINS).astype(np.int64)
        ends = np.cumsum(steps[:, -1] + _BINS)
        first_lines = steps + (ends - steps[:, -1] - _BINS)[:, None]

        def search(orders: Ints) -> tuple[Floats, Floats]:
            """The statistic for each order, and the evidence as lines x (forward, reverse) x orders."""
            dealt = np.ascontiguousarray(evidence[orders.T].transpose(0, 2, 1))
            votes = np.stack([dealt[:, ::-1], dealt], axis=2)
            lines = _add_votes(votes.reshape(len(active), -1), cells, first_lines, ends[-1]).reshape(
                -1, len(orders)
            )
            standing = _best_stretch(dealt.reshape(len(active), -1), cells).reshape(_BINS, -1)
            return lines.max(axis=0) - standing.max(axis=0), lines

        (log_ratio,), lines = search(np.arange(len(active))[None])
        if log_ratio < min_log_ratio:
            return Order(float(log_ratio), np.nan, 1.0, np.nan), Line(np.nan, np.nan, np.nan)
        p_value, z = _shuffle(log_ratio, lambda orders: search(orders)[0], len(active), rng, n_shuffles)

        line, is_reverse = divmod(int(lines.argmax()), 2)
        speed = ends.searchsorted(line, side="right")
        remaining = line - first_lines[speed]
        on_line = np.flatnonzero((remaining >= 0) & (remaining < _BINS))
        position = remaining[on_line] if is_reverse else _BINS - 1 - remaining[on_line]
        total = np.r_[0, np.cumsum(evidence[cells[on_line], position])]
        last = int((total - np.minimum.accumulate(total))[1:].argmax())
        start_s, stop_s = time_s[on_line[[total[: last + 1].argmin(), last]]]
        return Order(float(log_ratio), 1 - 2 * is_reverse, p_value, z), Line(
            self.traverse_s[speed], start_s, stop_s
        )


def _shuffle(
    observed: float,
    statistic: Callable[[Ints], Floats],
    n_cells: int,
    rng: np.random.Generator,
    n_shuffles: int,
) -> tuple[float, float]:
    """The p-value and z-score. Stopping early (Besag and Clifford 1991) spares the events without order."""
    null = np.empty(0)
    while len(null) < n_shuffles and (null >= observed).sum() < _ENOUGH:
        null = np.r_[null, statistic(permutations(rng, n_cells, min(_BATCH, n_shuffles - len(null))))]
    null = np.where(
        np.isclose(null, observed, atol=1e-5), observed, null
    )  # single precision must not break ties
    return float(permutation_p(observed, null)), float((observed - null.mean()) / (null.std() or np.nan))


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
