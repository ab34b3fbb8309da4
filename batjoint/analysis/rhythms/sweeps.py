"""Decoding in flight, and its error over the cycle (Forli et al. 2025, decoding sequences during flight)."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import tau
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from batjoint.analysis.behaviour.paths import RepeatedPath
from batjoint.analysis.place.decoder import decode
from batjoint.analysis.place.path_fields import Fields
from batjoint.analysis.rhythms.phase import PhaseReference
from batjoint.analysis.signals import spectra
from batjoint.analysis.signals.bands import Band
from batjoint.analysis.stats import circular
from batjoint.analysis.stats.shuffles import BlockTest, block_sums, verdict
from batjoint.analysis.stats.smoothing import smooth
from batjoint.errors import did_you_mean
from batjoint.specs.base import Params
from batjoint.timeseries import Bools, Floats, Intervals, Ints, SpikeTrains

N_PHASES = 50
AHEAD_M = np.linspace(-0.9, 1.8, 19)  # the rows of a posterior that is centred on the animal
FEATURES = (
    "height_m",
    "extent_m",
    "mass_fraction",
    "template_r",
    "decoded_fraction",
    "max_jump_m",
    "edge_offset_m",
)
_TAPER_FRACTION = 0.1  # of the path, over which spikes fade in after the tail
_SIGMA_BINS, _SIGMA_STEPS = 1.0, 0.3  # the authors' smoothing before single sweeps are sought
_Lag = Annotated[float, Field(ge=-1, le=1)]
_Weight = Annotated[float, Field(ge=-1e9, le=1e9)]


class SweepParams(Params):
    """How sweeps are decoded, tested and detected. The defaults are those of Forli et al. 2025."""

    min_stability: float = Field(0.6, ge=-1, le=1)
    """A cell is used for decoding on a path if its field's stability is above this."""
    stability: Literal["halves", "odd_even"] = "halves"
    """Which flights stability compares. The paper says halves; the authors' code uses odd and even."""
    min_cells: int = Field(3, ge=1, le=100_000)
    """A path with fewer such cells is not decoded."""
    window_s: float = Field(0.03, ge=0.002, le=1)
    """The decoding window."""
    step_s: float = Field(0.005, ge=0.001, le=0.02)
    """The step between windows."""
    mirror_s: tuple[_Lag, ...] = Field((0.005, 0.01), max_length=50)
    """Each spike also counts this much earlier and later."""
    max_rms_error_m: float = Field(1.3, gt=0, le=1e9)
    """A flight is used if its root mean square decoding error is below this."""
    min_decoded_fraction: float = Field(0.7, ge=0, le=1)
    """A flight is used if more than this share of its windows holds a spike."""
    tail_fraction: float = Field(0.15, ge=0, le=0.4)
    """Cycles in this share of the path at each end are left out of the average."""
    max_shift_s: float = Field(0.06, gt=0, le=30)
    """The published shuffle moves each cycle by up to this much."""
    n_shifts: int = Field(20, ge=2, le=1000)
    """Repeats of the published shuffle."""
    n_shuffles: int = Field(1000, ge=20, le=100_000)
    """Shuffles of the calibrated test."""
    alpha: float = Field(0.05, gt=0, lt=1)
    """The significance level."""
    template_s: float = Field(0.06, ge=0.02, le=0.5)
    """The width of the Gaussian template, which spans six standard deviations. Snippets span twice this."""
    min_height_m: float = Field(0.64, gt=0, le=1000)
    """A candidate matches the template at least this tall: the authors' threshold of 2."""
    trend_degree: int = Field(15, ge=0, le=30)
    """The degree of the polynomial that is taken from each flight's error before matching."""
    min_shape_score: float = Field(0.5, ge=0, le=1)
    """Without a classifier, a candidate is a sweep if its shape score reaches this."""
    classifier: dict[str, _Weight] = {}
    """Logistic weights by feature, and `intercept`, from `sweep_classifier`. They replace the shape score."""
    max_interval_s: float = Field(0.18, gt=0, le=60)
    """Sweeps closer than this are consecutive, and give an instantaneous frequency."""
    frequency_band_hz: Band = (5.0, 16.0)
    """Where the peak of the decoding error's spectrum is sought."""
    call_window_s: float = Field(0.04, gt=0, le=30)
    """The call rate at a sweep is taken over this long on each side."""

    @field_validator("classifier")
    @classmethod
    def _names_features(cls, weights: dict[str, float]) -> dict[str, float]:
        for name in weights.keys() - {*FEATURES, "intercept"}:
            raise ValueError(
                f'"{name}" is not a feature of a sweep.{did_you_mean(name, [*FEATURES, "intercept"])}'
            )
        return weights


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


