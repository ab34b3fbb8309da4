"""The two phase references, the wing beat and the LFP's cycles; and theta."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from batjoint.analysis.rhythms import lfp_cycles, lfp_trace, theta, wingbeat
from batjoint.analysis.rhythms.lfp_cycles import LfpCycleParams
from batjoint.analysis.rhythms.phase import During, PhaseReference
from batjoint.analysis.rhythms.theta import ThetaBoutParams
from batjoint.analysis.rhythms.wingbeat import WingbeatParams
from batjoint.analysis.signals import spectra
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.sessions import Epoch, ExcludedInterval
from batjoint.schemas.signals.recordings import Accelerometer, Lfp, Tracking
from batjoint.schemas.step import Key, Lookup, Part, Step, schema
from batjoint.timeseries import Intervals, Signal

_PHASE = """
    phase_time_s : float64               # time in which there is a phase
    phase_knots = null : <array@main>    # times and the count of cycles at them, between which phase is linear
    phase_spans_s = null : <array@main>  # starts and stops of the time with a phase
    reason = null : varchar(255)         # why there is no phase
"""


@schema
class PhaseSource(Lookup):
    """What a phase is measured against."""

    definition = """
    reference : varchar(16)  # wingbeat, or lfp for the cycles of the LFP
    """
    contents = [("wingbeat",), ("lfp",)]


@schema
class Wingbeat(Step):
    """The wing beat's frequency and phase, from the accelerometer or else from height (Forli et al. 2025)."""

    definition = f"""
    -> Flight
    ---
    source = null : enum('accelerometer', 'height')  # what it is measured from
    frequency_hz = null : float64  # peak of the mean spectrum in flight
    peak_ratio = null : float64    # power at that peak over that in the dips beside it
    band_low_hz = null : float64   # lower edge of the band that gives the phase
    band_high_hz = null : float64  # its upper edge
    n_cycles : int32               # whole cycles with a phase
    spectrum = null : <blob>       # two rows: hertz, and power in flight in g squared per hertz
    {_PHASE}
    """
    Params = WingbeatParams
    uses = (Accelerometer,)

    class Frequency(Part):
        """The wing beat of one flight."""

        definition = """
        -> master
        -> Flight.Event
        ---
        n_cycles : int32                        # whole cycles with a phase
        spectral_frequency_hz = null : float64  # peak of its Fourier transform
        hilbert_frequency_hz = null : float64   # mean rate of its Hilbert phase
        reason = null : varchar(255)            # why there is no frequency
        """

    class Cycle(Part):
        """One beat, from a trough of the acceleration to the next. The downstroke is its first half."""

        definition = """
        -> master
        cycle_id : int32        # counts cycles in time order
        ---
        -> Flight.Event
        start_s : float64       # trough
        stop_s : float64        # next trough
        frequency_hz : float64  # one over its duration
        """

    def make(self, key: Key) -> None:
        params = self.params(key, WingbeatParams)
        flights, flight_ids = (Flight & key).intervals(), _flight_ids(key)
        empty = {"n_cycles": 0, "phase_time_s": 0.0}
        if not len(flights):
            return self.store(key, empty | {"reason": "there are no flights"})

        failures = []
        for source, signal in _wingbeat_signals(key, flights, params):
            beats = wingbeat.around_flights(signal, flights)
            spectrum = wingbeat.day_spectrum(beats, signal.rate_hz)
            row: dict[str, Any] = {"source": source, "spectrum": np.array(spectrum)}
            if not (reason := wingbeat.why_no_wingbeat(*spectrum, (flights & signal.valid).total_s, params)):
                break
            failures.append(row | {"reason": reason})
        else:
            failures.append({"reason": "there is neither an accelerometer nor a height"})
            return self.store(key, empty | failures[0])

        peak_hz, ratio = spectra.strongest_rhythm(*spectrum, params.search_band_hz)
        low_hz, high_hz = wingbeat.phase_band(peak_hz, params)
        reference = wingbeat.hilbert_phase(beats, signal.rate_hz, (low_hz, high_hz))
        cycles = _numbered(wingbeat.whole_cycles(reference), "cycle_id")
        cycles["flight_id"] = flight_ids[flights.index(cycles.start_s)]
        frequencies = wingbeat.flight_frequencies(beats, cycles, signal.rate_hz, params)

        row |= {"frequency_hz": peak_hz, "peak_ratio": ratio, "band_low_hz": low_hz, "band_high_hz": high_hz}
        row |= {"n_cycles": len(cycles)} | _phase_columns(
            reference, "no flight was recorded for a whole cycle"
        )
        self.store(key, row, Frequency=frequencies.assign(flight_id=flight_ids), Cycle=cycles)

    def reference(self) -> PhaseReference:
        """One session's phase at any time: `.phase_at(time_s)`. It is NaN outside flight and in gaps."""
        return _stored_phase(self)


