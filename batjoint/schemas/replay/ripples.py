"""Sharp-wave ripples, and the replays and spikes around them."""

import numpy as np

from batjoint.analysis.replay import ripple_coupling, ripple_profile, ripples
from batjoint.analysis.replay.ripple_coupling import RippleFiringParams, RippleReplayParams
from batjoint.analysis.replay.ripples import RippleParams
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.replay.events import EITHER_VERDICT, VERDICTS, Replay, untracked_s
from batjoint.schemas.signals.recordings import Lfp
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.schemas.units.ensemble import Ensemble
from batjoint.timeseries import Floats, Intervals


@schema
class Ripple(Step):
    """Sharp-wave ripples outside flight (Forli et al. 2025, LFP processing)."""

    definition = """
    -> Flight
    ---
    n_candidates : int32               # peaks of ripple power, merged across channels
    n_ripples : int32                  # of them, those that pass the depth-profile check
    searched_s : float64               # rest in which the LFP was searched
    untracked_s = null : float64       # LFP from before or after the tracking, which is not searched
    lfp_stream = null : varchar(255)   # the stream that was searched
    channels = null : <blob>           # its channels that were searched, counted from 0
    is_profile_reliable = null : bool  # the profile check spares real ripples; if not, clear peaks skip it
    is_rereferenced = null : bool      # the mean across channels was taken out for that check
    chance_correlation = null : float64  # what moments without a peak seldom exceed, and a faint peak must
    profile_uv = null : <array@main>   # the mean candidate, samples x searched channels
    searched_spans_s : <array@main>    # starts and stops of the searched time
    reason = null : varchar(255)       # why nothing was searched
    """
    Params = RippleParams
    needs = (Lfp,)
    cost = 33

    class Event(Part):
        """One ripple."""

        definition = """
        -> master
        ripple_id : int32              # counts ripples in time order
        ---
        time_s : float64               # peak of ripple power
        channel : int32                # where that peak is highest, counted from 0
        power_z : float64              # its height, in SDs of that channel's power at rest
        power_ratio : float64          # its height over that channel's median power
        width_s : float64              # its width at half prominence
        n_peak_channels : int32        # channels with a peak at about this time
        profile_correlation : float64  # of the unfiltered signal with the mean event
        is_strong : bool               # passes the stricter limits on power and correlation
        """

    def make(self, key: Key) -> None:
        params = self.params(key, RippleParams)
        signals, rest = (Lfp & key).signals(), (Flight & key).rest()
        stream, reason = ripples.choose_stream(signals, rest, params)
        channels = ripples.choose_channels(signals[stream], rest, params) if stream else np.empty(0)
        if not stream or not len(channels):
            nothing = {
                "n_candidates": 0,
                "n_ripples": 0,
                "searched_s": 0.0,
                "searched_spans_s": np.empty((2, 0)),
            }
            self.store(key, nothing | {"reason": reason or "every channel of the LFP is flat"})
            return

        lfp = signals[stream]
        within = ripples.searchable(lfp, rest, params)
        peaks = ripples.find_power_peaks(lfp, channels, within, params)
        candidates = ripples.merge_peaks(peaks, params.min_distance_s)
        profile = ripple_profile.depth_profile(lfp, channels, candidates, within, params)
        events = ripple_profile.keep_typical(candidates, profile, params)

        summary = {
            "n_candidates": len(candidates),
            "n_ripples": len(events),
            "searched_s": within.total_s,
            "untracked_s": untracked_s(key, lfp.valid, "LFP", "ripples"),
            "lfp_stream": stream,
            "channels": channels,
            "is_profile_reliable": profile.is_reliable,
            "is_rereferenced": profile.is_rereferenced,
            "chance_correlation": profile.chance_correlation,
            "profile_uv": profile.mean_uv,
            "searched_spans_s": np.array([within.start_s, within.stop_s]),
        }
        self.store(key, summary, Event=events)

    def times(self, strong_only: bool = False) -> Floats:
        """The sorted ripple times of one session."""
        events = Ripple.Event & self.fetch1("KEY") & ("is_strong" if strong_only else {})
        return events.frame("time_s").time_s.to_numpy(float)

    def searched(self) -> Intervals:
        """The time in which ripples were sought. Outside it, no ripple does not mean that there was none."""
        return Intervals(*self.fetch1("searched_spans_s").load())


