"""The times of activity and of rest that the rhythm steps compare."""

from typing import Any

from batjoint.analysis.rhythms.lfp_cycles import LfpCycleParams
from batjoint.analysis.rhythms.phase import During
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.sessions import Epoch, ExcludedInterval
from batjoint.schemas.step import Key
from batjoint.timeseries import Intervals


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


def _epochs(key: Key, rest_conditions: tuple[str, ...], resting: bool) -> Intervals:
    epochs = (Epoch & key).frame("condition", "start_s", "stop_s")
    is_rest = epochs.condition.isin(rest_conditions)
    asleep, awake = (Intervals(rows.start_s, rows.stop_s) for rows in (epochs[is_rest], epochs[~is_rest]))
    return (asleep if resting else awake - asleep) - (ExcludedInterval & key).intervals()


def flight_ids_of(key: Key) -> Any:
    return (Flight.Event & key).frame("start_s").flight_id.to_numpy(int)