def _wingbeat_signals(key: Key, flights: Intervals, params: WingbeatParams) -> Iterator[tuple[str, Signal]]:
    """The accelerometer that covers most of the flights, and then the acceleration of the height."""
    covered = {
        signal: (signal.valid & flights).total_s for signal in (Accelerometer & key).signals().values()
    }
    if any(covered.values()):
        yield "accelerometer", max(covered, key=covered.__getitem__)
    if (Tracking & key).fetch1("n_dims") == 3:
        yield "height", wingbeat.vertical_acceleration((Tracking & key).markers(), params)


@schema
class LfpCycle(Step):
    """The LFP's cycles from trough to trough, rhythmic or not (Eliav et al. 2018, Forli et al. 2025)."""

    definition = f"""
    -> Analysis
    ---
    lfp_stream = null : varchar(255)     # the stream that is used
    best_channel = null : int32          # its chosen channel, counted from 0
    during : enum('flight', 'behaviour')  # when cycles are taken; behaviour if the session has no tracking
    n_cycles : int32                     # in that time
    n_bouts = null : int32               # runs of strong cycles
    min_power_uv2 = null : float64       # weaker cycles give no phase
    frequency_hz = null : float64        # median over the cycles with a phase
    peak_hz = null : float64             # the spectrum's rhythm between 2 and 20 Hz; NULL if it has none
    peak_ratio = null : float64          # power of its most prominent peak over that in the dips beside it
    flight_power_uv2 = null : float64    # mean squared envelope in flight
    rest_power_uv2 = null : float64      # the same at rest
    median_speed_mps = null : float64    # over the cycles with a phase
    slow_frequency_hz = null : float64   # mean frequency of those below that speed
    fast_frequency_hz = null : float64   # and of those above it
    spectrum = null : <blob>             # three rows: hertz, and squared microvolts per hertz in that time and at rest
    trace_rate_hz = null : float64       # of the trace
    trace_uv = null : <array@main>       # the mean of the channels used, samples x 1
    trace_segments = null : <array@main>  # two rows: start time and first row of each gap-free segment
    {_PHASE}
    """
    Params = LfpCycleParams
    cost = 2
    needs = (Lfp,)
    uses = (Flight, Epoch, ExcludedInterval)

    class Channel(Part):
        """One channel of the stream, judged on up to 40 windows of 4 s."""

        definition = """
        -> master
        channel : int32                      # counted from 0
        ---
        is_used : bool                       # it is in the mean trace
        theta_fraction = null : float64      # share of its 1-50 Hz power in theta; NULL if it is dead
        correlation = null : float64         # with the chosen channel, at 1-10 Hz
        peak_lag_s = null : float64          # where their cross-correlation peaks; positive if this one is later
        cross_correlation : <blob>           # at lags from -1 to 1 s
        """

    class Cycle(Part):
        """One cycle, from a trough to the next."""

        definition = """
        -> master
        cycle_id : int32        # counts cycles in time order
        ---
        start_s : float64       # trough
        stop_s : float64        # next trough
        frequency_hz : float64  # one over its duration
        power_uv2 : float64     # mean squared envelope
        has_phase : bool        # strong enough to give a phase
        bout_id = null : int32  # the run of strong cycles that holds it
        """

    class Variability(Part):
        """The change in frequency from one cycle of a bout to the next, against permuted cycles."""

        definition = """
        -> master
        band_id : int32                      # 1 is all pairs of cycles; the rest go by the first cycle's frequency
        ---
        low_hz = null : float64              # lower edge of that frequency's band
        high_hz = null : float64             # its upper edge
        n_pairs : int32                      # pairs of consecutive cycles
        change_hz = null : float64           # mean absolute change
        shuffled_change_hz = null : float64  # the same over the permutations
        p_value = null : float64             # that the change is smaller than in the permutations
        is_significant = null : bool         # the cycles are steadier than chance
        meets_published = null : bool        # the same: the paper's test is calibrated
        cumulative_fraction = null : <blob>  # three rows at steps of 0.25 Hz: data, and permuted 95 percent limits
        reason = null : varchar(255)         # why there is no test
        """

    def make(self, key: Key) -> None:
        params = self.params(key, LfpCycleParams)
        during, active = active_time(key, params.during, params.rest_conditions)
        row: dict[str, Any] = {"during": during, "n_cycles": 0, "phase_time_s": 0.0}
        choice = lfp_trace.choose_channels((Lfp & key).signals(), active, params)
        if choice is None:
            return self.store(key, row | {"reason": "no channel has 4 s of unbroken signal"})
        trace = lfp_trace.mean_trace(choice.lfp, choice.used, params.rate_hz)

        reference, cycles = lfp_cycles.find_cycles(
            trace, params.band_hz, active, params.weak_fraction, params.min_cycle_s
        )
        bout = lfp_cycles.find_bouts(cycles, params.min_bout_cycles)
        variability = lfp_cycles.variability(cycles.frequency_hz.to_numpy(), bout, params, self.rng(key))
        row |= lfp_cycles.spectrum_columns(trace, active, rest_time(key, params), params)
        if moving := Flight & key:
            powers = lfp_cycles.mean_power(trace, params.band_hz, moving.intervals(), moving.rest())
            row |= dict(zip(("flight_power_uv2", "rest_power_uv2"), powers, strict=True))
            row |= lfp_cycles.frequency_by_speed(cycles, moving.track())

        row |= _phase_columns(reference, f"the LFP holds no cycle during {during}") | {
            "lfp_stream": choice.stream,
            "best_channel": choice.channel,
            "n_cycles": len(cycles),
            "n_bouts": bout.max(initial=0),
            "min_power_uv2": cycles.power_uv2[cycles.has_phase].min(),
            "frequency_hz": cycles.frequency_hz[cycles.has_phase].median(),
            "trace_rate_hz": trace.rate_hz,
            "trace_uv": trace.samples,
            "trace_segments": np.array([trace.segment_starts_s, trace.segment_rows]),
        }
        cycles = _numbered(cycles, "cycle_id").assign(bout_id=np.where(bout > 0, bout, np.nan))
        self.store(key, row, Channel=choice.table, Cycle=cycles, Variability=variability)

    def reference(self) -> PhaseReference:
        """One session's phase at any time: `.phase_at(time_s)`. It is NaN in weak cycles and in gaps."""
        return _stored_phase(self)

    def trace(self) -> Signal | None:
        """The one-channel LFP of the whole session from which the cycles come, if any channel was usable."""
        samples, rate_hz, segments = self.fetch1("trace_uv", "trace_rate_hz", "trace_segments")
        if samples is None or not samples.shape[0]:
            return None
        starts_s, rows = segments.load()
        return Signal(samples.load(), rate_hz, starts_s, rows.astype(np.int64))


