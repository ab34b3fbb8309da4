"""Firing fields along a repeated path (Forli et al. 2025, Identification of spatially tuned cells)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from batjoint.analysis.behaviour.arguments import as_spikes_beside
from batjoint.analysis.behaviour.day_paths import FlightPaths
from batjoint.analysis.behaviour.paths import RepeatedPath
from batjoint.analysis.place.path_shuffles import shuffled_information
from batjoint.analysis.place.spatial_bins import information_bits
from batjoint.analysis.place.spike_shifts import MAX_SHUFFLES
from batjoint.analysis.place.tries import Tries, any_try, can_pass, detectable_bits, moments
from batjoint.analysis.stats.inference import first_failure, pearson, permutation_p
from batjoint.analysis.stats.limits import MAX_VALUES, check_size
from batjoint.analysis.stats.smoothing import smooth_known
from batjoint.errors import InputError
from batjoint.specs.base import MAX_COUNT, MAX_HZ, Params
from batjoint.specs.keywords import with_keywords
from batjoint.timeseries import Floats, Ints, SpikeTrains, UnitId
from batjoint.timeseries.conversion import (
    IntervalsLike,
    SpikesLike,
)

MIN_BINS, MAX_BINS = 5, 5000
_OCCUPANCY_STEP_S = 0.001
_PATH_COLUMNS = [
    "path_id",
    "n_bins",
    "n_place_cells",
    "mean_width_m",
    "mean_spacing_m",
    "published_n_place_cells",
]
_CELL_COLUMNS = [
    *("path_id", "group_id", "unit_id", "n_spikes", "spikes_per_flight", "peak_rate_hz", "peak_fraction"),
    *("peak_m", "width_m", "information_bits", "stability", "odd_even_stability", "second_peak_ratio"),
    *("is_place_cell", "reason", "rate_hz", "path_p_value", "p_value", "is_significant", "meets_published"),
    "detectable_information_bits",
]
_UNIT_COLUMNS = [
    "group_id",
    "unit_id",
    "n_tested",
    "p_value",
    "is_significant",
    "is_place_cell",
    "meets_published",
]


class PathFieldParams(Params):
    """Linear firing fields and the place-cell rule. The defaults are those of Forli et al. 2025."""

    bin_m: float = Field(0.15, ge=1e-4, le=100)
    """Length of a position bin, rounded so that a whole number of bins, from 5 to 5000, fills the path."""
    sigma_bins: float = Field(1.4, ge=0, le=1000)
    """Gaussian smoothing of the rate: the paper's window of seven bins."""
    min_spikes_per_flight: float = Field(1.0, ge=0, le=MAX_COUNT)
    """A place cell fires more spikes than this per flight."""
    min_peak_rate_hz: float = Field(3.0, ge=0, le=MAX_HZ)
    """A place cell's field peaks above this rate."""
    min_stability: float = Field(0.4, ge=-1, le=1)
    """A place cell's Spearman correlation between the first and second half of the flights reaches this."""
    max_second_peak_ratio: float = Field(0.5, ge=0, le=1)
    """A place cell has no second field higher than this share of its first."""
    min_peak_distance_fraction: float = Field(0.3, ge=0, le=1)
    """A second peak counts if it is at least this share of the path from the first."""
    max_rate_hz: float | None = Field(None, gt=0, le=MAX_HZ)
    """A place cell's rate over the session is below this. The paper has no limit; its code uses 2."""
    min_tested_spikes: int = Field(5, ge=1, le=MAX_COUNT)
    """A cell gets a p-value on a path if it fires at least this many spikes there."""
    n_shuffles: int = Field(1000, ge=1, le=MAX_SHUFFLES)
    """In each shuffle, every flight's spikes are shifted round that flight by a random time."""
    alpha: float = Field(0.05, gt=0, lt=1)
    """The chance that an untuned cell is significant on any of the paths."""
    select_by: Literal["is_significant", "meets_published"] = "is_significant"
    """A place cell meets the paper's rule and is significant. With `meets_published`, the rule alone decides."""


@dataclass(frozen=True, eq=False)
class Passes:
    """Spike counts and time spent in each bin of a path, flight by flight."""

    n_spikes: Ints  # flights x cells x bins
    occupancy_s: Floats  # flights x bins

    def rate_hz(self, sigma_bins: float, flights: slice | Ints = slice(None)) -> Floats:
        """Cells x bins from the chosen flights, smoothed, with NaN in bins that they did not visit."""
        occupancy_s = self.occupancy_s[flights].sum(axis=0)
        rate_hz = self.n_spikes[flights].sum(axis=0) / np.where(occupancy_s > 0, occupancy_s, np.nan)
        return smooth_known(rate_hz, sigma_bins)


