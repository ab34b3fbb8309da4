"""A session's phase references: the wing beat and the LFP's cycles."""

from batjoint.analysis.rhythms.phase import MIN_PHASE_S, PhaseReference
from batjoint.schemas.rhythms.lfp_cycles import LfpCycle
from batjoint.schemas.rhythms.wingbeat import Wingbeat
from batjoint.schemas.step import Key
from batjoint.timeseries import SpikeTrains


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


def during_spikes(found: dict[str, PhaseReference], spikes: SpikeTrains) -> dict[str, PhaseReference]:
    """The references within the time in which spikes were recorded, if they have a second of it."""
    within = {name: reference.during(spikes.valid) for name, reference in found.items()}
    return {name: reference for name, reference in within.items() if reference.valid.total_s >= MIN_PHASE_S}
