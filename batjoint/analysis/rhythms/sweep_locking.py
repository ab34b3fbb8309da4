"""The decoding error over the cycle (Forli et al. 2025, decoding sequences during flight)."""

from collections.abc import Sequence
from math import tau
from typing import Any

import numpy as np
import pandas as pd

from batjoint.analysis.rhythms.phase import PhaseReference
from batjoint.analysis.rhythms.sweep_decoding import DecodedFlight
from batjoint.analysis.rhythms.sweep_parameters import SweepParams
from batjoint.analysis.stats import circular
from batjoint.analysis.stats.limits import check_size
from batjoint.analysis.stats.shuffles import BlockTest, block_sums, verdict
from batjoint.timeseries import Bools, Floats, Intervals, Ints

N_PHASES = 50
_TAPER_FRACTION = 0.1  # of the path, over which spikes fade in after the tail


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
        check_size(params.n_shifts * grid_s.size, "shifted errors", "Lower sweep.n_shifts")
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
