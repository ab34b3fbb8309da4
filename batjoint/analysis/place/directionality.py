"""Whether firing depends on the direction of flight (Geva-Sagiv et al. 2016, "Directionality of firing").

The paper compares the directions' maps and mean rates. These also differ for a cell that only codes place, if
the bat lingers in different places each way. So the calibrated test asks whether the directions differ in what
place leaves unexplained, which is each flight's spikes less those expected from the unit's rate in the places that
it crossed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numba import njit
from pydantic import Field

from batjoint.analysis.behaviour.flight_samples import FlightSamples
from batjoint.analysis.place.day_rate_maps import RateMaps, check_is_maps
from batjoint.analysis.place.rate_maps import RateMapParams, project
from batjoint.analysis.place.spatial_bins import LARGER_BINS, Bins, bin_index
from batjoint.analysis.place.spike_shifts import MAX_SHUFFLES
from batjoint.analysis.place.tries import can_pass
from batjoint.analysis.stats.hierarchy import POWER
from batjoint.analysis.stats.inference import first_failure, permutation_p
from batjoint.analysis.stats.limits import MAX_VALUES, check_size, check_work
from batjoint.analysis.stats.seeds import random_stream
from batjoint.specs.base import MAX_COUNT, Params
from batjoint.specs.keywords import with_keywords
from batjoint.timeseries import Floats, Ints

PLACE_BINS = (1, 2, 2)  # the size of one place: wider across the flyway, so that flights share it
_FEWER = "Lower directionality.n_shuffles"
MEASURES = (
    *("outbound_rate_hz", "inbound_rate_hz", "rate_contrast"),
    *("xy_correlation", "xz_correlation", "yz_correlation"),
    *("shape_p_value", "rate_p_value", "p_value", "detectable_rate_contrast"),
)


class DirectionalityParams(Params):
    """How the two flight directions are compared. Maps are made with the parameters of `rate_map`."""

    n_shuffles: int = Field(1000, ge=1, le=MAX_SHUFFLES)
    """Permutations of the flights' directions, which keep the number of flights each way."""
    alpha: float = Field(0.05, gt=0, lt=1)
    """The level of each of the paper's tests, and of the calibrated test."""
    min_spikes: int = Field(26, ge=1, le=MAX_COUNT)
    """An epoch is tested if the unit fires at least this many spikes in its outbound and inbound flights."""
    min_flights: int = Field(5, ge=1, le=MAX_COUNT)
    """An epoch is tested if it has at least this many flights each way."""


@dataclass(frozen=True, eq=False)
class Directionalities:
    """What `measure_directionality` returns.

    `tests` has a row for each unit and epoch, with the columns of `Directionality.Test`. `cells` has each
    unit's test in the epoch that classes it, with those of `Directionality.Cell`.
    """

    cells: pd.DataFrame
    tests: pd.DataFrame


