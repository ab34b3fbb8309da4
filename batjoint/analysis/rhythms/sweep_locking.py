"""The decoding error over the cycle (Forli et al. 2025, decoding sequences during flight)."""

from collections.abc import Sequence
from math import tau
from typing import Any

import numpy as np
import pandas as pd
import scipy

from batjoint.analysis.rhythms.phase import PhaseReference
from batjoint.analysis.rhythms.sweep_chance import Versions
from batjoint.analysis.rhythms.sweep_decoding import LARGEST_ERROR_M, DecodedFlight
from batjoint.analysis.rhythms.sweep_parameters import SweepParams
from batjoint.analysis.stats import circular
from batjoint.analysis.stats.hierarchy import POWER
from batjoint.analysis.stats.limits import MAX_VALUES, check_size
from batjoint.analysis.stats.shuffles import BlockTest, block_sums, verdict
from batjoint.timeseries import Array, Bools, Floats, Ints

N_PHASES = 50
_TAPER_FRACTION = 0.1  # of the path, over which spikes fade in after the tail
_PHASES_RAD = circular.bin_centres(N_PHASES)


def harmonic(curves_m: Floats) -> Array:
    """The cosine that fits each curve over phase, as a complex number with its amplitude and its peak."""
    return curves_m @ np.exp(1j * _PHASES_RAD) * 2 / N_PHASES


