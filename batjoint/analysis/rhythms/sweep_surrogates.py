"""Surrogates of a day's spikes in flight, with everything in them but sweeps.

Bursts of about equal size, fired at the same place on a path, trade cells. Every spike keeps its time, so the
ensemble's rate is untouched, and every cell keeps its place field and its bursts. Trades are drawn by the
Metropolis rule so that each cell also keeps about its count in each flight and at each phase. What is lost is
which part of a field goes with which moment: that the cells ahead fire together, or at one phase.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numba import njit

from batjoint.analysis.rhythms.phase import PhaseReference
from batjoint.analysis.rhythms.sweep_decoding import FlightDecoder
from batjoint.analysis.stats import circular
from batjoint.timeseries import Floats, Ints

_BURST_INTERVAL_S, _LONGEST_BURST_S = 0.01, 0.03
_SIZE_EDGES = (2, 3, 5)  # bursts trade within the classes 1, 2, 3 to 4, and more
_N_PHASES = 6
_TRADES = 10  # proposed for each burst between one surrogate and the next
_WARM_UP = 2  # surrogates thrown away, so that the first one kept is far from the day itself


class _Bursts(NamedTuple):
    """One path's bursts, in order of time."""

    levels: Ints  # bursts x factors: its flight and its phases, as columns of a cell's counts
    stratum: Ints  # bursts trade within one
    position_bin: Ints
    position: Floats  # in bins
    start_s: Floats
    stop_s: Floats


def draw_cells(
    decoders: Sequence[FlightDecoder],
    references: Iterable[PhaseReference],
    n_surrogates: int,
    rng: np.random.Generator,
) -> list[Ints]:
    """For each of these flights on one path, the cell of each of its spikes, as surrogates x spikes."""
    sizes, maps_hz = [len(one.spike_s) for one in decoders], decoders[0].maps_hz
    spikes = pd.DataFrame(
        {
            "time_s": np.concatenate([one.spike_s for one in decoders]),
            "fraction": np.concatenate([one.spike_fraction for one in decoders]),
            "cell": np.concatenate([one.cell for one in decoders]),
            "flight": np.repeat(np.arange(len(decoders)), sizes),
        }
    )
    drawn = np.tile(spikes.cell.to_numpy(), (n_surrogates, 1))
    spikes = spikes.dropna().sort_values(["flight", "cell", "time_s"])  # one without a position stays
    if len(spikes) and n_surrogates:
        burst, cell, bursts = _bursts(spikes, references, maps_hz.shape[1])
        drawn[:, spikes.index] = _trade(cell, bursts, _log_slopes(maps_hz), n_surrogates, rng)[:, burst]
    return np.split(drawn, np.cumsum(sizes)[:-1], axis=1)


def _bursts(
    spikes: pd.DataFrame, references: Iterable[PhaseReference], n_bins: int
) -> tuple[Ints, Ints, _Bursts]:
    """Each spike's burst, each burst's cell, and the bursts."""
    time_s, cell, flight = (spikes[name].to_numpy() for name in ("time_s", "cell", "flight"))
    is_first = np.r_[
        True, (np.diff(time_s) > _BURST_INTERVAL_S) | (np.diff(cell) != 0) | (np.diff(flight) != 0)
    ]
    piece = (time_s - time_s[is_first][np.cumsum(is_first) - 1]) // _LONGEST_BURST_S
    is_first[1:] |= np.diff(piece) != 0
    order = np.argsort(time_s[is_first], kind="stable")
    first, burst = np.flatnonzero(is_first)[order], np.argsort(order)[np.cumsum(is_first) - 1]
    size = np.bincount(burst)
    start_s, stop_s = time_s[first], time_s[first + size - 1]
    position = np.bincount(burst, spikes.fraction) / size * n_bins
    position_bin = np.minimum(position.astype(int), n_bins - 1)

    levels = [flight[first]]
    for reference in references:
        phase_rad = reference.phase_at((start_s + stop_s) / 2)
        phase = np.where(np.isnan(phase_rad), _N_PHASES, circular.bin_of(np.nan_to_num(phase_rad), _N_PHASES))
        levels.append(levels[-1].max() + 1 + phase)
    stratum = position_bin * (len(_SIZE_EDGES) + 1) + np.digitize(size, _SIZE_EDGES)
    return (
        burst,
        cell[first],
        _Bursts(np.column_stack(levels), stratum, position_bin, position, start_s, stop_s),
    )


def _log_slopes(maps_hz: Floats) -> Floats:
    """How each cell's log rate rises across each bin. Trades that ignored this would widen the fields."""
    rate_hz = np.nan_to_num(maps_hz)
    return np.gradient(np.log(rate_hz + 1e-3 * rate_hz.max(axis=1, keepdims=True) + 1e-9), axis=1)


