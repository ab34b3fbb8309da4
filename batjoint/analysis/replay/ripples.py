"""Sharp-wave ripples (Forli et al. 2025, LFP processing)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from batjoint.analysis.replay import ripple_peaks
from batjoint.analysis.replay.ripple_parameters import RippleParams
from batjoint.analysis.replay.ripple_profile import Profile, depth_profile, keep_typical
from batjoint.specs.keywords import with_keywords
from batjoint.timeseries import Intervals, Ints
from batjoint.timeseries.conversion import ALL_TIME, IntervalsLike, SignalLike, as_intervals, as_signals

_COLUMNS = [
    "ripple_id",
    "time_s",
    "channel",
    "power_z",
    "power_ratio",
    "width_s",
    "n_peak_channels",
    "profile_correlation",
    "is_strong",
]


@dataclass(frozen=True, eq=False)
class Ripples:
    """What `find_ripples` found."""

    events: pd.DataFrame  # a row for each ripple, as in `Ripple.Event`
    searched: Intervals
    reason: str | None = None  # why nothing was searched
    n_candidates: int = 0  # peaks of ripple power, before the check of the depth profile
    stream: str | None = None
    channels: Ints | None = None  # those searched, counted from 0
    profile: Profile | None = field(default=None, repr=False)


def find_ripples(
    lfp: SignalLike,
    rest: IntervalsLike | None = None,
    *,
    sample_rate_hz: float | None = None,
    params: RippleParams | Mapping[str, Any] | None = None,
    **keywords: Any,
) -> Ripples:
    """Sharp-wave ripples on one or many channels (Forli et al. 2025), as in the table `Ripple`.

    `lfp` is samples x channels in microvolts with `sample_rate_hz`, a pair `(time_s, samples)`, a `TsdFrame`, or a
    dict of these by stream. It may be a memory map. `rest`, (start, stop) pairs in seconds, is where to search; by
    default everywhere. Keywords are the parameters of the step `ripple`. Arrays do not tell where their channels lie,
    so all are searched unless `channels` names some.

    The result's `events` has a row for each ripple, with `time_s`, `channel`, `power_z` and the other columns of
    `Ripple.Event`. Its `reason` says why, if nothing could be searched.

    >>> time_s = np.arange(0, 20, 0.001)
    >>> lfp_uv = np.random.default_rng(0).normal(0, 10, len(time_s))
    >>> for peak_s in (4, 9, 15):  # 150 Hz on a sharp wave
    ...     lfp_uv += np.exp(-0.5 * ((time_s - peak_s) / 0.02) ** 2) * (40 * np.cos(2 * np.pi * 150 * time_s) - 150)
    >>> bj.find_ripples(lfp_uv, sample_rate_hz=1000).events.time_s.round(1).tolist()
    [4.0, 9.0, 15.0]
    """
    signals, params = as_signals(lfp, sample_rate_hz, "lfp"), with_keywords(RippleParams, params, keywords)
    rest = ALL_TIME if rest is None else as_intervals(rest, "rest")
    stream, reason = ripple_peaks.choose_stream(signals, rest, params)
    channels = np.empty(0) if stream is None else ripple_peaks.choose_channels(signals[stream], rest, params)
    if stream is None or not len(channels):
        nothing = pd.DataFrame(columns=_COLUMNS, dtype=float).astype({"is_strong": bool})
        return Ripples(nothing, Intervals(), reason or "every channel of the LFP is flat")

    signal = signals[stream]
    within = ripple_peaks.searchable(signal, rest, params)
    peaks = ripple_peaks.find_power_peaks(signal, channels, within, params)
    candidates = ripple_peaks.merge_peaks(peaks, params.min_distance_s)
    profile = depth_profile(signal, channels, candidates, within, params)
    events = keep_typical(candidates, profile, params)[_COLUMNS].reset_index(drop=True)
    return Ripples(events, within, None, len(candidates), stream, channels, profile)
