"""What sound groups do to range tuning."""

from collections import defaultdict

from batjoint.analysis.sonar import group_tuning
from batjoint.analysis.sonar.echo_tuning import EchoTuningParams
from batjoint.analysis.sonar.group_tuning import SoundGroupTuningParams
from batjoint.schemas.sonar.echo_tuning import EchoTuning
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.timeseries import UnitId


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
        cells = (EchoTuning & key).responses()
        group_tuning.check_shuffles(cells.values(), params)
        parts: dict[str, list[Key]] = defaultdict(list)
        for unit, responses in cells.items():
            rng = self.rng(key, unit)
            cell, width, shift = group_tuning.compare_groups(responses, bins, params, rng)
            ends = group_tuning.compare_ends(responses, bins, params, rng)
            cell["is_range_tuned"] = tuned[unit]
            for name, row in {"Cell": cell, "Width": width, "Shift": shift, "FirstLast": ends}.items():
                parts[name] += [unit._asdict() | row] if row else []
        n_compared = len(parts["Shift"])
        reason = None if n_compared else "no cell with a profile answered enough calls of both kinds"
        self.store(key, {"n_compared": n_compared, "reason": reason}, **parts)
