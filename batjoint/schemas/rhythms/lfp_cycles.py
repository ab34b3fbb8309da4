"""The cycles of the LFP."""

import numpy as np

from batjoint.analysis.rhythms import lfp_cycles
from batjoint.analysis.rhythms.lfp_cycles import LfpCycleParams, LfpPhase
from batjoint.analysis.rhythms.phase import PhaseReference
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.rhythms.activity import active_time, rest_time
from batjoint.schemas.rhythms.phase import PHASE_COLUMNS, phase_columns, stored_phase
from batjoint.schemas.sessions import Epoch, ExcludedInterval
from batjoint.schemas.signals.recordings import Lfp
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.timeseries import Signal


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
    {PHASE_COLUMNS}
    """
    Params = LfpCycleParams
    version = 2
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
        detectable_drop_hz = null : float64  # the fall in the change that would be significant 80% of the time
        chance_change_hz = null : float64    # that, lowered by what the filter does to noise without a rhythm
        p_value = null : float64             # that the change is smaller than chance
        published_p_value = null : float64   # that it is smaller than in the permutations
        is_significant = null : bool         # the cycles are steadier than chance
        meets_published = null : bool        # they are steadier than the permutations
        cumulative_fraction = null : <blob>  # three rows at steps of 0.25 Hz: data, and permuted 95 percent limits
        reason = null : varchar(255)         # why there is no test
        """

    def make(self, key: Key) -> None:
        params = self.params(key, LfpCycleParams)
        during, active = active_time(key, params.during, params.rest_conditions)
        found = lfp_cycles.find_lfp_cycles(
            (Lfp & key).joined(params.stream),
            active,
            rest=rest_time(key, params),
            seed=self._seed(key),
            params=params,
        )
        trace, cycles = found.trace, found.cycles
        row = phase_columns(found.reference) | {"during": during, "n_cycles": len(cycles)}
        if trace is None:
            return self.store(key, row | {"reason": found.reason})

        if moving := Flight & key:
            powers = lfp_cycles.mean_power(trace, params.band_hz, moving.intervals(), moving.rest())
            row |= dict(zip(("flight_power_uv2", "rest_power_uv2"), powers, strict=True))
            row |= lfp_cycles.frequency_by_speed(cycles, moving.track())
        row |= {
            "lfp_stream": found.stream,
            "best_channel": found.channel,
            "n_bouts": cycles.bout_id.nunique(),
            "min_power_uv2": cycles.power_uv2[cycles.has_phase].min(),
            "frequency_hz": cycles.frequency_hz[cycles.has_phase].median(),
            "peak_hz": found.peak_hz,
            "peak_ratio": found.peak_ratio,
            "spectrum": found.spectrum,
            "trace_rate_hz": trace.rate_hz,
            "trace_uv": trace.samples,
            "trace_segments": np.array([trace.segment_starts_s, trace.segment_rows]),
            "reason": found.reason and f"the LFP holds no cycle during {during}",
        }
        self.store(key, row, Channel=found.channels, Cycle=cycles, Variability=found.variability)

    def phase(self) -> LfpPhase:
        """One session's phase with its trace, as `bj.measure_precession` takes it."""
        key, (parameters, peak_hz) = self.fetch1("KEY"), self.fetch1("parameters", "peak_hz")
        params = LfpCycleParams(**parameters)
        active = active_time(key, params.during, params.rest_conditions)[1]
        return LfpPhase(
            self.reference(), active, params, self.trace(), np.nan if peak_hz is None else peak_hz
        )

    def reference(self) -> PhaseReference:
        """One session's phase at any time: `.phase_at(time_s)`. It is NaN in weak cycles and in gaps."""
        return stored_phase(self)

    def trace(self) -> Signal | None:
        """The one-channel LFP of the whole session from which the cycles come, if any channel was usable."""
        samples, rate_hz, segments = self.fetch1("trace_uv", "trace_rate_hz", "trace_segments")
        if samples is None or not samples.shape[0]:
            return None
        starts_s, rows = segments.load()
        return Signal(samples.load(), rate_hz, starts_s, rows.astype(np.int64))
