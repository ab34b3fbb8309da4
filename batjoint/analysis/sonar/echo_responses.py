"""Cell classes from the spread of spike latencies (Kothari et al. 2018, Classification of neurons)."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy
from pydantic import Field

from batjoint.analysis.signals.correlograms import correlogram
from batjoint.analysis.stats.gaussian_fit import fit_gaussian
from batjoint.specs.base import Params
from batjoint.timeseries import Floats, Intervals

_BIN_S = 0.0005
_FLANK_S = 0.015  # of baseline on either side of the latencies searched
_AT_CALL_S = 0.002  # a peak this soon after a call's onset cannot be an answer to its echo
_ECHO_PREFERENCE = 2.0  # in log likelihood: a cell tuned to one range is nearly as well locked to the call


class EchoResponseParams(Params):
    """Cell classes. The paper gives no thresholds; these are ours."""

    max_latency_s: float = Field(0.040, ge=0.005, le=0.5)
    """The longest latency after an echo, and the longest lead before a call."""
    max_spread_s: float = Field(0.008, gt=0, le=1)
    """Spikes are locked to an event only if the standard deviation of their latencies is below this."""
    min_log_likelihood: float = Field(12.0, gt=0, le=1e6)
    """A peak in the latency histogram must improve on a flat one by this much, in Poisson log likelihood."""
    min_peak_ratio: float = Field(2.0, ge=1, le=1e6)
    """The peak must be at least this many times the histogram's baseline."""
    burst_interval_s: float = Field(0.004, ge=0, le=1)
    """A spike this soon after another is left out, so that a burst counts once, at its start."""
    min_spikes: int = Field(20, ge=1, le=10_000_000)
    """A cell with fewer spikes around the calls stays unclassified."""
    min_echoes: int = Field(30, ge=1, le=10_000_000)
    """With fewer calls that have an echo in the beam, no cell is classified."""
    later_echo_alpha: float = Field(0.002, gt=0, lt=1)
    """The level at which a cell is flagged for answering second and later echoes."""


@dataclass(frozen=True, eq=False)
class SonarEvents:
    """Sorted times that spikes may be locked to, all within `valid`."""

    call_s: Floats
    first_echo_s: Floats
    later_echo_s: Floats
    valid: Intervals

    @classmethod
    def of(
        cls, calls: pd.DataFrame, echoes: pd.DataFrame, within: Intervals, params: EchoResponseParams
    ) -> Self:
        """From the calls `within`, by their `time_s`, and their echoes (`arrival_s`, `arrival_order`)."""
        calls, echoes = (table[within.contains(table.time_s)] for table in (calls, echoes))
        call_s, arrival_s = calls.time_s.to_numpy(float), echoes.arrival_s.to_numpy(float)
        is_first = echoes.arrival_order.to_numpy() == 1
        reach_s = 2 * params.max_latency_s + _FLANK_S
        near = Intervals(call_s - reach_s, call_s + reach_s)
        return cls(call_s, np.sort(arrival_s[is_first]), np.sort(arrival_s[~is_first]), near & within)


@dataclass(frozen=True)
class Lock:
    """The peak of a latency histogram."""

    latency_s: float = np.nan
    spread_s: float = np.nan
    background_hz: float = np.nan
    score: float = -np.inf  # log likelihood against the cell's mean rate, so comparable between events

    def __bool__(self) -> bool:
        return bool(np.isfinite(self.score))

    def windows(self, event_s: Floats) -> Intervals:
        return Intervals(
            event_s + self.latency_s - 3 * self.spread_s - 0.001,
            event_s + self.latency_s + 3 * self.spread_s + 0.001,
        )


def classify(spike_s: Floats, events: SonarEvents, params: EchoResponseParams) -> dict[str, Any]:
    """One cell's class, with its latencies to the first echo, the previous call and the next call.

    The event that explains the spikes best is taken first. Its response windows are then cut out of the
    recording, and the other kind of event is tested on the rest: in a steady train of calls, an answer to
    one echo also comes a fixed time before the next call, and would otherwise count twice.
    """
    spike_s = spike_s[events.valid.contains(spike_s)]
    row: dict[str, Any] = {"n_spikes": len(spike_s), "cell_class": "unclassified"}
    if len(spike_s) < params.min_spikes:
        return row | {"reason": f"{len(spike_s)} spikes around calls; min_spikes is {params.min_spikes}"}
    spike_s = spike_s[np.diff(spike_s, prepend=-np.inf) > params.burst_interval_s]
    mean_hz = len(spike_s) / events.valid.total_s
    after, before = (0.0, params.max_latency_s), (-params.max_latency_s, _AT_CALL_S)

    def lock(event_s: Floats, latencies_s: tuple[float, float], without: Intervals | None = None) -> Lock:
        usable = events.valid - without if without else events.valid
        return find_lock(spike_s, event_s, usable, latencies_s, mean_hz, params)

    echo, previous, coming = (
        lock(events.first_echo_s, after),
        lock(events.call_s, after),
        lock(events.call_s, before),
    )
    if coming.score > max(echo.score + _ECHO_PREFERENCE, previous.score - _ECHO_PREFERENCE):
        explained = coming.windows(events.call_s)
        echo, previous = lock(events.first_echo_s, after, explained), lock(events.call_s, after, explained)
    elif echo.score + _ECHO_PREFERENCE > previous.score:
        coming = lock(events.call_s, before, echo.windows(np.r_[events.first_echo_s, events.later_echo_s]))
    is_sensory = echo.score + _ECHO_PREFERENCE > previous.score
    if is_sensory:
        p_later = later_echo_p(spike_s, events, echo, params)
        row |= {
            "cell_class": "sensorimotor" if coming else "sensory",
            "background_rate_hz": echo.background_hz,
            "answers_later_echoes": bool(p_later < params.later_echo_alpha),
        }
    elif coming or previous:
        row["cell_class"] = "vocal_premotor"
    for name, found in (("echo", echo), ("previous_call", previous), ("next_call", coming)):
        row |= {f"{name}_latency_s": found.latency_s, f"{name}_spread_s": found.spread_s}
    return row


