"""Controls on a linear flyway: how it was covered, and whether fields follow distance flown."""

import numpy as np
import pandas as pd
from pydantic import Field

from batjoint.analysis.behaviour.flight_samples import FlightSamples
from batjoint.analysis.place import spatial
from batjoint.analysis.place.rate_maps import Maps
from batjoint.analysis.stats.inference import pearson
from batjoint.specs.base import MAX_COUNT, Params
from batjoint.timeseries import Floats


class CoverageParams(Params):
    """Where the spread of the flights is measured."""

    section_fraction: float = Field(0.5, ge=0, le=1)
    """The place of the cross-section along the flyway: 0 at its low-x end and 1 at the other."""


class DistanceCodeParams(Params):
    """Which cells have their two directions' maps compared."""

    min_spikes: int = Field(26, ge=1, le=MAX_COUNT)
    """A cell fires in a direction if it has at least this many spikes in it."""


def crossings_m(samples: FlightSamples, x_m: float) -> Floats:
    """Flights x (y, z): where each flight that passes through the plane at `x_m` first does so."""
    is_beyond = samples.position_m[:, 0] >= x_m
    crosses = np.flatnonzero(np.diff(is_beyond) & (np.diff(samples.tick) == 1))
    _, first = np.unique(samples.flight[crosses], return_index=True)
    return samples.position_m[crosses[first], 1:]


def coverage(samples: FlightSamples, section_x_m: float) -> dict[str, float]:
    """The speed of some flights, and their root-mean-square distance from their centre in a cross-section."""
    speed = pd.Series(samples.speed_mps)
    points = crossings_m(samples, section_x_m)
    has_section = len(points) > 1 and samples.n_dims > 1
    return {
        "n_flights": len(np.unique(samples.flight)),
        "flight_time_s": len(samples) * samples.step_s,
        "mean_speed_mps": speed.mean(),
        "peak_speed_mps": speed.groupby(samples.flight).max().mean(),
        "radius_m": np.sqrt(points.var(axis=0, ddof=1).sum()) if has_section else np.nan,
    }


def mirror_correlation(outbound: Maps, inbound: Maps, centre_m: float, bin_m: float) -> Floats:
    """Per unit, r between the inbound xy map and the outbound one reflected along x about `centre_m`.

    It is high for a cell that fires at one distance from take-off, whichever way the bat flies.
    """
    if not len(outbound.index):
        return np.full(len(outbound.rate_hz), np.nan)
    mirrored = outbound.index * [-1, 1] + [round(2 * centre_m / bin_m) - 1, 0]
    return pearson(inbound.rate_hz, spatial.on_bins(outbound.rate_hz, mirrored, inbound.index))
