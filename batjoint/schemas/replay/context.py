"""Each replay's place among the flights."""

import pandas as pd

from batjoint.analysis.replay import context
from batjoint.analysis.replay.context import ReplayContextParams
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.behaviour.paths import FlightPath
from batjoint.schemas.replay.events import EITHER_VERDICT, Replay
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.timeseries import Intervals


@schema
class ReplayContext(Step):
    """Each replay beside the animal's place and its flights (Forli et al. 2025, Figure 2)."""

    definition = """
    -> Replay
    ---
    near_flight_rest_s : float64  # searched rest that lies near a flight
    long_rest_s : float64         # the remainder of the searched rest
    reason = null : varchar(255)  # why there are no rows
    """
    Params = ReplayContextParams
    version = 2

    class Event(Part):
        """A candidate that passes either verdict."""

        definition = """
        -> master
        -> Replay.Event
        ---
        distance_m = null : float64  # from the animal, if seen, to the take-off (forward) or landing (reverse)
        is_local = null : bool       # that distance is within max_local_distance_m
        path_lag_s = null : float64  # to the path's nearest take-off (forward) or landing (reverse); negative if past
        previous_path_id = null : int32  # path of the flight before; NULL if there is none or it is on no path
        next_path_id = null : int32      # the same for the flight after
        relation = null : enum('previous', 'next', 'both', 'other')  # which of those took this path, if both exist
        time_to_flight_s : float64   # to the nearest flight on any path
        is_near_flight : bool        # that time is within near_flight_s; otherwise it is in long rest
        """

    class Chance(Part):
        """The false replays that are expected on one path in one direction, and how many of them in each context."""

        definition = """
        -> master
        -> Replay.Path
        direction : enum('forward', 'reverse')  # each takes half of a candidate's chance_of_passing
        ---
        n_expected_false : float64  # if no candidate had any order
        n_near_flight : float64     # of them, those near a flight
        n_local : float64           # those with the animal seen near their start
        n_remote : float64          # those with the animal seen elsewhere
        n_previous : float64        # those whose relation is previous
        n_next : float64            # those whose relation is next
        n_other : float64           # those whose relation is other
        """

    def make(self, key: Key) -> None:
        params = self.params(key, ReplayContextParams)
        replays = (Replay.Event & key & EITHER_VERDICT).frame("time_s", "path_id", "direction")
        flights, rest = _all_flights(key), (Flight & key).rest()
        points_m = (FlightPath.Path & key).frame("points_m").set_index("path_id").points_m.to_dict()
        track = (Flight & key).track()

        def in_context(rows: pd.DataFrame) -> pd.DataFrame:
            position_m = context.resting_position_m(track, rest, rows.time_s.to_numpy(float))
            return context.place_in_context(rows, flights, points_m, position_m, params)

        events = in_context(replays)
        columns = ("method", "path_id", "time_s", "chance_of_passing")
        either_way = pd.DataFrame({"direction": ["forward", "reverse"]})
        tried = (Replay.Event & key & "chance_of_passing > 0").frame(*columns).merge(either_way, how="cross")
        chance = context.chance_in_context(tried.join(in_context(tried).drop(columns="replay_id")))

        searched = (Replay & key).searched()
        near = Intervals(flights.start_s, flights.stop_s).padded(params.near_flight_s)
        summary = {
            "near_flight_rest_s": (searched & near).total_s,
            "long_rest_s": (searched - near).total_s,
            "reason": None
            if len(events)
            else (Replay & key).fetch1("reason") or "no candidate passes a verdict",
        }
        self.store(key, summary, Event=events, Chance=chance)


def _all_flights(key: Key) -> pd.DataFrame:
    """Kept and excluded flights in time order, each with its path."""
    path_of = (FlightPath.Member & key).frame("path_id").set_index("flight_id").path_id
    kept = (Flight.Event & key).frame("start_s", "stop_s")
    kept["path_id"] = kept.flight_id.map(path_of).fillna(context.UNCLUSTERED)
    excluded = (Flight.Excluded & key).frame("start_s", "stop_s").assign(path_id=context.UNKNOWN)
    return (
        pd.concat([kept, excluded])
        .astype({"path_id": int, "start_s": float, "stop_s": float})
        .sort_values("start_s")
    )
