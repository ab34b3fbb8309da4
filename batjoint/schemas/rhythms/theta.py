"""Bouts of theta."""

import pandas as pd

from batjoint.analysis.rhythms import theta
from batjoint.analysis.rhythms.theta import ThetaBoutParams
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.rhythms.activity import flight_ids_of
from batjoint.schemas.rhythms.lfp_cycles import LfpCycle
from batjoint.schemas.sessions import ExcludedInterval
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.timeseries import Intervals


@schema
class ThetaBout(Step):
    """Bouts of theta, and the flights that have it (Forli et al. 2025)."""

    definition = """
    -> LfpCycle
    ---
    n_bouts : int32                         # theta bouts
    searched_s : float64                    # time in which they were sought
    flight_time_s = null : float64          # the part of the searched time that was in flight
    bout_time_s : float64                   # the total duration of the bouts
    bout_theta_fraction = null : float64    # share of the LFP's power in theta during bouts
    flight_theta_fraction = null : float64  # the same during flight
    rest_delta_ratio = null : float64       # delta power at rest over that in flight
    reason = null : varchar(255)            # why nothing was searched
    """
    Params = ThetaBoutParams
    version = 2
    uses = (Flight, ExcludedInterval)

    class Event(Part):
        """One bout."""

        definition = """
        -> master
        theta_bout_id : int32             # counts bouts in time order
        ---
        start_s : float64                 # start
        stop_s : float64                  # end
        peak_ratio : float64              # highest ratio of theta to delta
        flight_fraction = null : float64  # share of it in flight; NULL without tracking
        """

    class Takeoff(Part):
        """Theta in one flight."""

        definition = """
        -> master
        -> Flight.Event
        ---
        median_ratio = null : float64      # of theta to delta during the flight
        theta_gain = null : float64        # theta power after take-off over that before
        detectable_gain = null : float64   # the gain that would be significant 80% of the time
        rank_sum_p_value = null : float64  # the paper's test, which takes every sample as independent
        p_value = null : float64           # of the gain among those at moments away from take-offs
        is_significant = null : bool       # theta rises at take-off
        meets_published = null : bool      # a significant rank-sum rise and a high median ratio
        reason = null : varchar(255)       # why a test is missing
        """

    def make(self, key: Key) -> None:
        params, trace = self.params(key, ThetaBoutParams), (LfpCycle & key).trace()
        if trace is None:
            empty = {"n_bouts": 0, "searched_s": 0.0, "bout_time_s": 0.0}
            return self.store(key, empty | {"reason": "no channel of the LFP is usable"})
        allowed = trace.valid - (ExcludedInterval & key).intervals()
        power = theta.theta_power(trace, params)
        events = theta.find_bouts(power, allowed, params)
        bouts = Intervals(events.start_s, events.stop_s)
        row = {"n_bouts": len(bouts), "searched_s": allowed.total_s, "bout_time_s": bouts.total_s}
        row["bout_theta_fraction"] = theta.theta_fraction(trace, bouts, params)

        takeoffs = pd.DataFrame()
        if moving := Flight & key:
            flights = moving.intervals()
            takeoffs = theta.judge_flights(power, flights, allowed, params).assign(
                flight_id=flight_ids_of(key)
            )
            events["flight_fraction"] = (
                flights.elapsed(bouts.stop_s) - flights.elapsed(bouts.start_s)
            ) / bouts.durations_s
            row["flight_time_s"] = (flights & allowed).total_s
            row["flight_theta_fraction"] = theta.theta_fraction(trace, flights, params)
            row["rest_delta_ratio"] = power.mean_delta(moving.rest()) / power.mean_delta(flights)
        self.store(key, row, Event=events, Takeoff=takeoffs)
