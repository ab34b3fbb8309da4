"""How cells answer echoes: their classes, their tuning, and what sound groups do to it."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from batjoint.analysis.sonar import echo_responses, echo_tuning, group_tuning
from batjoint.analysis.sonar.echo_responses import EchoResponseParams, SonarEvents
from batjoint.analysis.sonar.echo_tuning import UNITS, EchoTuningParams, Responses
from batjoint.analysis.sonar.group_tuning import SoundGroupTuningParams
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.sonar.echoes import EchoEvent
from batjoint.schemas.sonar.vocalizations import Vocalization
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.schemas.units.ensemble import Ensemble
from batjoint.timeseries import Intervals, UnitId


def sonar_time(key: Key) -> tuple[Intervals, bool]:
    """The time with calls on record that neural analyses use, and whether it is limited to flights."""
    recorded = (Vocalization & key).recorded()
    is_flight_only = bool(Flight & key) and sum((Flight & key).fetch1("n_flights", "n_excluded")) > 0
    return recorded & (Flight & key).intervals() if is_flight_only else recorded, is_flight_only


@schema
class EchoResponse(Step):
    """Sensory, vocal premotor and sensorimotor cells, by their spike latencies (Kothari et al. 2018)."""

    definition = """
    -> EchoEvent
    -> Ensemble
    ---
    n_used_calls : int32          # calls with a head pose, while spikes were recorded
    n_first_echoes : int32        # of those, calls with an object in the beam
    is_flight_only : bool         # only calls in flight were used; false if no flight was found
    valid_s : <array@main>        # intervals x (start, stop): the time around those calls
    reason = null : varchar(255)  # why no cell was classified
    """
    Params = EchoResponseParams
    uses = (Flight,)

    class Cell(Part):
        """A cell's class. A latency is NULL where its spikes are not locked to that event."""

        definition = """
        -> master
        -> Unit
        ---
        cell_class : enum('sensory', 'vocal_premotor', 'sensorimotor', 'unclassified')  # by its locking
        answers_later_echoes = null : bool        # it also answers second and later echoes of a call
        n_spikes : int32                          # around the calls
        echo_latency_s = null : float64           # peak of its spikes after the first echo
        echo_spread_s = null : float64            # standard deviation of that peak
        previous_call_latency_s = null : float64  # peak of its spikes after a call's onset
        previous_call_spread_s = null : float64   # standard deviation of that peak
        next_call_latency_s = null : float64      # peak of its spikes before a call's onset; negative
        next_call_spread_s = null : float64       # standard deviation of that peak
        background_rate_hz = null : float64       # beside the peak after the echo
        reason = null : varchar(255)              # why it could not be tested
        """

    def make(self, key: Key) -> None:
        params, spikes = self.params(key, EchoResponseParams), (Ensemble & key).spikes()
        within, is_flight_only = sonar_time(key)
        within &= spikes.valid
        calls = (Vocalization & key).calls().merge((EchoEvent.Pose & key).frame("x_m")[["call_id"]])
        heard = (EchoEvent & key).in_beam()
        events = SonarEvents.of(calls, heard, within, params)

        reason = None
        if len(events.first_echo_s) < params.min_echoes:
            reason = f"{len(events.first_echo_s)} calls have an echo in the beam; min_echoes is {params.min_echoes}"
        cells = []
        for unit, spike_s in spikes:
            untested = {
                "cell_class": "unclassified",
                "n_spikes": events.valid.contains(spike_s).sum(),
                "reason": reason,
            }
            cells.append(
                unit._asdict() | (untested if reason else echo_responses.classify(spike_s, events, params))
            )
        summary = {
            "n_used_calls": len(events.call_s),
            "n_first_echoes": len(events.first_echo_s),
            "is_flight_only": is_flight_only,
            "valid_s": np.column_stack([events.valid.start_s, events.valid.stop_s]),
            "reason": reason,
        }
        self.store(key, summary, Cell=cells)

    def first_echoes(self) -> pd.DataFrame:
        """The first echo in the beam of each call that was used, as in `EchoEvent.in_beam`."""
        key, valid = self.fetch1("KEY"), Intervals(*self.fetch1("valid_s").load().T)
        first = (EchoEvent & key).in_beam().query("arrival_order == 1")
        return first[valid.contains(first.time_s) & valid.contains(first.arrival_s)]