@schema
class ThetaBout(Step):
    """Bouts of theta, and the flights that have it (Forli et al. 2025)."""

    definition = """
    -> LfpCycle
    ---
    n_bouts : int32                         # theta bouts
    searched_s : float64                    # time in which they were sought
    bout_time_s : float64                   # their total duration
    bout_theta_fraction = null : float64    # share of the LFP's power in theta during bouts
    flight_theta_fraction = null : float64  # the same during flight
    rest_delta_ratio = null : float64       # delta power at rest over that in flight
    reason = null : varchar(255)            # why nothing was searched
    """
    Params = ThetaBoutParams
    uses = (Flight, ExcludedInterval)

    class Event(Part):
        """One bout."""

        definition = """
        -> master
        theta_bout_id : int32             # counts bouts in time order
        ---
        start_s : float64                 # start
        stop_s : float64                  # end
        peak_ratio : float64              # highest ratio of theta to delta
        flight_fraction = null : float64  # share of it in flight; NULL without tracking
        """

    class Takeoff(Part):
        """Theta in one flight."""

        definition = """
        -> master
        -> Flight.Event
        ---
        median_ratio = null : float64      # of theta to delta during the flight
        theta_gain = null : float64        # theta power after take-off over that before
        rank_sum_p_value = null : float64  # the paper's test, which takes every sample as independent
        p_value = null : float64           # of the gain among those at moments away from take-offs
        is_significant = null : bool       # theta rises at take-off
        meets_published = null : bool      # a significant rank-sum rise and a high median ratio
        reason = null : varchar(255)       # why a test is missing
        """

    def make(self, key: Key) -> None:
        params, trace = self.params(key, ThetaBoutParams), (LfpCycle & key).trace()
        if trace is None:
            empty = {"n_bouts": 0, "searched_s": 0.0, "bout_time_s": 0.0}
            return self.store(key, empty | {"reason": "no channel of the LFP is usable"})
        allowed = trace.valid - (ExcludedInterval & key).intervals()
        power = theta.theta_power(trace, params)
        events = _numbered(theta.find_bouts(power, allowed, params), "theta_bout_id")
        bouts = Intervals(events.start_s, events.stop_s)
        row = {"n_bouts": len(bouts), "searched_s": allowed.total_s, "bout_time_s": bouts.total_s}
        row["bout_theta_fraction"] = theta.theta_fraction(trace, bouts, params)

        takeoffs = pd.DataFrame()
        if moving := Flight & key:
            flights = moving.intervals()
            takeoffs = theta.judge_flights(power, flights, allowed, params).assign(flight_id=_flight_ids(key))
            events["flight_fraction"] = (
                flights.elapsed(bouts.stop_s) - flights.elapsed(bouts.start_s)
            ) / bouts.durations_s
            row["flight_theta_fraction"] = theta.theta_fraction(trace, flights, params)
            row["rest_delta_ratio"] = power.mean_delta(moving.rest()) / power.mean_delta(flights)
        self.store(key, row, Event=events, Takeoff=takeoffs)


