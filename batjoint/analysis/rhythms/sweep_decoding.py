"""Decoding in flight (Forli et al. 2025, decoding sequences during flight)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from batjoint.analysis.behaviour.paths import RepeatedPath
from batjoint.analysis.place.decoder import decode
from batjoint.analysis.place.path_fields import Fields
from batjoint.analysis.rhythms.sweep_parameters import SweepParams
from batjoint.analysis.signals import spectra
from batjoint.analysis.stats.smoothing import smooth
from batjoint.timeseries import Floats, Intervals, Ints, SpikeTrains

AHEAD_M = np.linspace(-0.9, 1.8, 19)  # the rows of a posterior that is centred on the animal
_SIGMA_BINS, _SIGMA_STEPS = 1.0, 0.3  # the authors' smoothing before single sweeps are sought


@dataclass(frozen=True, eq=False)
class DecodedFlight:
    """One flight's windows. A window without a spike, or without a position, is NaN in every error."""

    flight_id: int
    path_id: int
    time_s: Floats
    fraction: Floats  # of the path, where the animal was
    error_m: Floats  # the most probable position, less the true one
    smooth_error_m: Floats  # the same from the smoothed posterior
    centred: Floats  # the posterior as windows x AHEAD_M; zeros without a spike
    spikes: (
        pd.DataFrame
    )  # time_s, fraction, cell, and error: the cell's peak less the position, in field widths

    @property
    def decoded_fraction(self) -> float:
        return float(np.isfinite(self.error_m).mean())

    @property
    def rms_error_m(self) -> float:
        return float(np.sqrt(np.nanmean(self.error_m**2))) if self.decoded_fraction else np.nan

    def why_unused(self, params: SweepParams) -> str | None:
        if not self.decoded_fraction > params.min_decoded_fraction:
            return "too few windows hold a spike"
        return None if self.rms_error_m < params.max_rms_error_m else "the decoding error is too large"


def stable_cells(fields: Fields, params: SweepParams) -> Ints:
    """The rows of the cells that decode this path."""
    column = "stability" if params.stability == "halves" else "odd_even_stability"
    return np.flatnonzero(fields.cells[column].to_numpy(dtype=float) > params.min_stability)


def decode_flights(
    path: RepeatedPath, fields: Fields, spikes: SpikeTrains, params: SweepParams, only: int | None = None
) -> list[DecodedFlight]:
    """Each flight of a path, or `only` one, decoded from the stable cells; none if there are too few of them."""
    rows = stable_cells(fields, params)
    if len(rows) < params.min_cells:
        return []
    trains, maps_hz = [spikes[fields.ids[row]] for row in rows], fields.rate_hz[rows]
    peak_m, width_m = (fields.cells[name].to_numpy(dtype=float)[rows] for name in ("peak_m", "width_m"))
    bin_m, flights = path.length_m / maps_hz.shape[1], []
    for flight_id, (start_s, stop_s) in zip(path.flight_ids, path.flights, strict=True):
        if only not in (None, flight_id):
            continue
        fired = [train[slice(*np.searchsorted(train, (start_s, stop_s)))] for train in trains]
        decoded = decode(
            fired,
            maps_hz,
            Intervals(start_s, stop_s),
            params.window_s,
            params.step_s,
            mirror_s=params.mirror_s,
        )
        if not len(decoded):
            continue
        fraction = path.fraction_at(decoded.time_s)
        true_m = np.where(spikes.valid.contains(decoded.time_s), fraction * path.length_m, np.nan)
        error_m = decoded.peak_fraction * path.length_m - true_m
        posterior = np.where(np.isnan(error_m)[:, None], 0, decoded.posterior)
        smoothed = smooth(smooth(posterior, _SIGMA_BINS), _SIGMA_STEPS, axes=(0,))
        smooth_error_m = np.where(np.isnan(error_m), np.nan, (smoothed.argmax(axis=1) + 0.5) * bin_m - true_m)

        time_s, cell = np.concatenate(fired), np.repeat(np.arange(len(rows)), [len(train) for train in fired])
        at = path.fraction_at(time_s)
        error = (peak_m[cell] - at * path.length_m) / np.maximum(width_m[cell], 2 * bin_m)
        table = pd.DataFrame({"time_s": time_s, "fraction": at, "cell": cell, "error": error}).dropna()
        centred = _centred(posterior, np.nan_to_num(true_m), bin_m)
        flights.append(
            DecodedFlight(
                int(flight_id),
                path.path_id,
                decoded.time_s,
                fraction,
                error_m,
                smooth_error_m,
                centred,
                table,
            )
        )
    return flights


def _centred(posterior: Floats, true_m: Floats, bin_m: float) -> Floats:
    """The probability in each row of AHEAD_M, whatever the decoder's own bins."""
    half_m = (AHEAD_M[1] - AHEAD_M[0]) / 2
    edges = np.clip(
        (true_m[:, None] + np.r_[AHEAD_M - half_m, AHEAD_M[-1] + half_m]) / bin_m, 0, posterior.shape[1]
    )
    whole = np.minimum(edges.astype(int), posterior.shape[1] - 1)
    below = np.take_along_axis(np.cumsum(posterior, axis=1), whole, axis=1)
    below -= np.take_along_axis(posterior, whole, axis=1) * (whole + 1 - edges)
    return np.maximum(np.diff(below, axis=1), 0).astype(np.float32)


def error_frequency_hz(flight: DecodedFlight, params: SweepParams) -> float:
    """The peak of the error's spectrum once its exponential decay above 2 Hz is taken away."""
    if not flight.decoded_fraction:
        return np.nan
    error_m = np.nan_to_num(flight.error_m - np.nanmean(flight.error_m))
    frequency_hz, power = spectra.padded_power(error_m, 1 / params.step_s, 0.1)
    residual = spectra.minus_exponential(frequency_hz, np.sqrt(power), min(2.0, params.frequency_band_hz[0]))
    return spectra.peak_frequency(frequency_hz, residual, params.frequency_band_hz)