def _dimension(name: str) -> str:
    """The definition of the part that holds tuning along one dimension."""
    unit = UNITS[name]
    return f"""
    -> master.Cell
    ---
    best_{name}_{unit} = null : float64      # centre of the Gaussian fitted to adjusted_probability
    sd_{unit} = null : float64               # its standard deviation
    half_width_{unit} = null : float64       # its half width at half height
    peak_probability = null : float64        # its peak, the chance level included
    r_squared = null : float64               # share of the profile's variance that it explains
    is_at_edge = null : bool                 # its centre is in an outermost bin; the true one may lie beyond
    published_best_{unit} = null : float64   # centre of the paper's Gaussian, fitted to probability
    published_sd_{unit} = null : float64     # its standard deviation
    anova_p_value = null : float64           # one-way ANOVA over the bins that are not thin
    meets_published = null : bool            # the ANOVA passes
    p_value = null : float64                 # tuning with the other two dimensions held fixed
    is_significant = null : bool             # p_value is below alpha
    first_half_{unit} = null : float64       # best {name} in the first half of the echoes
    second_half_{unit} = null : float64      # and in the second
    stability = null : float64               # correlation between the profiles of the halves
    is_tuned_in_halves = null : bool         # the ANOVA passes in both
    change_rank_sum_p_value = null : float64 # rank-sum test between the answered echoes of the halves
    change_p_value = null : float64          # a move of the best {name}, whatever each half sampled
    has_changed = null : bool                # change_p_value is below alpha
    bins_{unit} : <blob>                     # bin centres
    echo_counts : <blob>                     # echoes in each bin
    probability : <blob>                     # answered echoes over echoes; NaN in thin bins
    adjusted_probability : <blob>            # as if each bin had sampled the other dimensions alike
    reason = null : varchar(255)             # why the fit or the test is missing
    """


@schema
class EchoTuning(Step):
    """Tuning of sensory cells to the range, azimuth and elevation of echoes (Kothari et al. 2018)."""

    definition = """
    -> EchoResponse
    ---
    n_profiled : int32            # cells with a profile
    reason = null : varchar(255)  # why there are none
    """
    Params = EchoTuningParams
    cost = 10

    class Cell(Part):
        """Every cell, with or without a profile."""

        definition = """
        -> master
        -> Unit
        ---
        n_echoes = null : int32                # first echoes whose response windows do not overlap
        n_responses = null : int32             # of those, the echoes that it answered
        chance_probability = null : float64    # of a background spike in a response window
        n_tuned_dimensions = null : int32      # dimensions that are significant
        is_significant = null : bool           # all three are
        meets_published = null : bool          # the ANOVA passes in all three
        reason = null : varchar(255)           # why it has no profile
        """

    class Range(Part):
        """Tuning to the distance of the first echo's source."""

        definition = _dimension("range")

    class Azimuth(Part):
        """Tuning to its azimuth, which is positive to the left."""

        definition = _dimension("azimuth")

    class Elevation(Part):
        """Tuning to its elevation."""

        definition = _dimension("elevation")

    class Plane(Part):
        """A profile in two dimensions."""

        definition = """
        -> master.Cell
        plane : enum('range_azimuth', 'range_elevation', 'azimuth_elevation')  # rows, then columns
        ---
        row_centres : <blob>     # in metres or radians
        column_centres : <blob>  # in radians
        probability : <blob>     # answered echoes over echoes; NaN in thin bins
        """

    def make(self, key: Key) -> None:
        params = self.params(key, EchoTuningParams)
        parts: dict[str, list[Key]] = defaultdict(list)
        for unit, responses, reason in self._candidates(key):
            cell: dict[str, Any] = unit._asdict() | {"reason": reason}
            if responses is not None:
                cell |= {"n_echoes": len(responses), "n_responses": responses.answered.sum()}
                cell["chance_probability"] = responses.chance
            if responses is not None and not reason:
                rows = {
                    name: echo_tuning.tuning(responses, name, params, self.rng(key, unit, name))
                    for name in UNITS
                }
                for name, row in rows.items():
                    parts[name.title()].append(unit._asdict() | row)
                parts["Plane"] += [unit._asdict() | plane for plane in echo_tuning.planes(responses, params)]
                cell |= echo_tuning.in_three_dimensions(list(rows.values()))
            parts["Cell"].append(cell)
        n_profiled = len(parts["Range"])
        reason = (EchoResponse & key).fetch1("reason") or "no cell qualifies; see EchoTuning.Cell"
        self.store(key, {"n_profiled": n_profiled, "reason": None if n_profiled else reason}, **parts)

    def _candidates(self, key: Key) -> Iterator[tuple[UnitId, Responses | None, str | None]]:
        """Each cell, its responses if they can be assigned to echoes, and why it gets no profile."""
        params, spikes = self.params(key, EchoTuningParams), (Ensemble & key).spikes()
        first = (EchoResponse & key).first_echoes()
        for cell in (EchoResponse.Cell & key).to_dicts():
            unit = UnitId(cell["group_id"], cell["unit_id"])
            if cell["cell_class"] not in params.cell_classes:
                yield unit, None, f"its class is {cell['cell_class']}"
            elif cell["answers_later_echoes"] and not params.keep_later_echo_cells:
                yield unit, None, "it answers later echoes too"
            else:
                latency = cell["echo_latency_s"], cell["echo_spread_s"]
                responses = echo_tuning.responses_of(spikes[unit], first, *latency, params)
                is_enough = responses.answered.sum() >= params.min_responses
                yield (
                    unit,
                    responses,
                    None if is_enough else f"it answered under {params.min_responses} echoes",
                )

    def responses(self) -> dict[UnitId, Responses]:
        """For each cell with a profile, the echoes behind it and which of them the cell answered."""
        found = self._candidates(self.fetch1("KEY"))
        return {unit: responses for unit, responses, reason in found if responses is not None and not reason}


