"""How alike flights are, from their occupancy (Kothari et al. 2018, Analysis of flight behavior)."""

from typing import Any

import numpy as np
import pandas as pd
from numba import njit
from pydantic import Field

from batjoint.analysis.behaviour.flights import spans
from batjoint.analysis.stats.limits import check_work
from batjoint.specs.base import Params
from batjoint.timeseries import Floats, Intervals, Ints, Track

PROJECTIONS = {"xy": (0, 1), "xz": (0, 2)}
MAX_SHIFTS = 25_000_000


class FlightStereotypyParams(Params):
    """Cross-correlation of flight paths."""

    bin_m: float = Field(0.1, ge=0.01, le=100)
    """The side of an occupancy bin."""
    max_flights: int = Field(200, ge=2, le=2000)
    """Of more flights than this, an evenly spread sample is compared, since every pair is."""


def compare_flights(
    track: Track, flights: pd.DataFrame, params: FlightStereotypyParams
) -> tuple[list[dict[str, Any]], str | None]:
    """For each plane, the similarity of every pair of flights; or why no plane has one."""
    chosen = flights.iloc[np.linspace(0, len(flights) - 1, min(len(flights), params.max_flights)).astype(int)]
    rows, reason = [], "it takes at least two flights, tracked in two or three dimensions"
    for projection, axes in PROJECTIONS.items():
        if len(chosen) < 2 or max(axes) >= track.n_dims:
            continue
        pairs = similarity(occupancy(track, spans(chosen), axes, params.bin_m))
        if pairs is None:
            reason = f"the flights span too many bins of {params.bin_m:g} m; raise bin_m"
            continue
        mean = pd.Series(pairs[~np.eye(len(chosen), dtype=bool)]).mean()
        arrays = {"flight_ids": chosen.flight_id.to_numpy(), "similarity": pairs}
        rows.append({"projection": projection, "mean_similarity": mean, **arrays})
    return rows, None if rows else reason


def occupancy(
    track: Track, flights: Intervals, axes: tuple[int, int], bin_m: float
) -> list[tuple[Ints, Floats]]:
    """For each flight, the bins that it visits (bins x 2, from its own corner) and its share of time in each."""
    maps = []
    for first, stop in np.searchsorted(track.time_s, [flights.start_s, flights.stop_s]).T:
        position_m = track.position_m[first:stop, axes]
        bins = np.floor(position_m[np.isfinite(position_m).all(axis=1)] / bin_m).astype(np.int64)
        visited, frames = np.unique(
            bins - bins.min(axis=0) if len(bins) else bins, axis=0, return_counts=True
        )
        maps.append((visited, frames / max(len(bins), 1)))
    return maps


def similarity(maps: list[tuple[Ints, Floats]]) -> Floats | None:
    """Flights x flights: the peak of the cross-correlation over that of the row's autocorrelation.

    None if the flights span so many bins that the shifts between them would not fit in memory.
    """
    height, width = np.max([bins.max(axis=0, initial=0) for bins, _ in maps], axis=0) * 2 + 1
    if height * width > MAX_SHIFTS:
        return None
    index = np.concatenate([bins @ [width, 1] for bins, _ in maps])
    check_work(float(len(index)) ** 2, "pairs of bins", "Raise flight_stereotypy.bin_m, or lower max_flights")
    edges = np.cumsum([0, *(len(bins) for bins, _ in maps)])
    peaks = _peaks(index, np.concatenate([share for _, share in maps]), edges, height * width)
    own = np.diag(peaks)
    return peaks / np.where(np.outer(own, own) > 0, own[:, None], np.nan)


@njit(cache=True)
def _peaks(index: Ints, share: Floats, edges: Ints, n_shifts: int) -> Floats:
    """A path fills few bins, so summing over pairs of visited bins is far cheaper than a transform."""
    n_flights, middle = len(edges) - 1, n_shifts // 2
    peaks, sums = np.zeros((n_flights, n_flights)), np.zeros(n_shifts)
    for a in range(n_flights):
        for b in range(a + 1):
            peak = 0.0
            for i in range(edges[a], edges[a + 1]):
                for j in range(edges[b], edges[b + 1]):
                    sums[middle + index[i] - index[j]] += share[i] * share[j]
            for i in range(edges[a], edges[a + 1]):
                for j in range(edges[b], edges[b + 1]):
                    peak = max(peak, sums[middle + index[i] - index[j]])
                    sums[middle + index[i] - index[j]] = 0.0
            peaks[a, b] = peaks[b, a] = peak
    return peaks
