"""A day against its surrogates. Arrays hold versions of the day on their first axis, with the day itself first."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy

from batjoint.analysis.stats.inference import permutation_p
from batjoint.analysis.stats.limits import MAX_VALUES, check_size
from batjoint.analysis.stats.shuffles import MIN_BLOCKS
from batjoint.timeseries import Array, Floats, Ints


class Outcome(NamedTuple):
    excess: float  # the statistic less its mean by chance
    p_value: float


class Versions:
    """Whether the day differs from its surrogates, in something that adds up over flights.

    Without sweeps, a flight is like its own surrogates. Each shuffle therefore picks one version of each flight
    to stand for the day, so ten surrogates give far more than ten draws.
    """

    def __init__(
        self, flight_ids: Ints, n_surrogates: int, n_shuffles: int, rng: np.random.Generator
    ) -> None:
        self.flight_ids, self.shape = np.sort(flight_ids), (n_surrogates + 1, len(flight_ids))
        n_versions, n_flights = self.shape
        check_size(n_shuffles * n_flights, "shuffled flights", "Lower sweep.n_shuffles", MAX_VALUES / 4)
        picked = rng.integers(n_versions, size=(n_shuffles, n_flights)) * n_flights + np.arange(n_flights)
        self._picks = scipy.sparse.csr_array(
            (np.ones(picked.size), picked.ravel(), n_flights * np.arange(n_shuffles + 1)),
            shape=(n_shuffles, n_versions * n_flights),
        )

    def by_flight(self, values: Any, flight_id: Any, version: Any = None) -> Array:
        """Sums as versions x flights, of `values` that name their `version` or else are versions x items."""
        values, flight = np.asarray(values), np.searchsorted(self.flight_ids, flight_id)
        sums = np.zeros(self.shape, dtype=np.result_type(values, float))
        rows = np.arange(len(sums))[:, None] if version is None else np.asarray(version, dtype=int)
        np.add.at(sums, (rows, flight), values)
        return sums

    def excess(self, sums: Array) -> tuple[Array, Array]:
        """From versions x flights x ...: the day's total less the surrogates', and the same for each shuffle."""
        n_versions = self.shape[0]
        beyond = (sums - sums.mean(axis=0)) * n_versions / (n_versions - 1)
        return beyond[0].sum(axis=0), self._picks @ beyond.reshape(-1, *sums.shape[2:])

    def test(self, sums: Array, statistic: Callable[[Array], Floats]) -> Outcome:
        """Whether this statistic of the excess is larger than by chance."""
        observed, null = map(statistic, self.excess(sums))
        p_value = float(permutation_p(observed, null)) if self.shape[1] >= MIN_BLOCKS else np.nan
        return Outcome(float(observed - null.mean()), p_value)


def beyond_surrogates(values: Array) -> Array:
    """The day's values less the mean of its surrogates'."""
    return values[0] - values[1:].mean(axis=0)
