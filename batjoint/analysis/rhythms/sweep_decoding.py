"""Decoding in flight (Forli et al. 2025, decoding sequences during flight)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from batjoint.analysis.behaviour.paths import RepeatedPath
from batjoint.analysis.place import decoder
from batjoint.analysis.place.path_fields import Fields
from batjoint.analysis.rhythms.sweep_parameters import SweepParams
from batjoint.analysis.stats.limits import check_size
from batjoint.analysis.stats.smoothing import smooth
from batjoint.timeseries import Floats, Ints, SpikeTrains

AHEAD_M = np.linspace(-0.9, 1.8, 19)  # the rows of a posterior that is centred on the animal
LARGEST_ERROR_M = 0.9  # in tests against surrogates; a stray spike decodes metres away, and would swamp them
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
    spikes: pd.DataFrame
    """time_s, fraction, cell, the field's width_m, the path's length_m, and error: the cell's peak less the
    position, in field widths."""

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


class FlightDecoder:
    """One flight's windows and spikes, to be decoded as they were fired or as if other cells had fired them."""

    def __init__(
        self, path: RepeatedPath, index: int, fields: Fields, spikes: SpikeTrains, params: SweepParams
    ) -> None:
        rows, flight = stable_cells(fields, params), path.flights[index : index + 1]
        self.flight_id, self.path_id = int(path.flight_ids[index]), path.path_id
        self.maps_hz, self._window_s = fields.rate_hz[rows], params.window_s
        self._bin_m = path.length_m / self.maps_hz.shape[1]
        self.time_s = decoder.window_centres(flight, params.window_s, params.step_s)
        remedy = "Raise sweep.step_s or path_field.bin_m"
        check_size(len(self.time_s) * self.maps_hz.shape[1], "values in one posterior", remedy)

        trains = [spikes[fields.ids[row]] for row in rows]
        fired = [
            train[train.searchsorted(flight.start_s[0]) : train.searchsorted(flight.stop_s[0])]
            for train in trains
        ]
        self.spike_s = np.concatenate(fired)
        self.cell = np.repeat(np.arange(len(rows)), [len(train) for train in fired])
        self.spike_fraction, self._fraction = path.fraction_at(self.spike_s), path.fraction_at(self.time_s)
        # Each spike is counted as a train of its own, so that its cell can be changed afterwards.
        self._counts = decoder.count_spikes(
            list(self.spike_s[:, None]), self.time_s, params.window_s, params.mirror_s
        )
        self._counts.sum_duplicates()
        is_decoded = spikes.valid.contains(self.time_s) & (np.diff(self._counts.indptr) > 0)
        self._true_m = np.where(is_decoded, self._fraction * path.length_m, np.nan)

        peak_m, width_m = (
            fields.cells[name].to_numpy(float)[rows][self.cell] for name in ("peak_m", "width_m")
        )
        width_m = np.maximum(width_m, 2 * self._bin_m)
        columns = {
            "time_s": self.spike_s,
            "fraction": self.spike_fraction,
            "cell": self.cell,
            "width_m": width_m,
        }
        columns["error"] = (peak_m - self.spike_fraction * path.length_m) / width_m
        self._spikes = pd.DataFrame({**columns, "length_m": path.length_m}).dropna()

    def decode(self, cell: Ints | None = None) -> DecodedFlight:
        """The flight, with each spike given to its `cell`. The result's `spikes` stay the recorded ones."""
        own, cell = self._counts, self.cell if cell is None else cell
        counts = scipy.sparse.csr_array(
            (own.data, cell[own.indices], own.indptr), (own.shape[0], len(self.maps_hz))
        )
        posterior = decoder.posterior(counts, self.maps_hz, self._window_s)
        true_m = np.where(np.isnan(posterior[:, 0]), np.nan, self._true_m)
        posterior[np.isnan(true_m)] = 0
        smoothed = smooth(smooth(posterior, _SIGMA_BINS), _SIGMA_STEPS, axes=(0,))
        error_m, smooth_error_m = (
            (one.argmax(axis=1) + 0.5) * self._bin_m - true_m for one in (posterior, smoothed)
        )
        centred = _centred(posterior, np.nan_to_num(true_m), self._bin_m)
        return DecodedFlight(
            self.flight_id,
            self.path_id,
            self.time_s,
            self._fraction,
            error_m,
            smooth_error_m,
            centred,
            self._spikes,
        )


def flight_decoders(
    path: RepeatedPath, fields: Fields, spikes: SpikeTrains, params: SweepParams, only: int | None = None
) -> list[FlightDecoder]:
    """One for each flight of a path, or for `only` one; none if too few cells are stable."""
    if len(stable_cells(fields, params)) < params.min_cells:
        return []
    indices = [index for index, flight_id in enumerate(path.flight_ids) if only in (None, flight_id)]
    decoders = [FlightDecoder(path, index, fields, spikes, params) for index in indices]
    return [one for one in decoders if len(one.time_s)]


def decode_flights(
    path: RepeatedPath, fields: Fields, spikes: SpikeTrains, params: SweepParams, only: int | None = None
) -> list[DecodedFlight]:
    """Each flight of a path, or `only` one, decoded from the stable cells; none if there are too few of them."""
    return [one.decode() for one in flight_decoders(path, fields, spikes, params, only)]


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
