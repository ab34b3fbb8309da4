"""Each cell against the phase references: locking, rhythm and precession."""

from collections import defaultdict
from typing import Any

from batjoint.analysis.place.visits import Visits
from batjoint.analysis.rhythms import field_passes, lfp_cycles, phase_coding, phase_locking
from batjoint.analysis.rhythms.lfp_cycles import LfpCycleParams
from batjoint.analysis.rhythms.oscillation import OscillationParams, Rhythmicity
from batjoint.analysis.rhythms.phase import PhaseReference
from batjoint.analysis.rhythms.phase_locking import Occupancy, PhaseLockParams
from batjoint.analysis.rhythms.precession import PhasePrecessionParams
from batjoint.analysis.rhythms.triggered_lfp import TriggeredLfp, Windows
from batjoint.analysis.stats.shuffles import BlockTest
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.behaviour.paths import FlightPath, PathField
from batjoint.schemas.replay.ripples import Ripple
from batjoint.schemas.rhythms.references import (
    LfpCycle,
    Wingbeat,
    active_time,
    references,
    rest_time,
    why_no_reference,
)
from batjoint.schemas.sessions import Epoch, ExcludedInterval
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.schemas.units.ensemble import Ensemble
from batjoint.timeseries import Intervals, SpikeTrains

_PASS_STEP_S = 0.01
_VERDICT = """
        p_value = null : float64      # of the calibrated test
        is_significant = null : bool  # p_value is below alpha
        reason = null : varchar(255)  # why there is no calibrated test
"""
_SLOPE = f"""
        n_spikes : int32                   # with a phase and a position
        slope_rad_per_m = null : float64   # circular-linear slope; negative for precession
        centre_phase_rad = null : float64  # the fitted phase at the spikes' mean position
        {_VERDICT}
"""
_SPIKES = "spike_phases = null : <blob>  # two rows: position and phase of up to 2,000 of the spikes"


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
        {_VERDICT}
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
        found, summaries, cells = _during_spikes(references(key), spikes), [], []
        for name, reference in found.items():
            occupancy, test = (
                Occupancy(reference, params.n_bins),
                BlockTest(self.rng(key, name), params.n_shuffles),
            )
            summaries.append(
                {
                    "reference": name,
                    "phase_time_s": reference.valid.total_s,
                    "occupancy_s": occupancy.time_s,
                    "frequency_edges_hz": occupancy.frequency_edges_hz,
                }
            )
            for unit, spikes_s in spikes:
                row = phase_locking.judge_cell(spikes_s, occupancy, params, test, self.rng(key, name, unit))
                cells.append(unit._asdict() | {"reference": name} | row)

        averages = []
        if LfpCycle & key and (trace := (LfpCycle & key).trace()):
            triggered = TriggeredLfp(trace, params.triggered_band_hz, params.triggered_window_s)
            for state, (intervals, is_ripple_free) in self._states(key, params).items():
                names = {"state": state, "is_ripple_free": is_ripple_free}
                for unit, spikes_s in spikes.during(intervals):
                    averages.append(unit._asdict() | names | triggered.of(spikes_s, params.min_spikes))
        row = {"n_references": len(found), "reason": None if found else why_no_reference(key)}
        self.store(key, row, Reference=summaries, Cell=cells, TriggeredLfp=averages)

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


