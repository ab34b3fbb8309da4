"""A decoder for each path, and how well it follows the animal (Forli et al. 2025, Replay analysis)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from batjoint.analysis.behaviour.paths import RepeatedPath
from batjoint.analysis.place.decoder import FLOOR_HZ, Decoded, decode_at, window_centres
from batjoint.analysis.place.path_fields import count_passes
from batjoint.specs.base import MAX_HZ, Params
from batjoint.timeseries import Floats, Intervals, SpikeTrains


class PathDecodingParams(Params):
    """The decoder of each path, which replay uses too. The defaults are those of Forli et al. 2025."""

    n_bins: int = Field(30, ge=10, le=500)
    """Position bins from take-off to landing."""
    sigma_bins: float = Field(2.0, ge=0, le=1000)
    """Gaussian smoothing of the rate maps."""
    mirror_s: tuple[Annotated[float, Field(gt=0, le=10)], ...] = Field((0.005,), max_length=10)
    """Each spike also counts this much earlier and later, which smooths the posterior."""
    floor_hz: float = Field(FLOOR_HZ, gt=0, le=1000)
    """Lower rates in a map are raised to this, so that one spike cannot rule a position out."""
    max_rate_hz: float | None = Field(None, gt=0, le=MAX_HZ)
    """Only cells below this rate over the session are used. The paper has no limit; its code uses 1."""
    window_s: float = Field(0.05, ge=0.001, le=60)
    """Length of the windows, which do not overlap, in which flights are decoded."""


@dataclass(frozen=True, eq=False)
class PathDecoder:
    """Spike trains and their rate maps on one path."""

    spikes: SpikeTrains
    rate_hz: Floats  # cells x bins
    params: PathDecodingParams

    def decode(self, intervals: Intervals, window_s: float, step_s: float | None = None) -> Decoded:
        """The posterior in windows that lie in the intervals and in the recording."""
        return self.decode_at(
            window_centres(intervals & self.spikes.valid, window_s, step_s or window_s), window_s
        )

    def decode_at(self, time_s: Floats, window_s: float, tau_s: float | None = None) -> Decoded:
        """The posterior in windows centred on these times."""
        mirror_s, floor_hz = self.params.mirror_s, self.params.floor_hz
        reach_s = window_s + max(mirror_s, default=0.0)
        span_s = (time_s.min() - reach_s, time_s.max() + reach_s) if len(time_s) else (0.0, 0.0)
        trains = [train[slice(*train.searchsorted(span_s))] for train in self.spikes.times_s]
        return decode_at(
            trains, self.rate_hz, time_s, window_s, mirror_s=mirror_s, tau_s=tau_s, floor_hz=floor_hz
        )


def train_decoder(path: RepeatedPath, spikes: SpikeTrains, params: PathDecodingParams) -> PathDecoder:
    """The decoder from all of a path's flights."""
    return PathDecoder(spikes, count_passes(path, spikes, params.n_bins).rate_hz(params.sigma_bins), params)


def held_out(path: RepeatedPath, spikes: SpikeTrains, params: PathDecodingParams) -> Iterator[Decoded]:
    """Each flight decoded with maps from the path's other flights."""
    passes = count_passes(path, spikes, params.n_bins)
    for flight in range(len(path)):
        maps = passes.rate_hz(params.sigma_bins, np.delete(np.arange(len(path)), flight))
        yield PathDecoder(spikes, maps, params).decode(path.flights[flight], params.window_s)


def cross_decode(path: RepeatedPath, decoder: PathDecoder) -> list[Decoded]:
    """Each flight decoded with another path's maps."""
    decoded = decoder.decode(path.flights, decoder.params.window_s)
    flight = path.flights.index(decoded.time_s)
    return [decoded[flight == index] for index in range(len(path))]


def decoding_errors(path: RepeatedPath, flights: Sequence[Decoded]) -> tuple[dict, pd.DataFrame]:
    """The error over all of a path's decoded flights, and that of each one. Empty windows do not count."""

    def measure(error: Floats) -> dict:
        known = error[np.isfinite(error)]
        return {
            "decoded_fraction": len(known) / len(error) if len(error) else np.nan,
            "rms_error_fraction": np.sqrt(np.mean(known**2)) if len(known) else np.nan,
            "median_error_m": np.median(np.abs(known)) * path.length_m if len(known) else np.nan,
        }

    truths = [path.fraction_at(flight.time_s) for flight in flights]
    errors = [
        (flight.peak_fraction - at)[np.isfinite(at)] for flight, at in zip(flights, truths, strict=True)
    ]
    return measure(np.concatenate(errors)), pd.DataFrame(map(measure, errors)).assign(
        flight_id=path.flight_ids
    )


def evaluate_decoders(
    paths: Sequence[RepeatedPath], decoders: Mapping[int, PathDecoder]
) -> tuple[list[dict], list[dict]]:
    """The errors of each path under each path's decoder, and of each flight. Its own decoder leaves it out."""
    by_path, by_flight = [], []
    for path, (maps_path_id, decoder) in product(paths, decoders.items()):
        is_own = maps_path_id == path.path_id
        decoded = held_out(path, decoder.spikes, decoder.params) if is_own else cross_decode(path, decoder)
        errors, flights = decoding_errors(path, list(decoded))
        by_path.append(errors | {"path_id": path.path_id, "maps_path_id": maps_path_id})
        by_flight += flights.assign(maps_path_id=maps_path_id, is_own_path=is_own).to_dict("records")
    return by_path, by_flight
