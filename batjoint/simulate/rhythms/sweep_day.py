"""A day with or without sweeps, in which the firing rates follow the wing beat, the LFP and the calls."""

from dataclasses import dataclass, replace

import numpy as np

from batjoint.simulate.behaviour.flights import (
    ROUTES,
    Flights,
    draw_place_cells,
    place_spikes,
    simulate_flights,
)
from batjoint.simulate.rhythms import phase_coding
from batjoint.simulate.rhythms.phase_coding import IrregularLfp, Rhythm, Sweeps
from batjoint.timeseries import Floats

# Out along a gentle curve, and back by way of one tight turn halfway.
_TURNING = (
    ROUTES[0][-1],
    (0.0, 2.3, 1.3),
    (-1.7, 2.4, 1.3),
    (-2.1, 2.0, 1.3),
    (-2.2, 0.0, 1.5),
    ROUTES[0][0],
)


@dataclass(frozen=True)
class SweepTraits:
    """What sets an animal or a day apart. With the defaults there are no sweeps."""

    n_flights: int = 32
    n_cells: int = 60
    wingbeat_hz: float = 8.0
    wobble: float = 1.0
    """Multiplies the wing beat's changes of frequency, which are about 2%."""
    is_stereotyped: bool = False
    locking_kappa: float = 0.6
    """The mean strength of the rates' locking to the wing beat. That to the LFP is half as strong."""
    locking_rad: float = 1.0
    locking_scatter_rad: float = 0.8
    bursty_fraction: float = 0.5
    gain_sd: float = 0.3
    """Of each cell's log rate from flight to flight. The whole ensemble's varies half as much."""
    call_fraction: float = 0.36
    """Of the wing beats. Calls keep to one phase, and are more frequent near the ends of a flight."""
    call_rad: float = 4.0
    call_gain: float = 1.0
    """Multiplies all rates within 60 ms of a call."""
    sweep_fraction: float = 0.0
    sweep_rad: float = 2.0
    sweep_scatter_rad: float = 0.3
    kept_with_calls: float = 1.0
    """The share of the sweeps that remains in wing beats with a call."""
    kept_in_turns: float = 1.0
    """The share that remains within 0.4 s of the turn."""
    lead_m: float = 0.0
    """The amplitude of a smooth lead and lag of the represented position, in every wing beat."""
    lfp_lead_m: float = 0.0
    """The same in every cycle of the LFP."""


@dataclass(frozen=True, eq=False)
class SweepDay:
    flights: Flights
    wingbeat: Rhythm
    lfp: IrregularLfp
    calls_s: Floats
    sweeps_s: Floats
    trains: list[Floats]


def simulate_sweep_day(rng: np.random.Generator, traits: SweepTraits) -> SweepDay:
    """Flights on a straight path and on one with a turn, and place cells with a field on both."""
    flights = simulate_flights(rng, traits.n_flights, (ROUTES[0], _TURNING), rest_s=1.5, rate_hz=60.0)
    wingbeat, lfp = _wingbeat(rng, flights, traits), phase_coding.draw_cycle_lfp(rng, flights.session)

    def each_cycle(phase_rad: float, scatter_rad: float) -> Floats:
        return phase_coding.draw_sweeps(rng, flights, wingbeat, phase_rad, 1.0, scatter_rad).time_s

    def cycle_of(time_s: Floats) -> Floats:
        return np.round(np.interp(time_s, wingbeat.time_s, wingbeat.cycles))

    calls_s = each_cycle(traits.call_rad, 0.6)
    from_middle = np.abs(flights.fraction_at(calls_s) - 0.5)
    calls_s = calls_s[rng.random(len(calls_s)) < traits.call_fraction * (0.5 + 2 * from_middle)]
    sweeps_s = each_cycle(traits.sweep_rad, traits.sweep_scatter_rad)
    chance = traits.sweep_fraction * np.where(
        np.isin(cycle_of(sweeps_s), cycle_of(calls_s)), traits.kept_with_calls, 1
    )
    in_turn = (flights.path_at(sweeps_s) == 1) & (np.abs(flights.fraction_at(sweeps_s) - 0.47) < 0.14)
    sweeps_s = sweeps_s[rng.random(len(sweeps_s)) < chance * np.where(in_turn, traits.kept_in_turns, 1)]

    def lead_m(time_s: Floats) -> Floats:
        smooth_m = traits.lead_m * np.cos(wingbeat.phase_at(time_s) - traits.sweep_rad)
        smooth_m += traits.lfp_lead_m * np.cos(lfp.rhythm.phase_at(time_s))
        return smooth_m + (Sweeps(sweeps_s).lead_m(time_s) if len(sweeps_s) else 0)

    n_cells, padded_s = traits.n_cells, np.r_[calls_s, np.inf]
    kappa, lfp_rad = traits.locking_kappa * rng.uniform(0, 2, n_cells), rng.normal(0, 1, n_cells)
    beat_rad = rng.normal(traits.locking_rad, traits.locking_scatter_rad, n_cells)
    log_gain = traits.gain_sd * (
        rng.normal(size=(n_cells, traits.n_flights)) + rng.normal(0, 0.5, traits.n_flights)
    )
    is_bursty = rng.random(n_cells) < traits.bursty_fraction

    def gain(cell: int, time_s: Floats) -> Floats:
        near_call = padded_s[np.searchsorted(calls_s, time_s - 0.06)] < time_s + 0.06
        return (
            phase_coding.tuning(wingbeat.phase_at(time_s) - beat_rad[cell], kappa[cell])
            * phase_coding.tuning(lfp.rhythm.phase_at(time_s) - lfp_rad[cell], kappa[cell] / 2)
            * np.exp(log_gain[cell, flights.intervals.index(time_s)])
            * np.where(near_call, traits.call_gain, 1)
            * (0.6 if is_bursty[cell] else 1)
        )

    cells = draw_place_cells(rng, n_cells, 2, field_probability=1.0, peak_hz=(8.0, 25.0))
    trains = place_spikes(rng, flights, cells, lead_m=lead_m, gain=gain)
    trains = [
        phase_coding.with_bursts(rng, one, 1.8) if is_bursty[cell] else one for cell, one in enumerate(trains)
    ]
    return SweepDay(flights, wingbeat, lfp, calls_s, sweeps_s, trains)


def _wingbeat(rng: np.random.Generator, flights: Flights, traits: SweepTraits) -> Rhythm:
    beat = phase_coding.draw_wingbeat(rng, flights, traits.wingbeat_hz, stereotyped=traits.is_stereotyped)
    start_s = flights.start_s[np.searchsorted(flights.start_s, beat.time_s, "right") - 1]
    steady = np.interp(start_s, beat.time_s, beat.cycles) + traits.wingbeat_hz * (beat.time_s - start_s)
    return replace(beat, cycles=steady + traits.wobble * (beat.cycles - steady))