@schema
class RippleReplay(Step):
    """The timing of ripples around replays (Forli et al. 2025, Figure 1g)."""

    definition = """
    -> Ripple
    -> Replay
    ---
    searched_s : float64          # time searched for both ripples and replays
    reason = null : varchar(255)  # why one of them was not searched for
    """
    Params = RippleReplayParams

    class Event(Part):
        """A candidate that passes either verdict, in the time that was searched for ripples."""

        definition = """
        -> master
        -> Replay.Event
        ---
        n_ripples : int32              # ripples that peak in it or next to it
        ripple_lag_s = null : float64  # from its middle to the nearest ripple; negative if that came first
        """

    class Correlogram(Part):
        """All replays of one method and verdict, each on its best path."""

        definition = """
        -> master
        -> ReplayMethod
        verdict : enum('is_significant', 'meets_published')  # which replays are taken
        ---
        n_replays : int32                      # replays
        with_ripple_fraction = null : float64  # share of them with a ripple
        chance_fraction = null : float64       # the same when the ripples are moved
        peak_lag_s = null : float64            # where the correlogram peaks
        p_value = null : float64               # of that share against the moved ripples
        is_significant : bool                  # p_value is at most alpha
        lag_s : <blob>                         # bin centres, from the middle of a replay
        ripple_rate_hz : <blob>                # ripples per searched second in each bin
        reason = null : varchar(255)           # why there is no test
        """

    def make(self, key: Key) -> None:
        params = self.params(key, RippleReplayParams)
        ripple_s, within = (Ripple & key).times(), (Ripple & key).searched() & (Replay & key).searched()
        columns = ("method", "start_s", "stop_s", "time_s", "is_best", *VERDICTS)
        replays = (Replay.Event & key & EITHER_VERDICT).frame(*columns)
        replays = replays[within.contains(replays.time_s)]

        correlograms = []
        for method in dict.fromkeys((Replay.Path & key).frame().method):
            for verdict in VERDICTS:
                chosen = replays[(replays.method == method) & replays.is_best & replays[verdict]]
                row = ripple_coupling.coincidence(
                    chosen, ripple_s, within, params, self.rng(key, method, verdict)
                )
                correlograms.append(row | {"method": method, "verdict": verdict})

        reason = (Ripple & key).fetch1("reason") or (Replay & key).fetch1("reason")
        events = ripple_coupling.ripples_of_replays(replays, ripple_s, params)
        self.store(
            key, {"searched_s": within.total_s, "reason": reason}, Event=events, Correlogram=correlograms
        )


@schema
class RippleFiring(Step):
    """Population firing around ripples (Forli et al. 2025, Extended Data Figure 3)."""

    definition = """
    -> Ripple
    -> Ensemble
    ---
    n_ripples : int32                # ripples in the average
    rest_rate_hz = null : float64    # mean rate per unit over the searched rest
    ripple_rate_hz = null : float64  # mean rate per unit in the bin centred on a ripple
    reason = null : varchar(255)     # why there is no average
    """
    Params = RippleFiringParams

    class Bin(Part):
        """The population at one lag from a ripple."""

        definition = """
        -> master
        bin_id : int32            # counts bins from the earliest
        ---
        lag_s : float64           # centre of the bin
        rate_hz = null : float64  # mean rate per unit; time outside the searched rest does not count
        """

    class Cell(Part):
        """One unit in ripples."""

        definition = """
        -> master
        -> Unit
        ---
        ripple_rate_hz : float64  # in the bin centred on a ripple
        rest_rate_hz : float64    # over the searched rest
        """

    def make(self, key: Key) -> None:
        params = self.params(key, RippleFiringParams)
        spikes = (Ensemble & key).spikes()
        within = (Ripple & key).searched() & spikes.valid
        ripple_s = (Ripple & key).times(params.strong_only)
        ripple_s = ripple_s[within.contains(ripple_s)]
        if not len(ripple_s) or not len(spikes):
            kind = "strong ripple" if params.strong_only else "ripple"
            reason = f"no {kind} while spikes were recorded" if len(spikes) else "the ensemble has no units"
            self.store(key, {"n_ripples": 0, "reason": (Ripple & key).fetch1("reason") or reason})
            return

        bins, cells = ripple_coupling.firing_around(spikes, ripple_s, within, params)
        rates = cells[["rest_rate_hz", "ripple_rate_hz"]].mean().to_dict()
        self.store(key, {"n_ripples": len(ripple_s)} | rates, Bin=bins, Cell=cells)
