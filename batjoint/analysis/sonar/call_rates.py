"""Call rate in flight, at rest and around events (Forli et al. 2025, Extended Data Figures 2 and 12)."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from batjoint.analysis.stats.limits import MAX_VALUES, check_size
from batjoint.specs.base import Params
from batjoint.timeseries import Floats, Intervals


class CallRateParams(Params):
    """Call rate around take-off, landing, turns and replays."""

    max_lag_s: float = Field(2.0, gt=0, le=60)
    """How far the rate is followed before and after each event."""
    bin_s: float = Field(0.1, ge=0.005, le=60)
    """The width of a time bin. One bin is centred on the event."""
    n_phase_bins: int = Field(20, ge=1, le=10_000)
    """The number of bins from take-off to landing."""
    replay_verdict: Literal["is_significant", "meets_published"] = "is_significant"
    """Which replay candidates count as replays."""
    n_rest_times: int = Field(2000, ge=1, le=100_000)
    """The number of random moments at rest."""


def rate_hz(call_s: Floats, during: Intervals) -> float:
    return during.contains(call_s).sum() / during.total_s if during.total_s else np.nan


def binned_rate_hz(call_s: Floats, edges_s: Floats, recorded: Intervals) -> Floats:
    """Calls per recorded second between the edges (events x bins + 1), pooled over events."""
    counts = np.diff(np.searchsorted(call_s[recorded.contains(call_s)], edges_s), axis=1).sum(axis=0)
    seconds = np.diff(recorded.elapsed(edges_s), axis=1).sum(axis=0)
    return counts / np.where(seconds > 1e-9, seconds, np.nan)


def around(call_s: Floats, event_s: Floats, recorded: Intervals, params: CallRateParams) -> dict[str, Any]:
    """The mean rate around the events that fall in recorded time, as a table row."""
    half = round(params.max_lag_s / params.bin_s)
    event_s = event_s[recorded.contains(event_s)]
    check_size(
        2.0 * half * len(event_s),
        "bins around events",
        "Raise call_rate.bin_s, or lower its max_lag_s or n_rest_times",
        MAX_VALUES / 8,
    )
    rates = binned_rate_hz(
        call_s, event_s[:, None] + np.arange(-half - 0.5, half + 1) * params.bin_s, recorded
    )
    lags_s = np.arange(-half, half + 1) * params.bin_s
    return {"n_events": len(event_s), "event_rate_hz": rates[half], "lags_s": lags_s, "rates_hz": rates}


def along(
    call_s: Floats, start_s: Floats, stop_s: Floats, recorded: Intervals, params: CallRateParams
) -> dict[str, Any]:
    """The mean rate in equal parts of the time from take-off to landing, as a table row."""
    check_size(
        len(start_s) * params.n_phase_bins,
        "bins along flights",
        "Lower call_rate.n_phase_bins",
        MAX_VALUES / 8,
    )
    edges_s = np.linspace(start_s, stop_s, params.n_phase_bins + 1, axis=1)
    n_flights = np.count_nonzero(recorded.elapsed(stop_s) > recorded.elapsed(start_s))
    return {"n_recorded_flights": n_flights, "rates_hz": binned_rate_hz(call_s, edges_s, recorded)}


def random_times(during: Intervals, n: int, rng: np.random.Generator) -> Floats:
    """Times drawn evenly from the intervals."""
    if not during.total_s:
        return np.empty(0)
    chosen = rng.choice(len(during), n, p=during.durations_s / during.total_s)
    return np.sort(rng.uniform(during.start_s[chosen], during.stop_s[chosen]))