class CycleErrors:
    """The decoding error through each cycle, from peak to peak, whose trough lies in one of the flights.

    Phases are listed from 0 to 2 pi, so the half of a cycle after its trough comes first. Each of `surrogates`
    holds the same flights. Where a result has a first axis of versions, the day itself is first.
    """

    def __init__(
        self,
        flights: Sequence[DecodedFlight],
        reference: PhaseReference,
        params: SweepParams,
        surrogates: Sequence[Sequence[DecodedFlight]] = (),
    ) -> None:
        days = [sorted(day, key=lambda flight: flight.time_s[0]) for day in (flights, *surrogates)]
        self.params, flights = params, days[0]
        self._time_s = np.concatenate([flight.time_s for flight in flights])
        self._error_m = np.array([np.concatenate([flight.error_m for flight in day]) for day in days])
        troughs = reference.troughs()
        window, found = self._nearest(reference.time_of(troughs))
        troughs, window = troughs[found], window[found]
        self.flight_id = np.repeat([f.flight_id for f in flights], [len(f.time_s) for f in flights])[window]
        self.fraction = np.concatenate([flight.fraction for flight in flights])[window]
        self.start_s, self.stop_s = reference.time_of(troughs - 0.5), reference.time_of(troughs + 0.5)
        grid_s = reference.time_of(troughs[:, None] + circular.difference(_PHASES_RAD, 0) / tau)
        self._grid_s = np.where(reference.valid.contains(grid_s), grid_s, -np.inf)
        remedy = "Lower sweep.n_surrogates"
        check_size(len(days) * grid_s.size, "errors of all surrogates", remedy, MAX_VALUES / 2)
        errors_m = self._at(self._grid_s, slice(None))
        self._is_known, self._errors_m = np.isfinite(errors_m[0]), np.nan_to_num(errors_m)

    @property
    def in_middle(self) -> Bools:
        return np.abs(self.fraction - 0.5) <= 0.5 - self.params.tail_fraction

    def curves(self, chosen: Bools, drawn: Bools) -> Floats:
        """Versions x draws x phases: the mean error over each subset `drawn` from the chosen cycles."""
        n_known = drawn.astype(float) @ self._is_known[chosen]
        return drawn.astype(float) @ self._errors_m[:, chosen] / np.where(n_known > 0, n_known, np.nan)

    def shares(self, chosen: Bools, limit_m: float = LARGEST_ERROR_M) -> Array:
        """Versions x chosen cycles: what each adds to the `harmonic` of their mean error, clipped to a limit."""
        errors_m, is_known = self._errors_m[:, chosen].clip(-limit_m, limit_m), self._is_known[chosen]
        n_known = is_known.sum(axis=0)
        level_m = (errors_m.sum(axis=1) / n_known).mean(axis=1)
        return harmonic((errors_m - level_m[:, None, None]) * (is_known / n_known))

    def average(
        self, chosen: Bools, rng: np.random.Generator, versions: Versions | None = None
    ) -> dict[str, Any]:
        """The mean error at each phase over the chosen cycles, beside shifted cycles and the surrogates."""
        if "reason" in (row := self.shifted(chosen, rng)):
            return row
        curves_m = self.curves(chosen, np.ones((1, chosen.sum()), bool))[:, 0]
        own, shares = self.shares(chosen, np.inf)[0], self.shares(chosen)
        swings_m, cosines, flight_id = np.ptp(curves_m, axis=1), harmonic(curves_m), self.flight_id[chosen]
        low, high = circular.mean_interval(np.angle(own), rng, flight_id, np.abs(own))
        row |= {
            "swing_m": swings_m[0],
            "error_amplitude_m": np.abs(cosines[0]),
            "error_phase_rad": float(circular.wrap(np.angle(cosines[0]))),
            "error_phase_low_rad": low,
            "error_phase_high_rad": high,
        }
        if versions:
            row |= {
                "surrogate_swing_m": swings_m[1:].mean(),
                "surrogate_error_amplitude_m": np.abs(cosines[1:]).mean(),
                "surrogate_error_phase_rad": float(circular.wrap(np.angle(cosines[1:].sum()))),
                "excess_amplitude_m": versions.test(versions.by_flight(shares, flight_id), np.abs).excess,
                "surrogate_curve_m": curves_m[1:].mean(axis=0).astype(np.float32),
            }
        return row

    def shifted(self, chosen: Bools, rng: np.random.Generator) -> dict[str, Any]:
        """The paper's test: the mean error at each phase, against the same with each cycle shifted."""
        grid_s, params = self._grid_s[chosen], self.params
        check_size(params.n_shifts * grid_s.size, "shifted errors", "Lower sweep.n_shifts")
        errors_m = self._at(grid_s)
        n_known = np.isfinite(errors_m).sum(axis=0)
        if n_known.min() < 2:
            return {"n_cycles": len(grid_s), "reason": "too few cycles were decoded at every phase"}
        mean_m, error_m = np.nanmean(errors_m, axis=0), np.nanstd(errors_m, axis=0, ddof=1) / np.sqrt(n_known)
        shifts_s = rng.uniform(-params.max_shift_s, params.max_shift_s, (params.n_shifts, len(grid_s), 1))
        shifted = (self._at(grid_s + shift_s) for shift_s in shifts_s)
        null_m = np.array(
            [np.nansum(one, axis=0) / np.maximum(np.isfinite(one).sum(axis=0), 1) for one in shifted]
        )
        larger, centre = (null_m >= mean_m).mean(axis=0), np.cos(_PHASES_RAD) > 0
        spread_m = null_m[:, centre].mean(axis=1).std(ddof=1)
        return {
            "n_cycles": len(grid_s),
            "centre_z": (mean_m[centre].mean() - null_m[:, centre].mean()) / (spread_m or np.nan),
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

    def _at(self, time_s: Floats, version: int | slice = 0) -> Floats:
        window, found = self._nearest(time_s)
        return np.where(found, self._error_m[version][..., window], np.nan)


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
    from_middle = spikes.fraction.to_numpy() - 0.5
    inside = np.clip((0.5 - params.tail_fraction - np.abs(from_middle)) / _TAPER_FRACTION, 0, 1)
    error, field = spikes.error.to_numpy(), spikes.groupby(["path_id", "cell"]).ngroup().to_numpy()
    in_field, turn = np.exp(-0.5 * error**2), np.exp(1j * reference.phase_at(spikes.time_s))
    weight = np.sin(inside * np.pi / 2) ** 2 * in_field

    def field_mean(values: Floats) -> Floats:
        return (np.bincount(field, weight * values) / np.maximum(np.bincount(field, weight), 1e-300))[field]

    centred = error - field_mean(error)
    sums = block_sums(weight * centred * turn, spikes.flight_id.to_numpy())
    row = verdict(test.turned(sums), params.alpha, "flights")

    # A lead of a metre makes each spike come a metre earlier. This is the slope of its term in the sum.
    taper_slope = np.sign(from_middle) * np.sin(inside * np.pi) * np.pi / (2 * _TAPER_FRACTION)
    slope = (
        weight * (1 - error * centred) / spikes.width_m + in_field * centred * taper_slope / spikes.length_m
    )
    # A cell that keeps to one phase shows nothing of the others.
    gain = float(slope @ (1 - field_mean(turn.real) ** 2 - field_mean(turn.imag) ** 2)) / 2
    if "p_value" in row and gain > 0:
        row["detectable_amplitude_m"] = _detectable_sum(sums, params.alpha) / gain
    return row


def _detectable_sum(sums: Array, alpha: float) -> float:
    """The length of the true total that flights with this scatter would show with the usual power."""
    n_free = 2 * (len(sums) - 1)
    critical = scipy.special.fdtri(2, n_free, 1 - alpha)
    centrality = scipy.special.ncfdtrinc(2, n_free, 1 - POWER, critical) if alpha < POWER else 0.0
    return float(np.sqrt(centrality * len(sums) * sums.var(ddof=1) / 2))