@schema
class Oscillation(Step):
    """Whether each cell's own spike train is rhythmic (Eliav et al. 2018, Forli et al. 2025)."""

    definition = """
    -> Ensemble
    ---
    during : enum('flight', 'behaviour')  # which spikes count; behaviour if the session has no tracking
    analysed_s : float64                  # that time
    lag_step_s : float64                  # between the bins of the autocorrelograms
    reason = null : varchar(255)          # why no cell is tested
    """
    Params = OscillationParams
    cost = 16
    uses = (Flight, Epoch, ExcludedInterval)

    class Cell(Part):
        """One unit's autocorrelogram."""

        definition = f"""
        -> master
        -> Unit
        ---
        n_spikes : int32                        # in the analysed time
        frequency_hz = null : float64           # best match to the side peaks; a rhythm only if significant
        {_VERDICT}
        meets_published = null : bool           # rhythmic by both the fit and the spectrum
        fit_frequency_hz = null : float64       # of the decaying sine
        fit_index = null : float64              # its amplitude over the fit's maximum
        fit_decay_s = null : float64            # its time constant
        fit_r2 = null : float64                 # variance that the fit explains
        is_fit_usable = null : bool             # the fit is good enough, on enough pairs
        has_fit_rhythm = null : bool            # usable, and meets the paper's three criteria
        spectral_frequency_hz = null : float64  # the 1 Hz bin furthest above the drawn trains
        spectral_index = null : float64         # its power over their mean
        spectral_z = null : float64             # the same in their standard deviations
        has_spectral_rhythm = null : bool       # some bin is significant after Bonferroni's correction
        n_drawn_trains = null : int32           # spike trains drawn from the rate map
        residual_frequency_hz = null : float64  # spectral peak, within 5-16 Hz, of lags 100-500 ms less their decay
        autocorrelogram = null : <blob>         # pairs at each lag from zero up
        fit_curve = null : <blob>               # the fit at those lags
        spectrum = null : <blob>                # four rows: hertz, share of power, the drawn trains' mean and SD
        """

    def make(self, key: Key) -> None:
        params, spikes = self.params(key, OscillationParams), (Ensemble & key).spikes()
        during, active = active_time(key, params.during, params.rest_conditions)
        active &= spikes.valid
        row = {"during": during, "analysed_s": active.total_s, "lag_step_s": params.bin_s}
        if not len(active):
            row["reason"] = f"no spikes were recorded during {during}"
            cells = [unit._asdict() | {"n_spikes": 0, "reason": row["reason"]} for unit in spikes.ids]
            return self.store(key, row, Cell=cells)

        track = (Flight & key).track() if Flight & key else None
        tests = Rhythmicity(track, active, params, BlockTest(self.rng(key), params.n_shuffles))
        kinds = (Ensemble.Cell & key).frame("cell_type").set_index(["group_id", "unit_id"]).cell_type
        cells = [
            unit._asdict() | tests.judge(spikes_s, kinds[unit] == "pyramidal", self.rng(key, unit))
            for unit, spikes_s in spikes
        ]
        self.store(key, row, Cell=cells)