def measure_directionality(
    maps: RateMaps,
    *,
    seed: int = 0,
    params: DirectionalityParams | Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Directionalities:
    """Test whether each unit fires differently on outbound and inbound flights (Geva-Sagiv et al. 2016).

    `maps` is what `compute_rate_maps` returns. Other keywords are the parameters of `directionality`.

    >>> import numpy as np, batjoint as bj
    >>> time_s = np.arange(0, 240, 0.01)
    >>> x_m = 2 + np.clip(4 * np.sin(time_s / 2), -2, 2)  # to and fro between two perches
    >>> fires = np.random.default_rng(0).random(len(time_s)) < 0.3 * np.exp(-(((x_m - 1) / 0.2) ** 2))
    >>> spikes = {1: time_s[fires], 2: time_s[fires & (np.gradient(x_m) > 0)]}
    >>> flights = bj.find_flights((time_s, x_m))
    >>> maps = bj.compute_rate_maps(spikes, flights.track, flights, n_shuffles=1)
    >>> bj.measure_directionality(maps).cells[["unit_id", "is_significant"]]
       unit_id  is_significant
    0        1           False
    1        2            True
    """
    check_is_maps(maps)
    params, units = with_keywords(DirectionalityParams, params, keywords), maps.spikes.id_table()
    per_epoch = []
    for epoch_id, during in maps.by_epoch():
        rng = random_stream(seed, epoch_id)
        tested = compare_directions(during, maps.spikes.times_s, rng, params, maps.params)
        per_epoch.append(units.assign(epoch_id=epoch_id).join(tested))
    tests = pd.concat(per_epoch).rename_axis("row").reset_index()
    cells = _deciding_epochs(tests).rename(columns={"epoch_id": "deciding_epoch_id"})
    return Directionalities(cells.drop(columns="row"), tests.drop(columns="row"))


def compare_directions(
    samples: FlightSamples,
    spike_times_s: Sequence[Floats],
    rng: np.random.Generator,
    params: DirectionalityParams,
    map_params: RateMapParams,
) -> pd.DataFrame:
    """One row per unit for the flights of one epoch: changes of shape and of rate, and the verdicts."""
    samples = samples.where((samples.flight_direction != "both")[samples.flight])
    flights, flight = np.unique(samples.flight, return_inverse=True)
    is_outbound = samples.flight_direction[flights] == "outbound"
    spikes = [samples.locate(times) for times in spike_times_s]
    n_spikes, n_each_way = np.array([len(train) for train in spikes]), np.bincount(is_outbound, minlength=2)
    reason = first_failure(
        {
            f"fewer than {params.min_flights} flights in a direction": n_each_way.min() < params.min_flights,
            f"fewer than {params.min_spikes} spikes": n_spikes < params.min_spikes,
        }
    )
    tested, rows = np.flatnonzero(reason.isna()), []
    if len(tested):
        check_size(params.n_shuffles * len(flights), "shuffled flights", _FEWER, MAX_VALUES / 8)
        shuffled = rng.permuted(np.tile(is_outbound, (params.n_shuffles, 1)), axis=1)
        test = _Test(samples, flight, np.vstack([is_outbound, shuffled]).T, map_params)
        check_work(len(tested) * test.n_steps, "steps to compare the directions", _FEWER)
        rows = [test(spikes[unit], params.alpha) for unit in tested]
    table = pd.DataFrame(rows, tested, MEASURES, dtype=float).reindex(range(len(spikes)))
    is_shape, is_rate = table.shape_p_value <= params.alpha, table.rate_p_value <= params.alpha
    return table.assign(
        n_spikes=n_spikes,
        reason=reason,
        is_shape_change=is_shape,
        is_rate_change=is_rate,
        is_significant=table.p_value <= params.alpha,
        meets_published=is_shape | is_rate,
    )


def joint_p(statistics: Floats) -> float:
    """The p-value of the most extreme of several tests that share their permutations.

    `statistics` is tests x (the observation, then the permutations), and high is extreme. NaN is not.
    """
    ranks = scipy.stats.rankdata(np.nan_to_num(-statistics.round(6), nan=np.inf), method="max", axis=1).min(
        axis=0
    )
    return float(permutation_p(ranks[0], ranks[1:], "less"))


def _deciding_epochs(tests: pd.DataFrame) -> pd.DataFrame:
    """For each unit, the tested epoch in which it fired most; or, if none was tested, its busiest."""
    ranked = tests.assign(untested=tests.reason.notna())
    ranked = ranked.sort_values(["untested", "n_spikes"], ascending=[True, False], kind="stable")
    return ranked.drop_duplicates("row").sort_values("row", ignore_index=True).drop(columns="untested")


class _Test:
    """The tests of one epoch. `labels` is flights x labellings, true for outbound; the first is the real one."""

    def __init__(self, samples: FlightSamples, flight: Ints, labels: Floats, params: RateMapParams) -> None:
        self._flight, self._labels = flight, np.ascontiguousarray(labels, dtype=float)
        self._sides = np.stack([self._labels.T, 1 - self._labels.T])
        self._side_s = self._sides @ np.bincount(flight) * samples.step_s
        self._places = Bins(bin_index(samples.position_m / PLACE_BINS, params.bin_m), 1.0)
        self._planes = {
            plane: _Plane(project(samples, plane, params), flight, self._labels)
            for plane in params.planes(samples.n_dims)
        }

    @property
    def n_steps(self) -> float:
        """About how much work one unit takes. Matrix products do some twenty steps in the time of one."""
        return self._labels.size * sum(plane.n_usable for plane in self._planes.values()) / 20

    def __call__(self, spikes: Ints, alpha: float) -> dict[str, float]:
        """The paper's measures with the p-value of each on its own, and the calibrated p-value."""
        counts = np.bincount(self._flight[spikes], minlength=len(self._labels))
        outbound, inbound = self._sides @ counts / self._side_s
        contrast = np.abs(outbound - inbound) / (outbound + inbound)
        change = {name: -plane.correlations(spikes) for name, plane in self._planes.items()}
        return {f"{name}_correlation": -r[0] for name, r in change.items()} | {
            "outbound_rate_hz": outbound[0],
            "inbound_rate_hz": inbound[0],
            "rate_contrast": contrast[0],
            "shape_p_value": np.fmin.reduce([permutation_p(r[0], r[1:]) for r in change.values()]),
            "rate_p_value": float(permutation_p(contrast[0], contrast[1:])),
            **self._unexplained(spikes, alpha),
        }

    def _unexplained(self, spikes: Ints, alpha: float) -> dict[str, float]:
        """The joint test of the total and of the patterns of the outbound spikes that place does not explain."""
        expected = (self._places.count(spikes) / self._places.occupancy_s)[self._places.of_sample]
        excess = np.bincount(spikes, minlength=len(expected)) - expected
        total = np.abs(np.bincount(self._flight, excess) @ self._labels)
        tests = [total, *(p.mismatch(excess, spikes) for name, p in self._planes.items() if name != "yz")]

        # A contrast of rates shows only in places that were flown both ways.
        outbound = (
            np.bincount(self._places.of_sample, self._labels[self._flight, 0]) / self._places.occupancy_s
        )
        per_contrast = 2 * self._places.count(spikes) @ (outbound * (1 - outbound))
        z = scipy.special.ndtri(1 - alpha / 2 / len(tests)) + scipy.special.ndtri(POWER)
        is_able = per_contrast > 0 and can_pass(len(total) - 1, alpha)
        return {
            "p_value": joint_p(np.array(tests)),
            "detectable_rate_contrast": z * np.sqrt(np.mean(total[1:] ** 2)) / per_contrast
            if is_able
            else np.nan,
        }


class _Plane:
    """Outbound against inbound maps in one projection, for every labelling of the flights at once.

    Smoothing is linear, so each flight is smoothed once and a labelling only adds flights up.
    """

    def __init__(self, bins: Bins, flight: Ints, labels: Floats) -> None:
        self._bins, self._labels = bins, labels.astype(np.float32)
        self._slot = flight * len(bins) + bins.of_sample
        self._usable = bins.occupancy_s >= 2 * bins.min_occupancy_s
        self.n_usable = int(self._usable.sum())
        check_size(len(labels) * len(bins), "bins in all flights' maps", LARGER_BINS, MAX_VALUES / 4)
        check_size(labels.shape[1] * self.n_usable, "bins in shuffled maps", _FEWER, MAX_VALUES / 4)
        n_samples = self._by_flight(self._slot)
        raw, smooth = n_samples.T[self._usable], bins.smooth(n_samples).T[self._usable]
        sides = (labels, 1 - labels)
        shared = np.logical_and(*(raw @ side * bins.step_s >= bins.min_occupancy_s for side in sides))
        self._per_time = [(shared / np.maximum(smooth @ side, 1e-30)).astype(np.float32) for side in sides]

    def _by_flight(self, slots: Ints, weights: Floats | None = None) -> Floats:
        n_flights = len(self._labels)
        return np.bincount(slots, weights, n_flights * len(self._bins)).reshape(n_flights, -1).astype(float)

    def correlations(self, spikes: Ints) -> Floats:
        """Per labelling, Pearson's r between the directions' maps, over the bins well sampled in both."""
        counts = self._by_flight(self._slot[spikes])
        fired = counts.any(axis=1)
        smooth = self._bins.smooth(counts[fired]).T[self._usable].astype(np.float32)
        return _correlate(smooth @ self._labels[fired], smooth.sum(axis=1), *self._per_time)

    def mismatch(self, excess: Floats, spikes: Ints) -> Floats:
        """Per labelling, the sum over bins of the squared, smoothed outbound excess, over its variance."""
        spread = np.sqrt(self._bins.smooth(self._bins.count(spikes)) + 1)
        scaled = self._bins.smooth(self._by_flight(self._slot, excess)) / spread
        return np.einsum("fl,fl->l", (scaled @ scaled.T).astype(np.float32) @ self._labels, self._labels)


@njit(cache=True, error_model="numpy")
def _correlate(outbound: Floats, total: Floats, per_outbound: Floats, per_inbound: Floats) -> Floats:
    """Per column, Pearson's r between the two rates, over the bins where `per_outbound` is not 0."""
    width = outbound.shape[1]
    n, x, y = np.zeros(width), np.zeros(width), np.zeros(width)
    xx, yy, xy = np.zeros(width), np.zeros(width), np.zeros(width)
    for row in range(len(outbound)):
        whole, rounding = total[row], 1e-5 * total[row]
        for column in range(width):
            rest = whole - outbound[row, column]
            a = np.float64(outbound[row, column] * per_outbound[row, column])
            b = np.float64(rest * per_inbound[row, column]) if rest > rounding else 0.0
            n[column] += per_outbound[row, column] > 0
            x[column] += a
            y[column] += b
            xx[column] += a * a
            yy[column] += b * b
            xy[column] += a * b
    for column in range(width):
        count, a, b = n[column], x[column], y[column]
        power = (count * xx[column] - a * a) * (count * yy[column] - b * b)
        xy[column] = (count * xy[column] - a * b) / np.sqrt(power) if count >= 3 and power > 0 else np.nan
    return xy