@dataclass(frozen=True, eq=False)
class Fields:
    """The fields of all cells on one path. Row i of `rate_hz` and of `cells` belongs to `ids[i]`."""

    ids: Sequence[UnitId]
    rate_hz: Floats  # cells x bins of equal length, from take-off to landing
    cells: pd.DataFrame

    @property
    def place_order(self) -> Ints:
        """The rows of the place cells, in the order of their fields along the path."""
        rows = np.flatnonzero(self.cells.is_place_cell.to_numpy(dtype=bool))
        return rows[np.argsort(self.cells.peak_fraction.to_numpy(dtype=float)[rows], kind="stable")]


@dataclass(frozen=True, eq=False)
class PathFields:
    """What `compute_path_fields` returns.

    `cells` has a row for each path and unit, with the columns of `PathField.Cell`; its `rate_hz` is the field,
    in equal bins from take-off to landing. `paths` has those of `PathField.Path`, and `units` those of
    `PathField.AnyPath`.
    """

    cells: pd.DataFrame
    paths: pd.DataFrame
    units: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_UNIT_COLUMNS))


def compute_path_fields(
    spikes: SpikesLike,
    paths: FlightPaths | Sequence[RepeatedPath],
    *,
    recorded: IntervalsLike | None = None,
    params: PathFieldParams | Mapping[str, Any] | None = None,
    **keywords: Any,
) -> PathFields:
    """Each unit's firing field along each repeated path, and the place cells (Forli et al. 2025).

    `spikes` holds a vector of times (s) for each unit, as a list, a dict or a `TsGroup`. `paths` is what
    `cluster_paths` returns. `recorded` is the time in which spikes were recorded, as (start, stop) pairs, where
    that is not all the flights. Other keywords are the parameters of `path_field`.

    >>> import numpy as np, batjoint as bj
    >>> time_s = np.arange(0, 240, 0.01)
    >>> x_m = 2 + np.clip(4 * np.sin(time_s / 2), -2, 2)  # to and fro between two perches
    >>> rate_hz = 30 * np.exp(-(((x_m - 1) / 0.2) ** 2))
    >>> spikes = {7: time_s[np.random.default_rng(0).random(len(time_s)) < 0.01 * rate_hz]}
    >>> flights = bj.find_flights((time_s, x_m))
    >>> fields = bj.compute_path_fields(spikes, bj.cluster_paths(flights.track, flights))
    >>> fields.cells[["path_id", "unit_id", "peak_m", "is_place_cell"]].round()
       path_id  unit_id  peak_m  is_place_cell
    0        1        7     3.0           True
    1        2        7     1.0           True
    """
    params = with_keywords(PathFieldParams, params, keywords)
    repeated = paths.repeated if isinstance(paths, FlightPaths) else paths
    if not isinstance(repeated, Sequence) or not all(isinstance(path, RepeatedPath) for path in repeated):
        raise InputError(f"paths must be what cluster_paths returns; found {type(paths).__name__}.")
    if not repeated:
        return PathFields(pd.DataFrame(columns=_CELL_COLUMNS), pd.DataFrame(columns=_PATH_COLUMNS))
    spikes = as_spikes_beside(spikes, repeated[0].track, recorded)

    cells, summaries = [], []
    for path, fields in zip(repeated, fields_on_paths(repeated, spikes, params), strict=True):
        cells.append(fields.cells.assign(path_id=path.path_id, rate_hz=list(fields.rate_hz)))
        summaries.append({"path_id": path.path_id} | summarise(fields))
    table = pd.concat(cells, ignore_index=True)[_CELL_COLUMNS]
    table = table if "group_id" in spikes.id_table() else table.drop(columns="group_id")
    return PathFields(
        table, pd.DataFrame(summaries), any_try(table, spikes.id_table(), "p_value", params.alpha)
    )


def _locate(path: RepeatedPath, spikes: SpikeTrains, n_bins: int, time_s: Floats) -> tuple[Ints, Ints, Ints]:
    """Which of the times have both a position and a spike recording, and the flight and bin of those."""
    fraction = path.fraction_at(time_s)
    seen = np.flatnonzero(np.isfinite(fraction) & spikes.valid.contains(time_s))
    return seen, path.flights.index(time_s[seen]), np.minimum(fraction[seen] * n_bins, n_bins - 1).astype(int)


def _ticks(path: RepeatedPath, spikes: SpikeTrains, n_bins: int) -> tuple[Floats, Ints, Ints]:
    """The time, flight and bin of every millisecond that counts."""
    time_s = np.concatenate(
        [np.arange(start + _OCCUPANCY_STEP_S / 2, stop, _OCCUPANCY_STEP_S) for start, stop in path.flights]
    )
    seen, flight, position = _locate(path, spikes, n_bins, time_s)
    return time_s[seen], flight, position