@schema
class PhasePrecession(Step):
    """Phase precession and phase coding of position (Forli et al. 2025, Eliav et al. 2018)."""

    definition = """
    -> PhaseLock
    ---
    lfp_low_hz = null : float64   # lower edge of the band of the LFP's cycles here
    lfp_high_hz = null : float64  # its upper edge
    reason = null : varchar(255)  # why no cell is tested
    """
    Params = PhasePrecessionParams
    cost = 22
    uses = (Flight, PathField)

    class Cell(Part):
        """One unit against one reference, over all its tests."""

        definition = f"""
        -> master
        -> PhaseSource
        -> Unit
        ---
        n_spikes : int32               # with a phase
        n_tests : int32                # of fields, passes and autocorrelation; p_value is their least times this
        meets_published = null : bool  # on any path (Forli), or by the autocorrelation (Eliav), as phase_lock's rule
        {_VERDICT}
        """

    class Path(Part):
        """All of a unit's spikes on one repeated path."""

        definition = f"""
        -> master.Cell
        -> FlightPath.Path
        ---
        {_SLOPE}
        spearman_rho = null : float64      # of phase with distance flown, at the best offset
        spearman_p_value = null : float64  # not corrected for the search among offsets
        offset_rad = null : float64        # that offset, added to the phases
        meets_published = null : bool      # locked by the published rule, with a significant negative rho
        {_SPIKES}
        """

    class Field(Part):
        """One firing field on a path."""

        definition = f"""
        -> master.Path
        field_id : int32               # counts the path's fields from take-off
        ---
        field_start_m : float64        # distance from take-off at which it starts
        field_stop_m : float64         # and stops
        is_cut : bool                  # it reaches an end of the path, so only part of it is crossed
        slope_cycles = null : float64  # change of phase across the field
        {_SLOPE}
        """

    class Autocorrelation(Part):
        """The autocorrelation of a unit's unwrapped phases."""

        definition = f"""
        -> master.Cell
        ---
        n_spikes : int32                       # with a phase
        relative_frequency = null : float64    # highest spectral peak above the shuffles, in cycles per cycle
        meets_published = null : bool          # that peak is above 1
        {_VERDICT}
        phase_autocorrelogram = null : <blob>  # pairs at lags of 0 to 4 cycles, in steps of 60 degrees
        spectrum = null : <blob>               # three rows: relative frequency, power, and the shuffles' upper limit
        """

    class Passes(Part):
        """The passes through the peak of a unit's rate map, from any direction."""

        definition = f"""
        -> master.Cell
        ---
        centre_x_m : float64                 # the peak
        centre_y_m = null : float64          # NULL on a track with one axis
        centre_z_m = null : float64          # NULL without height
        n_passes : int32                     # within pass_radius_m of it
        {_SLOPE}
        regression_r = null : float64        # Pearson correlation of phase with position, at the best offset
        regression_p_value = null : float64  # against permuted spikes, each with its own best offset
        meets_published = null : bool        # that is below alpha, whichever the sign
        {_SPIKES}
        phase_position_rate_hz = null : <blob>  # phase from 0 to 2 pi x position across the pass; NaN where unvisited
        """

    class EarlyLate(Part):
        """The LFP around the spikes early in those passes, against that around the late ones."""

        definition = f"""
        -> master.Passes
        ---
        n_spikes : int32                         # on a pass, with LFP on both sides
        difference_uv = null : float64           # root mean square difference between the two means
        permutation_p_value = null : float64     # against permuted spikes
        meets_published = null : bool            # that is below alpha
        {_VERDICT}
        same_half_correlation = null : float64   # mean over pairs of traces that are both early or both late
        other_half_correlation = null : float64  # mean over pairs of an early and a late trace
        correlation_counts = null : <blob>       # those two kinds of pair x 200 bins from -1 to 1; up to 300 spikes
        lag_step_s = null : float64              # between the samples of the means
        early_late_uv = null : <blob>            # four rows around the spike: early, late, their standard errors
        """

    def make(self, key: Key) -> None:
        params, spikes = self.params(key, PhasePrecessionParams), (Ensemble & key).spikes()
        rule, locked = self.params(key, PhaseLockParams).published_rule, _locked_cells(key)
        track = (Flight & key).track() if Flight & key else None
        paths = (FlightPath & key).paths() if PathField & key else []
        fields = {path: (PathField & key).fields(path.path_id) for path in paths}

        row = {"reason": (PhaseLock & key).fetch1("reason")}
        rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
        for name, reference in _during_spikes(references(key), spikes).items():
            if name == "lfp":
                reference, windows, active, band = self._lfp(key, reference, params)
                row |= band
            else:
                windows, active = None, (Flight & key).intervals()
            reference, active = reference.during(spikes.valid), active & spikes.valid
            visits = Visits(track, active, _PASS_STEP_S, params.map_bin_m)
            test = BlockTest(self.rng(key, name), params.n_shuffles)
            for unit, spikes_s in spikes.during(active):
                shared = params, test, self.rng(key, name, unit)
                maps = [(path, on.rate_hz[on.ids.index(unit)]) for path, on in fields.items()]
                passes = field_passes.find_passes(spikes_s, visits, params.pass_radius_m)
                is_locked = (name, *unit) in locked
                tests = phase_coding.run_tests(spikes_s, reference, maps, passes, is_locked, *shared)
                parts = {"Path": tests.paths, "Field": tests.fields, "Passes": tests.passes}
                parts |= {"Autocorrelation": [tests.autocorrelation]}
                parts |= {"Cell": [tests.overall(rule, params.alpha)]}
                if windows and passes:
                    halves = field_passes.compare_early_and_late(spikes_s, passes, windows, *shared)
                    parts["EarlyLate"] = [halves]
                for part, items in parts.items():
                    rows[part] += [unit._asdict() | {"reference": name} | item for item in items]
        self.store(key, row, **rows)

    def _lfp(
        self, key: Key, reference: PhaseReference, params: PhasePrecessionParams
    ) -> tuple[PhaseReference, Windows, Intervals, dict[str, Any]]:
        """The LFP's cycles and windows in this step's band, the time analysed, and the band's columns.

        The narrower band is meant for an LFP without a rhythm, and is not used if it would cut one off.
        """
        cycle_params, step = self.params(key, LfpCycleParams), LfpCycle & key
        trace, peak_hz = step.trace(), step.fetch1("peak_hz")
        active = active_time(key, cycle_params.during, cycle_params.rest_conditions)[1]
        band_hz = params.lfp_band_hz or cycle_params.band_hz
        if peak_hz is not None and not band_hz[0] <= peak_hz <= band_hz[1]:
            band_hz = cycle_params.band_hz
        weak = cycle_params.weak_fraction if params.lfp_weak_fraction is None else params.lfp_weak_fraction
        if (band_hz, weak) != (cycle_params.band_hz, cycle_params.weak_fraction):
            reference = lfp_cycles.find_cycles(trace, band_hz, active, weak, cycle_params.min_cycle_s)[0]
        columns = {"lfp_low_hz": band_hz[0], "lfp_high_hz": band_hz[1]}
        return reference, Windows(trace, band_hz, params.triggered_window_s), active, columns


def _locked_cells(key: Key) -> set[tuple[Any, ...]]:
    """Reference, group and unit of the cells that are locked by the published rule."""
    cells = (PhaseLock.Cell & key & "meets_published").keys()
    return {(cell["reference"], cell["group_id"], cell["unit_id"]) for cell in cells}


def _during_spikes(found: dict[str, PhaseReference], spikes: SpikeTrains) -> dict[str, PhaseReference]:
    """The references within the time in which spikes were recorded, if they have a second of it."""
    within = {name: reference.during(spikes.valid) for name, reference in found.items()}
    return {name: reference for name, reference in within.items() if reference.valid.total_s >= 1}