class CycleErrors:
    """The decoding error through each cycle, from peak to peak, whose trough lies in one of the flights.

    Phases are listed from 0 to 2 pi, so the half of a cycle after its trough comes first.
    """

    def __init__(
        self, flights: Sequence[DecodedFlight], reference: PhaseReference, params: SweepParams
    ) -> None:
        self.params, flights = params, sorted(flights, key=lambda flight: flight.time_s[0])
        self._time_s = np.concatenate([flight.time_s for flight in flights])
        self._error_m = np.concatenate([flight.error_m for flight in flights])
        troughs = reference.troughs()
        window, found = self._nearest(reference.time_of(troughs))
        troughs, window = troughs[found], window[found]
        self.flight_id = np.repeat([f.flight_id for f in flights], [len(f.time_s) for f in flights])[window]
        self.fraction = np.concatenate([flight.fraction for flight in flights])[window]
        self.start_s, self.stop_s = reference.time_of(troughs - 0.5), reference.time_of(troughs + 0.5)
        grid_s = reference.time_of(
            troughs[:, None] + circular.difference(circular.bin_centres(N_PHASES), 0) / tau
        )
        self._grid_s = np.where(reference.valid.contains(grid_s), grid_s, -np.inf)

    @property
    def in_middle(self) -> Bools:
        return np.abs(self.fraction - 0.5) <= 0.5 - self.params.tail_fraction

    def by_calls(
        self, calls_s: Floats, heard: Intervals, flight_ids: Ints, rng: np.random.Generator
    ) -> list[dict[str, Any]]:
        """The averages over the cycles of these flights that hold a call, and that hold none."""
        known = (
            np.isin(self.flight_id, flight_ids) & heard.contains(self.start_s) & heard.contains(self.stop_s)
        )
        has_call = np.searchsorted(calls_s, self.stop_s) > np.searchsorted(calls_s, self.start_s)
        return [
            {"calls": calls, "stretch": stretch} | self.average(known & kind & (self.fraction <= until), rng)
            for calls, kind in (("with", has_call), ("without", ~has_call))
            for stretch, until in (("whole", 1.0), ("first_half", 0.5))
        ]

    def average(self, chosen: Bools, rng: np.random.Generator) -> dict[str, Any]:
        """The mean error at each phase over the chosen cycles, against the same with each cycle shifted."""
        grid_s, params = self._grid_s[chosen], self.params
        errors_m = self._at(grid_s)
        n_known = np.isfinite(errors_m).sum(axis=0)
        if n_known.min() < 2:
            return {"n_cycles": len(grid_s), "reason": "too few cycles were decoded at every phase"}
        mean_m, error_m = np.nanmean(errors_m, axis=0), np.nanstd(errors_m, axis=0, ddof=1) / np.sqrt(n_known)
        shifts_s = rng.uniform(-params.max_shift_s, params.max_shift_s, (params.n_shifts, len(grid_s), 1))
        shifted = [self._at(grid_s + shift_s) for shift_s in shifts_s]
        null_m = np.array(
            [np.nansum(one, axis=0) / np.maximum(np.isfinite(one).sum(axis=0), 1) for one in shifted]
        )
        larger = (null_m >= mean_m).mean(axis=0)

        phase = circular.bin_centres(N_PHASES)
        harmonic = 2 * np.mean(mean_m * np.exp(1j * phase))
        centre = np.cos(phase) > 0
        spread_m = null_m[:, centre].mean(axis=1).std(ddof=1)
        shares = np.nansum((errors_m - mean_m.mean()) * np.exp(1j * phase) / n_known, axis=1)
        low, high = circular.mean_interval(np.angle(shares), rng, self.flight_id[chosen], np.abs(shares))
        return {
            "n_cycles": len(grid_s),
            "swing_m": float(np.ptp(mean_m)),
            "error_amplitude_m": float(np.abs(harmonic)),
            "error_phase_rad": float(circular.wrap(np.angle(harmonic))),
            "error_phase_low_rad": low,
            "error_phase_high_rad": high,
            "centre_z": (mean_m[centre].mean() - null_m[:, centre].mean()) / spread_m
            if spread_m > 0
            else np.nan,
            "meets_published": bool((larger < params.alpha).any()),
            "error_curves_m": np.array(
                [mean_m, error_m, null_m.mean(axis=0), null_m.std(axis=0)], dtype=np.float32
            ),
            "phase_p_values": larger.astype(np.float32),
        }

    def _nearest(self, time_s: Floats) -> tuple[Ints, Bools]:
        half_s = self.params.step_s / 2
        window = np.minimum(np.searchsorted(self._time_s, time_s - half_s), len(self._time_s) - 1)
        return window, np.abs(self._time_s[window] - time_s) <= half_s * 1.001

    def _at(self, time_s: Floats) -> Floats:
        window, found = self._nearest(time_s)
        return np.where(found, self._error_m[window], np.nan)


def judge_locking(
    flights: Sequence[DecodedFlight], reference: PhaseReference, params: SweepParams, test: BlockTest
) -> dict[str, Any]:
    """Whether the decoding error depends on phase, with each spike decoded alone and at its own time.

    A window's error leans toward the side that holds more spikes, so a rate that follows the cycle moves it
    by centimetres, which enough cycles make significant. A single spike's error has no such lean. It is
    centred for each cell, so that cells may prefer different phases, and the flights must agree.
    """
    spikes = pd.concat([one.spikes.assign(flight_id=one.flight_id, path_id=one.path_id) for one in flights])
    spikes = spikes[reference.valid.contains(spikes.time_s)]
    # Soft edges, because a hard one ties position to phase when every flight has the same wing beats.
    inside = np.clip(
        (0.5 - params.tail_fraction - np.abs(spikes.fraction.to_numpy() - 0.5)) / _TAPER_FRACTION, 0, 1
    )
    error = spikes.error.to_numpy()
    weight = np.sin(inside * np.pi / 2) ** 2 * np.exp(-0.5 * error**2)
    field = spikes.groupby(["path_id", "cell"]).ngroup().to_numpy()
    error = (
        error - (np.bincount(field, weight * error) / np.maximum(np.bincount(field, weight), 1e-300))[field]
    )
    vectors = weight * error * np.exp(1j * reference.phase_at(spikes.time_s))
    return verdict(test.turned(block_sums(vectors, spikes.flight_id.to_numpy())), params.alpha, "flights")
