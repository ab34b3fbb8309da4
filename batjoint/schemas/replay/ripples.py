"""Sharp-wave ripples."""

import numpy as np

from batjoint.analysis.replay.ripple_parameters import RippleParams
from batjoint.analysis.replay.ripples import find_ripples
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.replay.untracked_time import untracked_s
from batjoint.schemas.signals.recordings import Lfp
from batjoint.schemas.step import Key, Part, Step, schema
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
        signals = (Lfp & key).joined(params.stream)
        found = find_ripples(signals, (Flight & key).rest(), params=params)

        summary = {
            "n_candidates": found.n_candidates,
            "n_ripples": len(found.events),
            "searched_s": found.searched.total_s,
            "searched_spans_s": np.array([found.searched.start_s, found.searched.stop_s]),
            "reason": found.reason,
        }
        if found.stream and found.profile:
            summary |= {
                "untracked_s": untracked_s(key, signals[found.stream].valid, "LFP", "ripples"),
                "lfp_stream": found.stream,
                "channels": found.channels,
                "is_profile_reliable": found.profile.is_reliable,
                "is_rereferenced": found.profile.is_rereferenced,
                "chance_correlation": found.profile.chance_correlation,
                "profile_uv": found.profile.mean_uv,
            }
        self.store(key, summary, Event=found.events)

    def times(self, strong_only: bool = False) -> Floats:
        """The sorted ripple times of one session."""
        events = Ripple.Event & self.fetch1("KEY") & ("is_strong" if strong_only else {})
        return events.frame("time_s").time_s.to_numpy(float)

    def searched(self) -> Intervals:
        """The time in which ripples were sought. Outside it, no ripple does not mean that there was none."""
        return Intervals(*self.fetch1("searched_spans_s").load())
