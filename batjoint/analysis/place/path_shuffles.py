"""The spatial information that cells would have on a path if their spikes ignored position."""

from collections.abc import Iterator, Sequence

import numpy as np

from batjoint.analysis.place.spatial_bins import Bins
from batjoint.analysis.place.spike_shifts import ShiftedInformation, draw_turns
from batjoint.analysis.stats.limits import check_work
from batjoint.timeseries import Floats, Ints

_FEWER = "Lower path_field.n_shuffles or sigma_bins, or raise bin_m"


def shuffled_information(
    time_s: Floats,
    flight: Ints,
    position: Ints,
    trains: Sequence[Floats],
    rng: np.random.Generator,
    sigma_bins: float,
    n_shuffles: int,
) -> tuple[Iterator[Floats], float]:
    """For each train, the bits per spike of its field, and then of each shuffle's; and the shuffles' leak.

    `time_s` holds even samples of the flights, each with its `flight` and its bin of `position`. A shuffle
    shifts every flight's spikes round that flight, so its count, its bursts and its changes of rate are kept.
    """
    if not trains or not len(time_s):
        return iter(()), np.nan
    bins = Bins(position[:, None], 1.0, min(sigma_bins, np.ptp(position)))
    per_shift = sum(map(len, trains)) + len(trains) * float(bins.passes[0].nnz)
    check_work(n_shuffles * per_shift, "steps to test the fields", _FEWER)
    information, turns = ShiftedInformation(bins, flight=flight), draw_turns(rng, flight, n_shuffles)
    edges_s = (time_s[1:] + time_s[:-1]) / 2
    return (information(np.searchsorted(edges_s, train), turns) for train in trains), information.leak(turns)
