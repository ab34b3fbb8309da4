"""Sweeps: the decoded position running ahead of the bat within a wing beat."""

from typing import Any

import numpy as np
import pandas as pd

from batjoint.analysis.rhythms import sweep_decoding, sweep_events, sweep_locking
from batjoint.analysis.rhythms.phase import PhaseReference
from batjoint.analysis.rhythms.sweep_decoding import DecodedFlight
from batjoint.analysis.rhythms.sweep_locking import CycleErrors
from batjoint.analysis.rhythms.sweep_parameters import SweepParams
from batjoint.analysis.stats import circular
from batjoint.analysis.stats.shuffles import BlockTest
from batjoint.schemas.behaviour.paths import FlightPath
from batjoint.schemas.place.path_fields import PathField
from batjoint.schemas.rhythms.lfp_cycles import LfpCycle
from batjoint.schemas.rhythms.references import references
from batjoint.schemas.rhythms.wingbeat import Wingbeat
from batjoint.schemas.sessions import Label
from batjoint.schemas.sonar.vocalizations import Vocalization
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.schemas.units.ensemble import Ensemble

_AVERAGE = """
        n_cycles : int32                       # in the average
        swing_m = null : float64               # highest less lowest mean error
        error_amplitude_m = null : float64     # of the cosine that fits the mean error
        error_phase_rad = null : float64       # where that cosine peaks
        error_phase_low_rad = null : float64   # start of its 95 percent interval, by resampling flights
        error_phase_high_rad = null : float64  # end of that interval, counter-clockwise from the start
        centre_z = null : float64              # mean error within 90 degrees of the trough, in SDs when shifted
        meets_published = null : bool          # at some phase, the error is above that of the shifted cycles
        error_curves_m = null : <blob>         # 4 x 50 phases from 0: mean, standard error, shifted mean and SD
        phase_p_values = null : <blob>         # the paper's uncorrected p-value at each phase
        reason = null : varchar(255)           # why there is no average or no test
"""
_CANDIDATE = """
        -> master
        sweep_id : int32                      # counts candidates, kept or rejected, in time order
        ---
        -> master.Decoding
        time_s : float64                      # centre of the template
        wingbeat_phase_rad = null : float64   # at that time
        lfp_phase_rad = null : float64        # at that time
        path_fraction = null : float64        # where the bat was, from 0 at take-off to 1 at landing
        turn_lag_s = null : float64           # time since the flight's turn; NULL on a straight flight
        call_rate_hz = null : float64         # of echolocation around it; NULL without sound
        height_m : float64                    # of the template that matches the detrended error
        extent_m : float64                    # furthest that the posterior's centre gets ahead of the bat
        mass_fraction : float64               # share of the probability that lies in the snippet
        template_r : float64                  # correlation of the posterior's centre with a smooth sweep
        decoded_fraction : float64            # share of the windows with most of their probability in the snippet
        max_jump_m : float64                  # largest step of the posterior's centre
        edge_offset_m : float64               # mean distance from the bat at the snippet's two ends
        shape_score : float64                 # mass_fraction times template_r, from 0 to 1
        probability = null : float64          # of being a sweep, by the lab's classifier
        is_labelled_good = null : bool        # the lab's own label, which overrules score and classifier
        snippet : <blob>                      # posterior, 19 positions from -0.9 to 1.8 m ahead of the bat x windows
"""
_TEST = ("n_cycles", "p_value", "is_significant", "meets_published", "reason")


