"""What each test is worth on one day."""

from typing import Any

from batjoint.database.deletion import Plan
from batjoint.schemas.place.directionality import Directionality
from batjoint.schemas.place.path_fields import PathField
from batjoint.schemas.place.rate_maps import RateMap
from batjoint.schemas.replay.events import Replay
from batjoint.schemas.replay.ripple_coupling import RippleReplay
from batjoint.schemas.rhythms.lfp_cycles import LfpCycle
from batjoint.schemas.rhythms.oscillation import Oscillation
from batjoint.schemas.rhythms.phase_locking import PhaseLock
from batjoint.schemas.rhythms.precession import PhasePrecession
from batjoint.schemas.rhythms.sweeps import Sweep
from batjoint.schemas.rhythms.theta import ThetaBout
from batjoint.schemas.sonar.echo_responses import EchoResponse
from batjoint.schemas.sonar.echo_tuning import EchoTuning
from batjoint.schemas.sonar.gamma import GammaPower
from batjoint.schemas.sonar.group_tuning import SoundGroupTuning
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.specs import base


class CalibrationParams(base.Params):
    """What `batjoint calibrate` was asked for. No spec sets it."""

    efforts: dict[str, float] = {}
    """The effort of each stored test."""


@schema
class Calibration(Step):
    """Each test's false-positive rate and power on one day. `batjoint calibrate` fills it; `populate` does not."""

    definition = """
    -> Analysis
    ---
    n_tests : int32    # tests with a false-positive rate
    n_liberal : int32  # of them, those that pass more surrogates than alpha allows
    """
    Params = CalibrationParams
    filled_by = "batjoint calibrate"
    uses = (
        *(RateMap, Directionality, PathField, Replay, RippleReplay),
        *(LfpCycle, ThetaBout, PhaseLock, PhasePrecession, Oscillation, Sweep),
        *(EchoResponse, EchoTuning, SoundGroupTuning, GammaPower),
    )
    _asked = CalibrationParams()

    class Test(Part):
        """One test, on surrogates of the day and on effects planted in it."""

        definition = """
        -> master
        test : varchar(64)                              # its step, and the method, reference or part
        ---
        verdict_table : varchar(64)                     # the table that holds its verdicts on the real day
        trial : varchar(64)                             # what is counted, such as a cell or an event
        alpha : float64                                 # the analysis's level for it
        n_surrogates = null : int32                     # trials without the effect
        n_false = null : int32                          # of them, those that are significant
        false_positive_rate = null : float64            # their share
        false_positive_low = null : float64             # start of its exact 95 percent interval
        false_positive_high = null : float64            # end of that interval
        is_liberal = null : bool                        # the whole interval lies above alpha
        published_n_surrogates = null : int32           # of the same trials, those that the paper's rule judges
        published_n_false = null : int32                # those that meet it
        published_false_positive_rate = null : float64  # their share; NULL where the paper has no rule
        published_false_positive_low = null : float64   # start of its exact 95 percent interval
        published_false_positive_high = null : float64  # end of that interval
        published_is_liberal = null : bool              # the whole interval lies above alpha
        detectable_effect = null : float64              # the smallest planted effect found 80 percent of the time
        effect_unit : varchar(64)                       # its unit
        effect_name : varchar(255)                      # what is planted
        surrogate : varchar(255)                        # how the effect is removed, and what is kept
        effort : float64                                # multiplies the usual numbers of trials
        reason = null : varchar(255)                    # why the rate or the detectable effect is missing
        """

    class Power(Part):
        """One point of a test's power curve."""

        definition = """
        -> master.Test
        point_id : int32                           # counts the sizes upward
        ---
        effect_size : float64                      # in the test's effect_unit; 0 for the surrogates
        n_trials : int32                           # with an effect of this size
        n_found : int32                            # of them, those that are significant
        found_fraction : float64                   # their share
        published_found_fraction = null : float64  # the share that meets the paper's rule
        """

    def params(self, key: Key, model: Any) -> Any:
        return self._asked if model is CalibrationParams else super().params(key, model)

    def put(self, key: Key, tests: list[Key], points: list[Key]) -> None:
        """Store these tests in place of their earlier rows, beside the day's others. Call it in a transaction."""
        if Calibration & key & {"method_version": self.version}:
            names = {row["test"] for row in tests}
            tests, points = (
                [*new, *(row for row in (part & key).to_dicts() if row["test"] not in names)]
                for new, part in ((tests, Calibration.Test), (points, Calibration.Power))
            )
        earlier = Plan([Calibration & key])
        earlier.refuse_typed()
        earlier.carry_out()
        self._asked = CalibrationParams(efforts=dict(sorted((row["test"], row["effort"]) for row in tests)))
        flags = [row["is_liberal"] for row in tests if row.get("is_liberal") is not None]
        self._allow_insert = True
        self.store(key, {"n_tests": len(flags), "n_liberal": sum(flags)}, Test=tests, Power=points)