def _trade(cell: Ints, bursts: _Bursts, slopes: Floats, n_surrogates: int, rng: np.random.Generator) -> Ints:
    """Surrogates x bursts: each one's cell."""
    # Two bursts that touch would be a longer one if one cell fired both, so such pairs are counted and kept too.
    n_later = (
        np.searchsorted(bursts.start_s, bursts.stop_s + _BURST_INTERVAL_S, "right") - np.arange(len(cell)) - 1
    )
    earlier = np.repeat(np.arange(len(cell)), n_later)
    later = earlier + 1 + np.arange(len(earlier)) - np.repeat(np.cumsum(n_later) - n_later, n_later)
    source, target = np.r_[earlier, later], np.r_[later, earlier]
    touching = target[np.argsort(source, kind="stable")]
    touch_edges = np.r_[0, np.cumsum(np.bincount(source, minlength=len(cell)))]

    counts = np.zeros((len(slopes), bursts.levels.max() + 2))
    np.add.at(counts, (cell[:, None], bursts.levels), 1)
    np.add.at(counts[:, -1], cell[earlier][cell[earlier] == cell[later]], 1)
    # A count may stray from the day's by about half of its Poisson error. Held exactly, no burst could move.
    stiffness, surplus = 2 / (2 + counts), np.zeros(counts.shape)
    # Free trades would even out a cell's counts, so each is aimed just far enough beyond the day's to resist that.
    even = np.outer(np.bincount(cell, minlength=len(counts)), counts[:, :-1].sum(axis=0)) / len(cell)
    surplus[:, :-1] = np.log((even + 0.5) / (counts[:, :-1] + 0.5)) / (2 * stiffness[:, :-1])

    members = np.argsort(bursts.stratum, kind="stable")
    first, stop = (
        np.searchsorted(bursts.stratum[members], bursts.stratum, side) for side in ("left", "right")
    )  # type: ignore[call-overload]
    cell, drawn = cell.copy(), []
    for _ in range(_WARM_UP + n_surrogates):
        for _ in range(_TRADES):
            partner = members[first + (rng.random(len(cell)) * (stop - first)).astype(int)]
            allowance = rng.standard_exponential(len(cell))
            _propose(cell, partner, allowance, bursts, slopes, touching, touch_edges, stiffness, surplus)
        drawn.append(cell.copy())
    return np.array(drawn[_WARM_UP:])


@njit(cache=True)
def _propose(
    cell: Ints,
    partner: Ints,
    allowance: Floats,
    bursts: _Bursts,
    slopes: Floats,
    touching: Ints,
    touch_edges: Ints,
    stiffness: Floats,
    surplus: Floats,
) -> None:
    """Each burst trades cells with its partner, if the cost is within its allowance.

    The cost is the rise in `stiffness * surplus**2`, where `surplus` is a cell's count less the one aimed at.
    """
    levels, position, position_bin = bursts.levels, bursts.position, bursts.position_bin
    for i in range(len(cell)):
        j = partner[i]
        a, b = cell[i], cell[j]
        if a == b:
            continue
        cost = (slopes[a, position_bin[i]] - slopes[b, position_bin[i]]) * (position[i] - position[j])
        for factor in range(levels.shape[1]):
            p, q = levels[i, factor], levels[j, factor]
            if p != q:
                cost += stiffness[a, p] * (1 - 2 * surplus[a, p]) + stiffness[a, q] * (1 + 2 * surplus[a, q])
                cost += stiffness[b, q] * (1 - 2 * surplus[b, q]) + stiffness[b, p] * (1 + 2 * surplus[b, p])
        if cost > allowance[i]:
            continue
        more_a = more_b = 0
        for burst, other, sign in ((i, j, 1), (j, i, -1)):
            for index in range(touch_edges[burst], touch_edges[burst + 1]):
                if touching[index] != other:
                    more_a -= sign * (cell[touching[index]] == a)
                    more_b += sign * (cell[touching[index]] == b)
        # Judged in a second stage, which spares most proposals the search and leaves the same law.
        second = stiffness[a, -1] * more_a * (more_a + 2 * surplus[a, -1])
        second += stiffness[b, -1] * more_b * (more_b + 2 * surplus[b, -1])
        if max(cost, 0.0) + max(second, 0.0) > allowance[i]:
            continue
        cell[i], cell[j] = b, a
        surplus[a, -1] += more_a
        surplus[b, -1] += more_b
        for factor in range(levels.shape[1]):
            p, q = levels[i, factor], levels[j, factor]
            surplus[a, p] -= 1
            surplus[a, q] += 1
            surplus[b, q] -= 1
            surplus[b, p] += 1