@schema
class Sweep(Step):
    """Decoding in flight, its locking to the wing beat, and single sweeps (Forli et al. 2025)."""

    definition = """
    -> PathField
    ---
    n_flights : int32                        # that pass the decoding criteria
    n_cycles : int32                         # wing beats in the average
    p_value = null : float64                 # that the decoding error is locked to the wing beat
    is_significant = null : bool             # p_value is below alpha
    meets_published = null : bool            # at some phase, the error is above that of the shifted cycles
    n_sweeps : int32                         # single sweeps
    n_rejected : int32                       # other candidates
    n_unmatched_labels : int32               # sweep labels in the session spec that name no candidate of their own
    sweep_phase_rad = null : float64         # mean wing-beat phase of the single sweeps
    sweep_phase_low_rad = null : float64     # start of its 95 percent interval, by resampling flights
    sweep_phase_high_rad = null : float64    # end of that interval, counter-clockwise from the start
    sweep_vector_length = null : float64     # how tightly they keep to that phase, from 0 to 1
    sweep_call_rate_hz = null : float64      # mean call rate around the sweeps
    flight_call_rate_hz = null : float64     # the same around every window of these flights
    reason = null : varchar(255)             # why there is no test against the wing beat
    """
    Params = SweepParams
    cost = 3
    needs_any = (Wingbeat, LfpCycle)
    uses = (Vocalization, Label)

    class Decoding(Part):
        """The decoding of one flight on a repeated path."""

        definition = """
        -> master
        -> FlightPath.Member
        ---
        n_cells : int32                      # stable enough on its path to decode
        decoded_fraction = null : float64    # share of the windows with a spike
        rms_error_m = null : float64         # over those windows
        error_frequency_hz = null : float64  # peak of the error's spectrum above its exponential decay
        is_used : bool                       # passes the criteria
        reason = null : varchar(255)         # why not
        """

    class Average(Part):
        """The decoding error over the cycle of one reference, away from the flights' tails."""

        definition = f"""
        -> master
        -> PhaseSource
        ---
        p_value = null : float64          # that single spikes' decoding error depends on phase
        is_significant = null : bool      # p_value is below alpha
        shared_centre_z = null : float64  # centre_z on the flights that have cycles of both references
        {_AVERAGE}
        """

    class CallAverage(Part):
        """The same over the wing beats of straight flights, with or without echolocation."""

        definition = f"""
        -> master
        calls : enum('with', 'without')        # whether the cycles hold a call
        stretch : enum('whole', 'first_half')  # of each flight, tails included
        ---
        {_AVERAGE}
        """

    class Event(Part):
        """A single sweep."""

        definition = f"""
        {_CANDIDATE}
        instant_frequency_hz = null : float64  # one over the time since the last sweep, if they are consecutive
        """

    class Rejected(Part):
        """A match of the template that is not taken for a sweep."""

        definition = _CANDIDATE

    def make(self, key: Key) -> None:
        params, found = self.params(key, SweepParams), references(key)
        flights, decodings = _decode(key, params)
        averages = self._averages(key, flights, found, params)

        candidates = sweep_events.find_candidates(flights, params)
        n_labels = _add_context(candidates, key, found, params)
        is_sweep = sweep_events.are_sweeps(candidates, params)
        events = candidates[is_sweep].copy()
        events["instant_frequency_hz"] = sweep_events.instant_frequency_hz(
            events.time_s.to_numpy(float), params
        )

        untested = {"n_cycles": 0, "reason": _why_untested(key, decodings, flights)}
        row = {name: averages.get("wingbeat", untested).get(name) for name in _TEST}
        row |= {"n_flights": len(flights), "n_sweeps": len(events), "n_rejected": (~is_sweep).sum()}
        row["n_unmatched_labels"] = n_labels - candidates.is_labelled_good.notna().sum()
        row |= _mean_phase(events.dropna(subset="wingbeat_phase_rad"), self.rng(key, "phase"))
        by_calls = []
        if flights and Vocalization & key:
            calls_s, heard = (Vocalization & key).times(), (Vocalization & key).recorded()
            window_s = np.concatenate([flight.time_s for flight in flights])
            row["sweep_call_rate_hz"] = events.call_rate_hz.mean()
            row["flight_call_rate_hz"] = pd.Series(
                sweep_events.call_rate_hz(window_s, calls_s, heard, params)
            ).mean()
            if "wingbeat" in found:
                straight = (FlightPath.Member & key & "turn_s is null").frame("turn_s").flight_id
                cycles = CycleErrors(flights, found["wingbeat"], params)
                by_calls = cycles.by_calls(calls_s, heard, straight.to_numpy(int), self.rng(key, "calls"))
        parts = {"Decoding": decodings, "Average": list(averages.values()), "CallAverage": by_calls}
        self.store(key, row, **parts, Event=events, Rejected=candidates[~is_sweep])

    def _averages(
        self, key: Key, flights: list[DecodedFlight], found: dict[str, PhaseReference], params: SweepParams
    ) -> dict[str, dict[str, Any]]:
        cycles = {
            name: CycleErrors(flights, reference, params) for name, reference in found.items() if flights
        }
        rows = {}
        for name, errors in cycles.items():
            rng = self.rng(key, name)
            rows[name] = {"reference": name} | errors.average(errors.in_middle, rng)
            if "reason" not in rows[name]:
                rows[name] |= sweep_locking.judge_locking(
                    flights, found[name], params, BlockTest(rng, params.n_shuffles)
                )
            if len(cycles) == 2:
                beats, waves = cycles.values()
                shared = np.intersect1d(beats.flight_id[beats.in_middle], waves.flight_id[waves.in_middle])
                chosen = errors.in_middle & np.isin(errors.flight_id, shared)
                rows[name]["shared_centre_z"] = errors.average(chosen, rng).get("centre_z")
        return rows

    def decoded_flight(self, flight_id: int) -> DecodedFlight | None:
        """One flight of one session, decoded again as it was for these results; None if it was not."""
        key, params = self.fetch1("KEY"), SweepParams(**self.fetch1("parameters"))
        for path in (FlightPath & key).paths():
            if flight_id in path.flight_ids:
                fields, spikes = (PathField & key).fields(path.path_id), (Ensemble & key).spikes()
                return next(
                    iter(sweep_decoding.decode_flights(path, fields, spikes, params, only=flight_id)), None
                )
        return None


