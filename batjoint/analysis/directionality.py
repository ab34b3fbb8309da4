"""Whether firing depends on the direction of flight (Geva-Sagiv et al. 2016, "Directionality of firing")."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numba import njit
from pydantic import Field
from scipy.stats import rankdata

from batjoint.analysis.flight_samples import FlightSamples
from batjoint.analysis.rate_maps import MAX_SHUFFLES, PROJECTIONS, RateMapParams, project
from batjoint.analysis.spatial import Bins
from batjoint.analysis.stats import permutation_p
from batjoint.specs.base import Params
from batjoint.timeseries import Floats, Ints


class DirectionalityParams(Params):
    """How the two flight directions are compared. Maps are made with the parameters of `rate_map`."""

    n_shuffles: int = Field(1000, ge=1, le=MAX_SHUFFLES)
    """Permutations of the flights' directions, which keep the number of flights each way."""
    alpha: float = Field(0.05, gt=0, lt=1)
    """The level of each of the paper's tests, and of the calibrated test that joins them."""
    min_spikes: int = Field(26, ge=1)
    """An epoch is tested if the unit fires at least this many spikes in its outbound and inbound flights."""
    min_flights: int = Field(5, ge=1)
    """An epoch is tested if it has at least this many flights each way."""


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
    has_flights = min(is_outbound.sum(), (~is_outbound).sum()) >= params.min_flights

    # Flights x labellings. The first labelling is the true one.
    shuffled = rng.permuted(np.tile(is_outbound, (params.n_shuffles, 1)), axis=1)
    labels = np.ascontiguousarray(np.vstack([is_outbound, shuffled]).T, dtype=np.float32)
    planes = map_params.planes(samples.n_dims) if has_flights else ()
    shapes = {plane: _Shapes(project(samples, plane, map_params), flight, labels) for plane in planes}
    time_s = np.bincount(flight) * samples.step_s
    sides = np.stack([labels.T, 1 - labels.T]).astype(float)
    side_s = sides @ time_s

    rows = []
    for train in spikes:
        row: dict[str, object] = {"n_spikes": len(train), "reason": None}
        if not has_flights:
            row["reason"] = f"fewer than {params.min_flights} flights in a direction"
        elif len(train) < params.min_spikes:
            row["reason"] = f"fewer than {params.min_spikes} spikes"
        else:
            outbound, inbound = sides @ np.bincount(flight[train], minlength=len(flights)) / side_s
            correlations = {plane: shape.correlations(train) for plane, shape in shapes.items()}
            row |= {"outbound_rate_hz": outbound[0], "inbound_rate_hz": inbound[0]}
            row |= _test(correlations, np.abs(outbound - inbound) / (outbound + inbound))
        rows.append(row)
    measures = [
        "outbound_rate_hz",
        "inbound_rate_hz",
        "rate_contrast",
        *(f"{p}_correlation" for p in PROJECTIONS),
    ]
    numbers = [*measures, "shape_p_value", "rate_p_value", "p_value"]
    table = pd.DataFrame(rows, columns=["n_spikes", "reason", *numbers]).astype(dict.fromkeys(numbers, float))
    is_shape, is_rate = table.shape_p_value <= params.alpha, table.rate_p_value <= params.alpha
    return table.assign(
        is_shape_change=is_shape,
        is_rate_change=is_rate,
        is_significant=table.p_value <= params.alpha,
        meets_published=is_shape | is_rate,
    )


def _test(correlations: dict[str, Floats], rate_contrast: Floats) -> dict[str, float]:
    """Each statistic holds the true labelling's value and then the permutations'."""
    shape_p = [float(permutation_p(r[0], r[1:], "less")) for r in correlations.values()]
    return {f"{plane}_correlation": r[0] for plane, r in correlations.items()} | {
        "rate_contrast": rate_contrast[0],
        "shape_p_value": np.fmin.reduce(shape_p),
        "rate_p_value": float(permutation_p(rate_contrast[0], rate_contrast[1:])),
        "p_value": joint_p(np.array([*correlations.values(), -rate_contrast])),
    }


def joint_p(statistics: Floats) -> float:
    """The p-value of the most extreme of several tests that share their permutations.

    `statistics` is tests x (the observation, then the permutations); low is extreme and NaN is not.
    """
    ranks = rankdata(np.nan_to_num(statistics.round(6), nan=np.inf), method="max", axis=1).min(axis=0)
    return float(permutation_p(ranks[0], ranks[1:], "less"))


def deciding_epochs(tests: pd.DataFrame) -> pd.DataFrame:
    """For each unit, the tested epoch in which it fired most; or, if none was tested, its busiest."""
    ranked = tests.assign(untested=tests.reason.notna())
    ranked = ranked.sort_values(["untested", "n_spikes"], ascending=[True, False], kind="stable")
    return ranked.drop_duplicates(["group_id", "unit_id"]).drop(columns="untested")


class _Shapes:
    """Outbound against inbound maps in one plane, for every labelling of the flights at once.

    Smoothing is linear, so each flight is smoothed once and a labelling only adds flights up.
    """

    def __init__(self, bins: Bins, flight: Ints, labels: Floats) -> None:
        self._bins, self._flight, self._labels = bins, flight, labels
        self._usable = bins.occupancy_s >= 2 * bins.min_occupancy_s
        n_samples = self._by_flight(np.arange(len(flight)))
        raw, smooth = n_samples.T[self._usable], bins.smooth(n_samples).T[self._usable]
        sides = (labels, 1 - labels)
        shared = np.logical_and(*(raw @ side * bins.step_s >= bins.min_occupancy_s for side in sides))
        self._per_time = [(shared / np.maximum(smooth @ side, 1e-30)).astype(np.float32) for side in sides]

    def _by_flight(self, samples: Ints) -> Floats:
        shape = (len(self._labels), len(self._bins))
        flat = self._flight[samples] * shape[1] + self._bins.of_sample[samples]
        return np.bincount(flat, minlength=shape[0] * shape[1]).reshape(shape).astype(float)

    def correlations(self, spikes: Ints) -> Floats:
        counts = self._by_flight(spikes)
        fired = counts.any(axis=1)
        smooth = self._bins.smooth(counts[fired]).T[self._usable].astype(np.float32)
        outbound = smooth @ self._labels[fired]
        return _correlate(outbound, smooth.sum(axis=1), *self._per_time)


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
