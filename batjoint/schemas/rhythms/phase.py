"""How a phase reference, and a test against one, are stored."""

from typing import Any

import numpy as np

from batjoint.analysis.rhythms.phase import NO_PHASE, PhaseReference
from batjoint.schemas.step import Lookup, Step, schema
from batjoint.timeseries import Intervals

VERDICT_COLUMNS = """
        p_value = null : float64      # of the calibrated test
        is_significant = null : bool  # p_value is below alpha
        reason = null : varchar(255)  # why there is no calibrated test
"""
PHASE_COLUMNS = """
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


def phase_columns(reference: PhaseReference) -> dict[str, Any]:
    if not len(reference.valid):
        return {"phase_time_s": 0.0}
    return {
        "phase_time_s": reference.valid.total_s,
        "phase_knots": np.array([reference.knot_s, reference.knot_cycles]),
        "phase_spans_s": np.array([reference.valid.start_s, reference.valid.stop_s]),
    }


def stored_phase(step: Step) -> PhaseReference:
    knots, spans_s = step.fetch1("phase_knots", "phase_spans_s")
    if knots is None:
        return NO_PHASE
    knot_s, knot_cycles = knots.load()
    return PhaseReference(knot_s, knot_cycles, Intervals(*spans_s.load()))