def latency_histogram(
    spike_s: Floats, event_s: Floats, usable: Intervals, span_s: tuple[float, float]
) -> tuple[Floats, Floats, Floats]:
    """Lags, the spikes at each lag from an event, and the usable seconds in which they were counted."""
    reach_s = max(-span_s[0], span_s[1])

    def pairs(target_s: Floats) -> tuple[Floats, Floats]:
        return correlogram(event_s, target_s, bin_s=_BIN_S, max_lag_s=reach_s)

    lag_s, counts = pairs(spike_s[usable.contains(spike_s)])
    opened = pairs(usable.start_s)[1] - pairs(usable.stop_s)[1]
    n_events = usable.contains(event_s + lag_s[0] - _BIN_S / 2).sum() + np.cumsum(opened) - opened / 2
    inside = (lag_s >= span_s[0]) & (lag_s <= span_s[1])
    return lag_s[inside], counts[inside], np.maximum(n_events[inside], 0) * _BIN_S


def find_lock(
    spike_s: Floats,
    event_s: Floats,
    usable: Intervals,
    latencies_s: tuple[float, float],
    mean_hz: float,
    params: EchoResponseParams,
) -> Lock:
    """The peak among `latencies_s`, or an empty `Lock` if it is weak or broad."""
    span_s = (latencies_s[0] - _FLANK_S, latencies_s[1] + _FLANK_S)
    lag_s, counts, seconds = latency_histogram(spike_s, event_s, usable, span_s)
    seen = seconds > 0.05 * seconds.max()
    lag_s, counts, seconds = lag_s[seen], counts[seen], seconds[seen]
    if counts.sum() < params.min_spikes / 2:
        return Lock()
    fit = fit_gaussian(lag_s, counts / seconds, seconds, centres=latencies_s)
    if not fit.sigma <= params.max_spread_s or min(abs(fit.centre - end) for end in latencies_s) < 1e-6:
        return Lock()  # broad, or the slope of a peak that lies outside
    bump_hz = fit.bump(lag_s)
    away = np.abs(lag_s - fit.centre) > 2.5 * fit.sigma
    baseline_hz = (counts[away].sum() + 0.5) / max(seconds[away].sum(), _BIN_S)

    def likelihood(rate_hz: Floats | float) -> float:
        return float(np.sum(scipy.special.xlogy(counts, rate_hz) - rate_hz * seconds))

    gain = likelihood(baseline_hz + bump_hz) - likelihood(counts.sum() / seconds.sum())
    if gain < params.min_log_likelihood or fit.height < (params.min_peak_ratio - 1) * baseline_hz:
        return Lock()
    score = likelihood(mean_hz + bump_hz) - likelihood(mean_hz)
    return Lock(fit.centre, fit.sigma, baseline_hz, score)


def later_echo_p(spike_s: Floats, events: SonarEvents, echo: Lock, params: EchoResponseParams) -> float:
    """Whether a cell fires more when a later echo's response is due than at the same lag without one.

    Calls are compared lag by lag after the first echo (a Mantel-Haenszel test), so that a long tail of
    the first response is not mistaken for a second one.
    """
    step_s = 0.001
    edges_s = echo.latency_s + echo.spread_s + np.arange(0, params.max_latency_s, step_s)
    at_s = events.first_echo_s[:, None] + edges_s
    due_s = events.later_echo_s + echo.latency_s
    half_s = max(1.5 * echo.spread_s, step_s)
    # The next first echo's response ends the comparison.
    next_s = np.r_[events.first_echo_s[1:], np.inf] + echo.latency_s - 3 * echo.spread_s
    usable = at_s[:, 1:] < next_s[:, None]
    is_due = Intervals(due_s - half_s, due_s + half_s).contains(at_s[:, 1:] - step_s / 2) & usable
    counts = np.diff(np.searchsorted(spike_s, at_s), axis=1) * usable
    expected = counts.sum(axis=0) @ (is_due.sum(axis=0) / np.maximum(usable.sum(axis=0), 1))
    observed, total = counts[is_due].sum(), counts[:, is_due.any(axis=0)].sum()
    return float(scipy.special.bdtrc(observed - 1, total, min(expected / total, 1))) if observed else 1.0