def active_time(key: Key, during: During, rest_conditions: tuple[str, ...]) -> tuple[During, Intervals]:
    """The flights, or the epochs of behaviour less excluded time; the latter too where nothing is tracked."""
    if during == "flight" and Flight & key:
        return during, (Flight & key).intervals()
    return "behaviour", _epochs(key, rest_conditions, resting=False)


def rest_time(key: Key, params: LfpCycleParams) -> Intervals:
    """What the active time is compared with: the epochs of rest in a study of behaviour, or else stillness."""
    asleep = _epochs(key, params.rest_conditions, resting=True)
    if Flight & key and (params.during == "flight" or not len(asleep)):
        return (Flight & key).rest()
    return asleep


def references(key: Key) -> dict[str, PhaseReference]:
    """Those of a session's phase references that give any phase, by name."""
    steps = {"wingbeat": Wingbeat & key, "lfp": LfpCycle & key}
    return {name: step.reference() for name, step in steps.items() if step & "phase_time_s > 0"}


def why_no_reference(key: Key) -> str:
    steps = {"wing beat": Wingbeat & key, "LFP": LfpCycle & key}
    reasons = [
        f"{name}: {step.fetch1('reason')}" for name, step in steps.items() if step & "reason is not null"
    ]
    return "; ".join(reasons) or "no phase falls in the time in which spikes were recorded"


def _epochs(key: Key, rest_conditions: tuple[str, ...], resting: bool) -> Intervals:
    epochs = (Epoch & key).frame("condition", "start_s", "stop_s")
    is_rest = epochs.condition.isin(rest_conditions)
    asleep, awake = (Intervals(rows.start_s, rows.stop_s) for rows in (epochs[is_rest], epochs[~is_rest]))
    return (asleep if resting else awake - asleep) - (ExcludedInterval & key).intervals()


def _flight_ids(key: Key) -> Any:
    return (Flight.Event & key).frame("start_s").flight_id.to_numpy(int)


def _numbered(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    return rows.assign(**{name: np.arange(1, len(rows) + 1)})


def _phase_columns(reference: PhaseReference, why_empty: str) -> dict[str, Any]:
    if not len(reference.valid):
        return {"phase_time_s": 0.0, "reason": why_empty}
    return {
        "phase_time_s": reference.valid.total_s,
        "phase_knots": np.array([reference.knot_s, reference.knot_cycles]),
        "phase_spans_s": np.array([reference.valid.start_s, reference.valid.stop_s]),
    }


def _stored_phase(step: Step) -> PhaseReference:
    knots, spans_s = step.fetch1("phase_knots", "phase_spans_s")
    if knots is None:
        return PhaseReference.joined([], Intervals())
    knot_s, knot_cycles = knots.load()
    return PhaseReference(knot_s, knot_cycles, Intervals(*spans_s.load()))
