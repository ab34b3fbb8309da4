"""Each cell's locking to the phase references."""

from batjoint.analysis.rhythms import phase_locking
from batjoint.analysis.rhythms.lfp_cycles import LfpCycleParams
from batjoint.analysis.rhythms.phase_locking import PhaseLocking, PhaseLockParams
from batjoint.analysis.rhythms.triggered_lfp import TriggeredLfp
from batjoint.schemas.replay.ripples import Ripple
from batjoint.schemas.rhythms.activity import active_time, rest_time
from batjoint.schemas.rhythms.lfp_cycles import LfpCycle
from batjoint.schemas.rhythms.phase import VERDICT_COLUMNS
from batjoint.schemas.rhythms.references import during_spikes, references, why_no_reference
from batjoint.schemas.rhythms.wingbeat import Wingbeat
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.schemas.units.ensemble import Ensemble
from batjoint.timeseries import Intervals


@schema
class PhaseLock(Step):
    """Phase locking to the wing beat and to the LFP's cycles (Forli et al. 2025, Eliav et al. 2018)."""

    definition = """
    -> Ensemble
    ---
    n_references : int32          # references that give a phase
    reason = null : varchar(255)  # why there is none
    """
    Params = PhaseLockParams
    version = 2
    cost = 4
    needs_any = (Wingbeat, LfpCycle)
    uses = (Ripple,)

    class Reference(Part):
        """One reference, in the time in which spikes were recorded."""

        definition = """
        -> master
        -> PhaseSource
        ---
        phase_time_s : float64       # time with a phase
        occupancy_s : <blob>         # that time in each phase bin, from 0 to 2 pi
        frequency_edges_hz : <blob>  # edges of the rows of the frequency-by-phase maps
        """

    class Cell(Part):
        """One unit against one reference."""

        definition = f"""
        -> master.Reference
        -> Unit
        ---
        n_spikes : int32                       # with a phase
        preferred_phase_rad = null : float64   # direction of the mean vector, corrected for occupancy
        vector_length = null : float64         # its length, from 0 to 1
        detectable_vector_length = null : float64  # that these spikes would show 80% of the time; 1 if none
        rayleigh_z = null : float64            # spikes times squared length, after evening out occupancy
        rayleigh_p_value = null : float64      # takes the spikes as independent
        hodges_ajne_p_value = null : float64   # takes the spikes as independent
        draw_p_value = null : float64          # the length against random phases of the reference (Forli)
        free_cosine_r2 = null : float64        # of a cosine with free frequency on the scaled histogram (Forli)
        cosine_phase_rad = null : float64      # peak of the cosine fitted to the rate (Eliav)
        cosine_amplitude_hz = null : float64   # its amplitude
        cosine_mean_hz = null : float64        # its mean
        cosine_p_value = null : float64        # of its correlation with the rate
        meets_published = null : bool          # by the rule that published_rule names
        {VERDICT_COLUMNS}
        phase_counts = null : <blob>           # spikes in each phase bin
        phase_rate_hz = null : <blob>          # the same over the time in each
        frequency_phase_rate_hz = null : <blob>  # cycle frequency x phase; NaN where unvisited
        """

    class TriggeredLfp(Part):
        """The LFP around one unit's spikes."""

        definition = """
        -> master
        -> Unit
        state : enum('active', 'rest')      # active is the time in which the LFP's cycles are taken
        ---
        n_spikes : int32                    # with LFP on both sides
        is_ripple_free : bool               # spikes near ripples were left out; only at rest, if ripples were sought
        trough_uv = null : float64          # lowest value of the mean
        trough_lag_s = null : float64       # its time from the spike
        lag_step_s = null : float64         # between the samples of the mean
        mean_uv = null : <blob>             # the mean LFP, with the spike at its middle
        frequency_step_hz = null : float64  # between the values of the coherence
        coherence = null : <blob>           # spike-field coherence from 0 to 40 Hz
        reason = null : varchar(255)        # why there is no mean
        """

    def make(self, key: Key) -> None:
        params, spikes = self.params(key, PhaseLockParams), (Ensemble & key).spikes()
        found = during_spikes(references(key), spikes)
        locking = phase_locking.measure_phase_locking(spikes, found, seed=self._seed(key), params=params)

        averages = []
        if LfpCycle & key and (trace := (LfpCycle & key).trace()):
            triggered = TriggeredLfp(trace, params.triggered_band_hz, params.triggered_window_s)
            for state, (intervals, is_ripple_free) in self._states(key, params).items():
                names = {"state": state, "is_ripple_free": is_ripple_free}
                for unit, spikes_s in spikes.during(intervals):
                    averages.append(unit._asdict() | names | triggered.of(spikes_s, params.min_spikes))

        row = {"n_references": len(found), "reason": None if found else why_no_reference(key)}
        self.store(key, row, Reference=locking.references, Cell=locking.cells, TriggeredLfp=averages)

    def locking(self) -> PhaseLocking:
        """One session's results, as `bj.measure_phase_locking` gives them."""
        key = self.fetch1("KEY")
        cells, summaries = (
            (part & key).frame().drop(columns=list(key)) for part in (PhaseLock.Cell, PhaseLock.Reference)
        )
        return PhaseLocking(cells, summaries, PhaseLockParams(**self.fetch1("parameters")))

    def _states(self, key: Key, params: PhaseLockParams) -> dict[str, tuple[Intervals, bool]]:
        """The time of each state, and whether ripples were taken out of it."""
        cycle_params = self.params(key, LfpCycleParams)
        active, rest = (
            active_time(key, cycle_params.during, cycle_params.rest_conditions)[1],
            rest_time(key, cycle_params),
        )
        if Ripple & key and len(searched := (Ripple & key).searched() & rest):
            ripple_s = (Ripple & key).times()
            near = Intervals(ripple_s - params.ripple_margin_s, ripple_s + params.ripple_margin_s)
            return {"active": (active, False), "rest": (searched - near, True)}
        return {"active": (active, False), "rest": (rest, False)}