def _decode(key: Key, params: SweepParams) -> tuple[list[DecodedFlight], list[dict[str, Any]]]:
    """The flights that pass the criteria, and a row for every flight on a repeated path."""
    spikes, used, rows = (Ensemble & key).spikes(), [], []
    for path in (FlightPath & key).paths():
        fields = (PathField & key).fields(path.path_id)
        decoded = {one.flight_id: one for one in sweep_decoding.decode_flights(path, fields, spikes, params)}
        for flight_id in path.flight_ids:
            row = {"flight_id": flight_id, "n_cells": len(sweep_decoding.stable_cells(fields, params))}
            if flight := decoded.get(flight_id):
                row |= {"decoded_fraction": flight.decoded_fraction, "rms_error_m": flight.rms_error_m}
                row |= {"error_frequency_hz": sweep_decoding.error_frequency_hz(flight, params)}
            reason = (
                flight.why_unused(params) if flight else f"fewer than {params.min_cells} cells are stable"
            )
            rows.append(row | {"is_used": reason is None, "reason": reason})
            used += [flight] if flight and reason is None else []
    return used, rows


def _add_context(
    candidates: pd.DataFrame, key: Key, found: dict[str, PhaseReference], params: SweepParams
) -> int:
    """Adds each candidate's id, phases, turn, calls and label. Returns how many labels the session has."""
    time_s = candidates.time_s.to_numpy(float)
    candidates["sweep_id"] = np.arange(1, len(candidates) + 1)
    for name in ("wingbeat", "lfp"):
        candidates[f"{name}_phase_rad"] = found[name].phase_at(time_s) if name in found else np.nan
    turn_s = (FlightPath.Member & key).frame("turn_s").set_index("flight_id").turn_s
    candidates["turn_lag_s"] = time_s - turn_s.reindex(candidates.flight_id).to_numpy(float)
    if calls := Vocalization & key:
        candidates["call_rate_hz"] = sweep_events.call_rate_hz(
            time_s, calls.times(), calls.recorded(), params
        )
    labels = (Label & key & {"target": "sweep"}).frame("time_s", "value")
    matched = sweep_events.match_labels(time_s, labels.time_s.to_numpy(float), list(labels.value))
    candidates["is_labelled_good"] = pd.Series(matched, dtype=object)
    candidates["probability"] = sweep_events.sweep_probability(candidates, params.classifier)
    return len(labels)


def _mean_phase(events: pd.DataFrame, rng: np.random.Generator) -> dict[str, float]:
    phase = events.wingbeat_phase_rad.to_numpy(float)
    values = (
        *circular.mean_vector(phase),
        *circular.mean_interval(phase, rng, events.flight_id.to_numpy(int)),
    )
    names = ("sweep_phase_rad", "sweep_vector_length", "sweep_phase_low_rad", "sweep_phase_high_rad")
    return dict(zip(names, values, strict=True))


def _why_untested(key: Key, decodings: list[dict[str, Any]], flights: list[DecodedFlight]) -> str:
    if not decodings:
        return "no path was flown often enough"
    if not flights:
        return (
            f"no flight passes the decoding criteria; most often, {pd.DataFrame(decodings).reason.mode()[0]}"
        )
    return (Wingbeat & key).fetch1("reason") if Wingbeat & key else "the analysis has no wing beat"
