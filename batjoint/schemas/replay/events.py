"""Replay of flight paths at rest, and its place among the flights."""

import logging
from typing import get_args

import numpy as np
import pandas as pd

from batjoint.analysis.replay import candidates, context
from batjoint.analysis.replay.context import ReplayContextParams
from batjoint.analysis.replay.parameters import Method, ReplayParams
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.behaviour.paths import FlightPath, PathDecoding, PathField
from batjoint.schemas.step import Key, Lookup, Part, Step, schema
from batjoint.schemas.units.ensemble import Ensemble
from batjoint.timeseries import Intervals

log = logging.getLogger(__name__)

VERDICTS = ("is_significant", "meets_published")
EITHER_VERDICT = " or ".join(VERDICTS)
_NOTABLE_UNTRACKED_FRACTION = 0.1


def untracked_s(key: Key, recorded: Intervals, source: str, sought: str) -> float:
    """How much of a recording lies before or after the tracking. A large share is also logged as a warning."""
    first_s, last_s = (Flight & key).fetch1("first_frame_s", "last_frame_s")
    outside_s = (recorded - Intervals(first_s, last_s)).total_s
    if outside_s > _NOTABLE_UNTRACKED_FRACTION * recorded.total_s:
        log.warning(
            f"{key['subject_id']}/{key['session_id']}: {outside_s:.0f} of {recorded.total_s:.0f} s of {source} lie "
            f"outside the tracking ({first_s:.6g} to {last_s:.6g} s) and are not searched for {sought}. If the "
            "animal rested then, extend the tracking with frames that have no position."
        )
    return outside_s


@schema
class ReplayMethod(Lookup):
    """The two ways to find replay."""

    definition = """
    method : varchar(16)  # sequence: the order of spikes in bursts; decoded: continuous decoding of all rest
    """
    contents = [(name,) for name in get_args(Method)]


