"""Replay of flight paths at rest."""

from typing import get_args

import numpy as np
import pandas as pd

from batjoint.analysis.replay.events import find_replay
from batjoint.analysis.replay.parameters import Method, ReplayParams
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.behaviour.paths import FlightPath
from batjoint.schemas.place.path_decoding import PathDecoding
from batjoint.schemas.place.path_fields import PathField
from batjoint.schemas.replay.untracked_time import untracked_s
from batjoint.schemas.step import Key, Lookup, Part, Step, schema
from batjoint.schemas.units.ensemble import Ensemble
from batjoint.timeseries import Intervals

VERDICTS = ("is_significant", "meets_published")
EITHER_VERDICT = " or ".join(VERDICTS)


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
    n_expected_false = null : float64  # of n_significant, as many as this would pass if no candidate had any order
    chance_p_value = null : float64  # the least in Replay.Chance, times the number of methods
    exceeds_chance = null : bool  # that is at most alpha
    """
    Params = ReplayParams
    cost = 40
    version = 2

    class Chance(Part):
        """The day's replays by one method, beside chance. A method that searched no path has no row."""

        definition = """
        -> master
        -> ReplayMethod
        ---
        n_paths : int32               # paths searched, for which p_value of Replay.Event is corrected
        n_replays : int32             # candidates with is_best and is_significant
        n_expected_false : float64    # as many as this would pass if no candidate had any order
        chance_p_value : float64      # of the number that pass, against days with the cells' identities permuted
        exceeds_chance : bool         # that is at most alpha
        detectable_n_replays : int32  # clear replays with which the day would exceed chance 80% of the time
        """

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
        n_expected_false = null : float64  # as many as this would pass the calibrated test if none had any order
        """

    class Event(Part):
        """A candidate on one path by one method. The replays are the rows with `is_best` and a verdict."""

        definition = """
        -> master
        replay_id : int32                       # counts the candidates of all paths and methods in time order
        ---
        -> master.Path
        start_s : float64                       # start; of a replay, that of the steady run that fits its spikes
        stop_s : float64                        # end; of a replay, that of this run
        time_s : float64                        # the middle
        duration_s : float64                    # from start to end
        direction = null : enum('forward', 'reverse')  # NULL if it has no order at all
        speed_mps = null : float64              # along the path; of a replay, that of this run
        n_active_cells : int32                  # place cells that fire in the candidate
        active_fraction : float64               # their share of the path's place cells
        p_value = null : float64                # path_p_value, corrected for the paths searched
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
        published_duration_s = null : float64   # from published_start_s to published_stop_s
        weighted_correlation = null : float64   # decoded: of time and peak position, weighted by peak probability
        replay_score = null : float64           # decoded: mean probability near the fitted line
        posterior_spread = null : float64       # decoded: mean spread about the peak, as a share of the path
        coverage_fraction = null : float64      # decoded: share of the path that the fitted line covers
        correlation_position_p = null : float64 # decoded: against rotated positions; NULL if a score limit fails
        correlation_time_p = null : float64     # decoded: against permuted time steps
        score_position_p = null : float64       # decoded: the replay score against rotated positions
        score_time_p = null : float64           # decoded: the replay score against permuted time steps
        path_p_value = null : float64  # against permuted cell identities, on this path alone
        q_value = null : float64  # expected share of false replays in a count that takes in this p_value
        chance_of_passing = null : float64  # that it would be significant if its cells had no order
        detectable_correlation = null : float64  # sequence: the order_correlation found 80% of the time, if any
        detectable_log_ratio = null : float64  # decoded: the line_log_ratio found 80% of the time
        published_start_s = null : float64  # start of the density event, or of the extended core
        published_stop_s = null : float64  # its end
        published_speed_mps = null : float64  # sequence: from first spikes; decoded: path over duration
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
        spikes, fields, decoding = (Ensemble & key).spikes(), PathField & key, PathDecoding & key
        paths = [
            path for path in (FlightPath & key).paths() if PathDecoding.Path & key & {"path_id": path.path_id}
        ]

        found = find_replay(
            spikes,
            paths,
            (Flight & key).rest(),
            fields={path.path_id: fields.fields(path.path_id) for path in paths},
            decoders={path.path_id: decoding.decoder(path.path_id, spikes) for path in paths},
            seed=self._seed(key),
            params=params,
        )

        events, reasons = (
            found.events,
            found.paths.reason if paths else pd.Series([decoding.fetch1("reason")]),
        )
        summary = {
            "n_candidates": len(events),
            "n_significant": (events.is_best & events.is_significant).sum(),
            "n_published": (events.is_best & events.meets_published).sum(),
            "searched_s": found.searched.total_s,
            "searched_spans_s": np.array([found.searched.start_s, found.searched.stop_s]),
            "untracked_s": untracked_s(key, spikes.valid, "spikes", "replay"),
            "reason": reasons[0] if reasons.notna().all() else None,
        }
        if len(chance := found.chance):
            p_value = min(chance.chance_p_value.min() * len(chance), 1)
            summary |= {"chance_p_value": p_value, "exceeds_chance": p_value <= params.alpha}
            summary["n_expected_false"] = chance.n_expected_false.sum()
        self.store(key, summary, Chance=chance, Path=found.paths, Event=events, Posterior=found.posteriors)

    def searched(self) -> Intervals:
        """The time in which replays were sought."""
        return Intervals(*self.fetch1("searched_spans_s").load())
