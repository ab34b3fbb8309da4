"""The memoryless Bayesian decoder (Zhang et al. 1998) that replay, sweeps and notebooks share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import ArrayLike

from batjoint.analysis.stats.limits import MAX_VALUES, check_size
from batjoint.errors import InputError
from batjoint.timeseries import Array, Floats, Intervals, Ints, SpikeTrains
from batjoint.timeseries.conversion import IntervalsLike, SpikesLike, as_intervals, as_spike_trains

FLOOR_HZ = 1e-5
# Spike times are often rounded to a grid that the window edges share. Moving the edges back by less
# than any sampling step puts such a spike in the later window whatever the rounding error.
_EDGE_SLACK_S = 5e-7
_LONGER_STEPS = "Raise the decoder's step_s or window_s"


@dataclass(frozen=True, eq=False)
class Decoded:
    """A posterior over position bins for each time window.

    A window without spikes is a row of NaN, and so is everything derived from it. A bin that was never
    visited has probability zero.
    """

    time_s: Floats  # window centres
    posterior: Floats  # windows x bins
    n_spikes: Ints  # per window, mirrored spikes included

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, windows: slice | Array) -> Decoded:
        return Decoded(self.time_s[windows], self.posterior[windows], self.n_spikes[windows])

    @cached_property
    def peak_bin(self) -> Floats:
        """The most probable bin, counted from 0."""
        return np.where(np.isnan(self.posterior[:, 0]), np.nan, self.posterior.argmax(axis=1))

    @property
    def peak_fraction(self) -> Floats:
        """The centre of the most probable bin, as a fraction of the path."""
        return (self.peak_bin + 0.5) / self.posterior.shape[1]


def decode(
    spikes: SpikesLike,
    rate_maps_hz: ArrayLike,
    intervals: IntervalsLike,
    window_s: float,
    step_s: float | None = None,
    *,
    mirror_s: Sequence[float] = (),
    tau_s: float | None = None,
    floor_hz: float = FLOOR_HZ,
) -> Decoded:
    """Decode position from spikes, with Poisson firing and a flat prior.

    `spikes` is a list or dict of spike times, or a `TsGroup`, and `intervals` are (start, stop) pairs.
    `rate_maps_hz` is cells x bins, in the order of `spikes`, with NaN in unvisited bins. Windows of
    `window_s` start every `step_s` (by default they do not overlap) and lie wholly inside `intervals`.
    Each spike also counts `mirror_s` earlier and later: (0.005, 0.01) counts it five times. `tau_s` is
    the duration in the Poisson term, by default the window's. Rates are raised to `floor_hz`.

    >>> maps_hz = [[20.0, 1.0], [1.0, 20.0]]
    >>> decode([[0.01], [0.25]], maps_hz, (0, 0.3), window_s=0.1).peak_bin
    array([ 0., nan,  1.])
    """
    spikes, maps_hz = as_spike_trains(spikes), np.asarray(rate_maps_hz, dtype=float)
    if (maps_hz < -FLOOR_HZ).any() or np.isinf(maps_hz).any():
        raise InputError(
            "rate_maps_hz has negative or infinite rates. Give them in hertz, not as z-scores, with NaN in "
            "unvisited bins."
        )
    time_s = window_centres(as_intervals(intervals), window_s, window_s if step_s is None else step_s)
    return decode_at(spikes, maps_hz, time_s, window_s, mirror_s=mirror_s, tau_s=tau_s, floor_hz=floor_hz)


def decode_at(
    spikes: SpikeTrains | Sequence[Floats],
    rate_maps_hz: ArrayLike,
    time_s: Floats,
    window_s: float,
    *,
    mirror_s: Sequence[float] = (),
    tau_s: float | None = None,
    floor_hz: float = FLOOR_HZ,
) -> Decoded:
    """As `decode`, in windows centred on `time_s`."""
    trains = spikes.times_s if isinstance(spikes, SpikeTrains) else spikes
    maps = np.asarray(rate_maps_hz, dtype=float)
    if maps.ndim != 2 or len(maps) != len(trains) or not maps.shape[1]:
        raise InputError(
            f"The decoder needs one rate map per spike train, as cells x bins, but got {len(trains)} trains "
            f"and maps of shape {maps.shape}. Flatten a 2D or 3D map to one row."
        )
    check_size(len(time_s) * maps.shape[1], "values in one posterior", f"{_LONGER_STEPS}, use fewer bins")
    # A cell with no map, or one that never fired, says nothing about position.
    informative = np.flatnonzero((maps > 0).any(axis=1)).tolist()
    counts = count_spikes([trains[cell] for cell in informative], time_s, window_s, mirror_s)
    n_spikes = np.diff(counts.indptr)
    probability = posterior(counts, maps[informative], window_s if tau_s is None else tau_s, floor_hz)
    probability[n_spikes == 0] = np.nan
    return Decoded(time_s, probability, n_spikes)


def window_centres(intervals: Intervals, window_s: float, step_s: float) -> Floats:
    """The centres of the windows that start every `step_s` and fit inside the intervals."""
    if not (window_s > 0 and step_s > 0 and np.isfinite(intervals.total_s)):
        raise InputError("Decoding needs a window_s and a step_s above zero, and intervals with an end.")
    n_windows = np.maximum(np.floor((intervals.durations_s - window_s + _EDGE_SLACK_S) / step_s) + 1, 0)
    check_size(n_windows.sum(), "windows to decode", _LONGER_STEPS, MAX_VALUES / 4)
    n_windows = n_windows.astype(int)
    return np.repeat(intervals.start_s, n_windows) + window_s / 2 + step_s * _count_up(n_windows)


def count_spikes(
    trains: Sequence[Floats], time_s: Floats, window_s: float, mirror_s: Sequence[float] = ()
) -> scipy.sparse.csr_array:
    """Windows x cells, with one stored entry for each spike in a window, since most counts are zero."""
    shifts = np.r_[0.0, mirror_s, np.negative(mirror_s)]
    times = np.concatenate([np.empty(0), *trains])
    order = np.argsort(times)
    times = times[order]
    cells = np.repeat(np.arange(len(trains)), [len(train) for train in trains])[order]
    if len(mirror_s):
        times = (shifts[:, None] + times).ravel()
        order = np.argsort(times, kind="stable")  # quick, because it only has to merge sorted runs
        times, cells = times[order], np.tile(cells, len(shifts))[order]
    first, stop = (np.searchsorted(times, time_s + side * window_s / 2 - _EDGE_SLACK_S) for side in (-1, 1))
    n_spikes = stop - first
    check_size(
        n_spikes.sum(),
        "spikes in all windows",
        "Shorten the decoder's window_s or mirror_s, or raise its step_s",
        MAX_VALUES / 2,
    )
    members = cells[np.repeat(first, n_spikes) + _count_up(n_spikes)]
    rows = np.r_[0, np.cumsum(n_spikes)]
    return scipy.sparse.csr_array((np.ones(len(members)), members, rows), shape=(len(time_s), len(trains)))


def posterior(
    counts: Array | scipy.sparse.csr_array, rate_maps_hz: Floats, tau_s: float, floor_hz: float = FLOOR_HZ
) -> Floats:
    """Equation 2 of Forli et al. 2025: windows x bins, from counts as windows x cells.

    This is the bare formula, which also gives a posterior for silence. `decode` blanks those windows.
    """
    visited = ~np.isnan(rate_maps_hz).any(axis=0)
    if not visited.any():
        return np.full((counts.shape[0], visited.size), np.nan)
    rates = np.maximum(np.nan_to_num(rate_maps_hz), floor_hz)
    weight = counts @ np.log(rates)
    weight -= np.where(visited, tau_s * rates.sum(axis=0), np.inf)
    weight -= np.take_along_axis(weight, weight.argmax(axis=1)[:, None], axis=1)
    np.exp(weight, out=weight)
    weight /= (weight @ np.ones(visited.size))[:, None]
    return weight


def _count_up(lengths: Ints) -> Ints:
    """0, 1, ... up to each length in turn."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