@schema
class Replay(Step):
    """Replay at rest, from spike sequences and from continuous decoding (Forli et al. 2025)."""

    definition = """
    -> PathField
    -> PathDecoding
    ---
    n_candidates : int32          # over all paths and methods
    n_significant : int32         # of them, those that pass the calibrated test on their best path
    n_published : int32           # those that meet the paper's rule on their best path
    searched_s : float64          # rest in which spikes were recorded
    searched_spans_s : <array@main>  # its starts and stops
    untracked_s : float64         # spike recording from before or after the tracking, which is not searched
    reason = null : varchar(255)  # why nothing was searched
    """
    Params = ReplayParams
    cost = 35

    class Path(Part):
        """The search of one path by one method."""

        definition = """
        -> master
        -> ReplayMethod
        -> FlightPath.Path
        ---
        n_candidates : int32          # candidates
        n_tested : int32              # of them, those with a p-value
        n_significant : int32         # those that pass the calibrated test
        n_published : int32           # those that meet the paper's rule
        reason = null : varchar(255)  # why the path was not searched
        """

    class Event(Part):
        """A candidate on one path by one method. The replays are the rows with `is_best` and a verdict."""

        definition = """
        -> master
        replay_id : int32                       # counts the candidates of all paths and methods in time order
        ---
        -> master.Path
        start_s : float64                       # start; of a significant decoded replay, the first spike on its line
        stop_s : float64                        # end; of a significant decoded replay, the last spike on its line
        time_s : float64                        # the middle
        duration_s : float64                    # from start to end
        direction = null : enum('forward', 'reverse')  # NULL if it has no order at all
        speed_mps = null : float64              # along the path; of a significant decoded replay, that of its line
        n_active_cells : int32                  # place cells that fire in the candidate
        active_fraction : float64               # their share of the path's place cells
        p_value = null : float64                # against permuted cell identities
        order_z = null : float64                # the tested statistic, in SDs of those permutations
        is_significant : bool                   # p_value is at most alpha
        published_p_value = null : float64      # by the paper's shuffles; decoded: the largest of the four below
        meets_published : bool                  # passes the paper's shuffles and score limits
        is_best : bool                          # passes a verdict, and overlaps no stronger event of its method
        reason = null : varchar(255)            # why p_value is NULL
        rank_correlation = null : float64       # sequence: Kendall's tau of first spikes against field order
        order_correlation = null : float64      # sequence: the same over all spikes, weighted; p_value tests this
        line_log_ratio = null : float64         # decoded: a moving over a standing position; p_value tests this
        core_start_s = null : float64           # decoded: start of the trimmed core that is scored
        core_stop_s = null : float64            # decoded: its end
        published_duration_s = null : float64   # decoded: the core and the confident windows around it
        weighted_correlation = null : float64   # decoded: of time and peak position, weighted by peak probability
        replay_score = null : float64           # decoded: mean probability near the fitted line
        posterior_spread = null : float64       # decoded: mean spread about the peak, as a share of the path
        coverage_fraction = null : float64      # decoded: share of the path that the fitted line covers
        correlation_position_p = null : float64 # decoded: against rotated positions; NULL if a score limit fails
        correlation_time_p = null : float64     # decoded: against permuted time steps
        score_position_p = null : float64       # decoded: the replay score against rotated positions
        score_time_p = null : float64           # decoded: the replay score against permuted time steps
        """

    class Posterior(Part):
        """The decoded position around a candidate that passes either verdict."""

        definition = """
        -> master.Event
        ---
        first_window_s : float64  # centre of the first window
        step_s : float64          # from one window to the next
        posterior : <blob>        # windows x position bins; NaN in a window without spikes
        """

    def make(self, key: Key) -> None:
        params = self.params(key, ReplayParams)
        spikes = (Ensemble & key).spikes()
        rest = (Flight & key).rest().padded(-params.margin_s) & spikes.valid
        fields, decoding = PathField & key, PathDecoding & key
        templates = [
            candidates.Template(
                row.path_id, row.length_m, fields.fields(row.path_id), decoding.decoder(row.path_id, spikes)
            )
            for row in (FlightPath.Path & (PathDecoding.Path & key).proj()).frame("length_m").itertuples()
        ]
        searches = [
            candidates.search_path(method, path, spikes, rest, params, self.rng(key, method, path.path_id))
            for method in dict.fromkeys(params.methods)
            for path in templates
        ]
        events = candidates.combine([found for _, found in searches])

        reasons = [counts["reason"] for counts, _ in searches] or [decoding.fetch1("reason")]
        summary = {
            "n_candidates": len(events),
            "n_significant": (events.is_best & events.is_significant).sum(),
            "n_published": (events.is_best & events.meets_published).sum(),
            "searched_s": rest.total_s,
            "searched_spans_s": np.array([rest.start_s, rest.stop_s]),
            "untracked_s": untracked_s(key, spikes.valid, "spikes", "replay"),
            "reason": reasons[0] if all(reasons) else None,
        }
        posteriors = candidates.posteriors(events, templates, params)
        self.store(key, summary, Path=[counts for counts, _ in searches], Event=events, Posterior=posteriors)

    def searched(self) -> Intervals:
        """The time in which replays were sought."""
        return Intervals(*self.fetch1("searched_spans_s").load())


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

    def make(self, key: Key) -> None:
        params = self.params(key, ReplayContextParams)
        replays = (Replay.Event & key & EITHER_VERDICT).frame("time_s", "path_id", "direction")
        flights, rest = _all_flights(key), (Flight & key).rest()
        points_m = (FlightPath.Path & key).frame("points_m").set_index("path_id").points_m.to_dict()
        position_m = context.resting_position_m((Flight & key).track(), rest, replays.time_s.to_numpy(float))
        events = context.place_in_context(replays, flights, points_m, position_m, params)

        searched = (Replay & key).searched()
        near = Intervals(flights.start_s, flights.stop_s).padded(params.near_flight_s)
        summary = {
            "near_flight_rest_s": (searched & near).total_s,
            "long_rest_s": (searched - near).total_s,
            "reason": None
            if len(events)
            else (Replay & key).fetch1("reason") or "no candidate passes a verdict",
        }
        self.store(key, summary, Event=events)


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