def count_passes(path: RepeatedPath, spikes: SpikeTrains, n_bins: int) -> Passes:
    """Bin the spikes and the time of each flight, wherever both position and spikes were recorded."""
    remedy = "Raise path_field.bin_m, or lower path_decoding.n_bins"
    check_size(len(path) * len(spikes) * n_bins, "bins in the maps of all flights and units", remedy)
    check_size(
        path.flights.total_s / _OCCUPANCY_STEP_S,
        "milliseconds of flight",
        "Split the session",
        MAX_VALUES / 8,
    )
    n_spikes = np.zeros((len(path), len(spikes), n_bins), dtype=np.int32)
    time_s, cells = spikes.during(path.flights).pooled()
    seen, flight, position = _locate(path, spikes, n_bins, time_s)
    np.add.at(n_spikes, (flight, cells[seen], position), 1)

    occupancy_s = np.zeros((len(path), n_bins))
    np.add.at(occupancy_s, _ticks(path, spikes, n_bins)[1:], _OCCUPANCY_STEP_S)
    return Passes(n_spikes, occupancy_s)


def path_fields(path: RepeatedPath, spikes: SpikeTrains, params: PathFieldParams) -> Fields:
    """Each cell's field on a path that is the only one tried, its measures, and whether it is a place cell."""
    return fields_on_paths([path], spikes, params)[0]


def fields_on_paths(
    paths: Sequence[RepeatedPath], spikes: SpikeTrains, params: PathFieldParams
) -> list[Fields]:
    """The fields on each path, with each cell's tests corrected for the paths on which it is tested."""
    found, tries = (
        [_published_fields(path, spikes, params) for path in paths],
        Tries(len(spikes), params.n_shuffles),
    )
    tests = [_test(path, spikes, fields, tries, params) for path, fields in zip(paths, found, strict=True)]
    is_able = can_pass(params.n_shuffles, params.alpha)
    for fields, (found_by_cell, leak) in zip(found, tests, strict=True):
        cells, level = fields.cells, params.alpha / np.maximum(tries.count, 1)
        cells["path_p_value"], cells["p_value"] = found_by_cell[:, 0], tries.p_value(found_by_cell[:, 1])
        cells["is_significant"] = cells.p_value <= params.alpha
        cells["detectable_information_bits"] = (
            detectable_bits(found_by_cell[:, 2:], leak, level) if is_able else np.nan
        )
        if params.select_by == "is_significant":
            failures = {
                f"fewer than {params.min_tested_spikes} spikes": cells.p_value.isna(),
                "too few shuffles to reach alpha; raise path_field.n_shuffles": not is_able,
                "not significant": ~cells.is_significant,
            }
            cells["reason"] = cells.reason.where(~cells.meets_published, first_failure(failures))
        cells["is_place_cell"] = cells.reason.isna()
    return found


def _test(
    path: RepeatedPath, spikes: SpikeTrains, fields: Fields, tries: Tries, params: PathFieldParams
) -> tuple[Floats, float]:
    """Per cell, the p-value on this path alone, its score among the tries, and its shuffles' moments; and the leak."""
    n_bins, found = fields.rate_hz.shape[1], np.full((len(spikes), 5), np.nan)
    tested = np.flatnonzero(fields.cells.n_spikes >= params.min_tested_spikes)
    flown = spikes.take(tested).during(path.flights).times_s
    trains = [train[_locate(path, spikes, n_bins, train)[0]] for train in flown]
    # The same shuffles serve every day, so that replay and sweeps on arrays find the table's place cells.
    rng, ticks = np.random.default_rng(path.path_id), _ticks(path, spikes, n_bins)
    shuffled, leak = shuffled_information(*ticks, trains, rng, params.sigma_bins, params.n_shuffles)
    for cell, bits in zip(tested.tolist(), shuffled, strict=False):
        found[cell] = permutation_p(bits[0], bits[1:]), tries.add(cell, bits), *moments(bits[1:])
    return found, leak