@schema
class SoundGroupTuning(Step):
    """Range tuning in sonar sound groups against single calls (Kothari et al. 2018)."""

    definition = """
    -> EchoTuning
    ---
    n_compared : int32            # cells with enough responses to both kinds of call
    reason = null : varchar(255)  # why there are none
    """
    Params = SoundGroupTuningParams
    cost = 10

    class Cell(Part):
        """A cell with a profile, and its range tuning for each kind of call."""

        definition = """
        -> master
        -> Unit
        ---
        n_group_responses : int32           # answered echoes of calls in sound groups
        n_single_responses : int32          # and of single calls
        is_range_tuned = null : bool        # is_significant in EchoTuning.Range
        group_bins_m = null : <blob>        # bin centres
        group_probability = null : <blob>   # adjusted spike probability; NaN in thin bins
        single_bins_m = null : <blob>       # bin centres
        single_probability = null : <blob>  # adjusted spike probability; NaN in thin bins
        reason = null : varchar(255)        # why they are not compared
        """

    class Width(Part):
        """Whether sound groups change the width of range tuning. The tests are two-sided."""

        definition = """
        -> master.Cell
        ---
        group_sd_m = null : float64              # standard deviation of the Gaussian, in sound groups
        single_sd_m = null : float64             # and for single calls
        sd_change_m = null : float64             # group minus single; negative is sharpening
        brown_forsythe_p_value = null : float64  # on the ranges of the answered echoes
        permutation_p_value = null : float64     # of its statistic, among shuffled labels
        meets_published : bool                   # both are below alpha
        p_value = null : float64                 # controlled for the ranges that each kind of call sampled
        is_significant = null : bool             # p_value is below alpha
        reason = null : varchar(255)             # why there is no p_value
        """

    class Shift(Part):
        """Whether sound groups move the best range. The tests are two-sided."""

        definition = """
        -> master.Cell
        ---
        group_range_m = null : float64        # centre of the Gaussian, in sound groups
        single_range_m = null : float64       # and for single calls
        shift_m = null : float64              # group minus single; negative is nearer
        rank_sum_p_value = null : float64     # on the ranges of the answered echoes
        permutation_p_value = null : float64  # of its statistic, among shuffled labels
        meets_published : bool                # both are below alpha
        p_value = null : float64              # controlled for the ranges that each kind of call sampled
        is_significant = null : bool          # p_value is below alpha
        reason = null : varchar(255)          # why there is no p_value
        """

    class FirstLast(Part):
        """The first call of each sound group against the last."""

        definition = """
        -> master.Cell
        ---
        first_probability = null : float64  # share of the first calls' echoes that it answered
        last_probability = null : float64   # and of the last calls'
        first_range_m = null : float64      # best range for first calls
        last_range_m = null : float64       # and for last calls
        first_sd_m = null : float64         # standard deviation of range tuning for first calls
        last_sd_m = null : float64          # and for last calls
        p_value = null : float64            # a difference in spike probability at equal position; two-sided
        is_significant = null : bool        # p_value is below alpha
        shift_p_value = null : float64      # a difference in best range; two-sided
        reason = null : varchar(255)        # why there is no p_value
        """

    def make(self, key: Key) -> None:
        params, bins = self.params(key, SoundGroupTuningParams), self.params(key, EchoTuningParams)
        tuned = (
            (EchoTuning.Range & key).frame("is_significant").set_index(list(UnitId._fields)).is_significant
        )
        parts: dict[str, list[Key]] = defaultdict(list)
        for unit, responses in (EchoTuning & key).responses().items():
            rng = self.rng(key, unit)
            cell, width, shift = group_tuning.compare_groups(responses, bins, params, rng)
            ends = group_tuning.compare_ends(responses, bins, params, rng)
            cell["is_range_tuned"] = tuned[unit]
            for name, row in {"Cell": cell, "Width": width, "Shift": shift, "FirstLast": ends}.items():
                parts[name] += [unit._asdict() | row] if row else []
        n_compared = len(parts["Shift"])
        reason = None if n_compared else "no cell with a profile answered enough calls of both kinds"
        self.store(key, {"n_compared": n_compared, "reason": reason}, **parts)