def _published_fields(path: RepeatedPath, spikes: SpikeTrains, params: PathFieldParams) -> Fields:
    """Each cell's field on the path, its measures, and whether it meets the paper's rule."""
    n_bins = int(np.clip(round(path.length_m / params.bin_m), MIN_BINS, MAX_BINS))
    passes = count_passes(path, spikes, n_bins)
    # Flights from before or after the spike recording would make every cell look unstable.
    recorded = np.flatnonzero(passes.occupancy_s.any(axis=1))
    rate_hz = passes.rate_hz(params.sigma_bins)
    n_spikes = passes.n_spikes.sum(axis=(0, 2))

    def stability(a: Ints, b: Ints) -> Floats:
        return _spearman(passes.rate_hz(params.sigma_bins, a), passes.rate_hz(params.sigma_bins, b))

    shapes = [_field_shape(rate, params.min_peak_distance_fraction) for rate in rate_hz]
    peak_hz, peak_fraction, width_fraction, second_peak = np.reshape(shapes, (-1, 4)).T
    cells = pd.DataFrame(spikes.ids, columns=list(UnitId._fields)).assign(
        n_spikes=n_spikes,
        spikes_per_flight=n_spikes / (len(recorded) or np.nan),
        peak_rate_hz=peak_hz,
        peak_fraction=peak_fraction,
        peak_m=peak_fraction * path.length_m,
        width_m=width_fraction * path.length_m,
        information_bits=information_bits(rate_hz, passes.occupancy_s.sum(axis=0)),
        stability=stability(*np.array_split(recorded, 2)),
        odd_even_stability=stability(recorded[0::2], recorded[1::2]),
        second_peak_ratio=second_peak,
    )
    failures = {
        "too few spikes per flight": ~(cells.spikes_per_flight > params.min_spikes_per_flight),
        "peak rate too low": ~(cells.peak_rate_hz > params.min_peak_rate_hz),
        "unstable between the halves": ~(cells.stability >= params.min_stability),
        "has a second field": cells.second_peak_ratio > params.max_second_peak_ratio,
        "session rate too high": ~slow_cells(spikes, params.max_rate_hz),
    }
    cells["reason"] = first_failure(failures)
    cells["meets_published"] = cells.reason.isna()
    return Fields(spikes.ids, rate_hz, cells)


def slow_cells(spikes: SpikeTrains, max_rate_hz: float | None) -> Floats:
    """Which cells fire below `max_rate_hz` over the whole recording; all of them without a limit."""
    if max_rate_hz is not None and np.isinf(spikes.valid.total_s):
        raise InputError("max_rate_hz needs the length of the recording. Give recorded=(start, stop).")
    n_spikes = np.array([len(train) for train in spikes.times_s])
    return n_spikes < (np.inf if max_rate_hz is None else max_rate_hz * spikes.valid.total_s)


def summarise(fields: Fields) -> dict:
    """How many place cells a path has, how wide their fields are, and how far apart."""
    place_cells = fields.cells.iloc[fields.place_order]
    return {
        "n_bins": fields.rate_hz.shape[1],
        "n_place_cells": len(place_cells),
        "mean_width_m": place_cells.width_m.mean(),
        "mean_spacing_m": place_cells.peak_m.diff().mean(),
        "published_n_place_cells": int(fields.cells.meets_published.sum()),
    }


def _spearman(a: Floats, b: Floats) -> Floats:
    both = np.isfinite(a) & np.isfinite(b)
    return pearson(*(pd.DataFrame(np.where(both, rate, np.nan)).rank(axis=1) for rate in (a, b)))


def _field_shape(rate_hz: Floats, min_distance_fraction: float) -> tuple[float, float, float, float]:
    """Peak rate, peak position, width at half prominence, and the relative height of a second peak."""
    from scipy.signal import find_peaks

    n_bins, visited = len(rate_hz), np.flatnonzero(np.isfinite(rate_hz))
    if not (rate_hz > 0).any():
        return (0.0 if len(visited) else np.nan), np.nan, np.nan, np.nan
    rate = np.interp(np.arange(n_bins), visited, rate_hz[visited])
    top = int(rate.argmax())

    # A parabola through the top three bins orders the cells that peak in the same one.
    before, after = rate[max(top - 1, 0)], rate[min(top + 1, n_bins - 1)]
    if 0 < top < n_bins - 1:
        offset = 0.5 * (after - before) / max(2 * rate[top] - before - after, 1e-12)
    else:
        offset = (after / rate[top] - 0.5) if top == 0 else (0.5 - before / rate[top])

    # A field that the path's end cuts off has its base on the other side, and ends with the path.
    bases = [side.min() for side in (rate[: top + 1], rate[top:]) if side.min() < rate[top] / 2]
    level = (rate[top] + max(bases, default=rate.min())) / 2
    width = 0.0
    for side in (rate[top::-1], rate[top:]):
        below = int(np.argmax(side < level))
        width += below - (level - side[below]) / (side[below - 1] - side[below]) if below else len(side) - 0.5

    peaks = find_peaks(np.r_[0, rate, 0], height=rate[top] / 2)[0] - 1
    second = rate[peaks[np.abs(peaks - top) >= max(min_distance_fraction * n_bins, 1)]].max(initial=0)
    return rate[top], (top + 0.5 + offset) / n_bins, width / n_bins, second / rate[top]
