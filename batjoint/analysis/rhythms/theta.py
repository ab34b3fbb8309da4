"""Theta bouts, and whether theta rises at take-off (Forli et al. 2025, LFP processing)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy
from pydantic import Field

from batjoint.analysis.rhythms.lfp_trace import filtered
from batjoint.analysis.signals import spectra
from batjoint.analysis.signals.bands import Band
from batjoint.analysis.stats.hierarchy import POWER
from batjoint.analysis.stats.inference import permutation_p
from batjoint.analysis.stats.limits import MAX_VALUES, check_size
from batjoint.analysis.stats.smoothing import smooth
from batjoint.specs.base import Params
from batjoint.timeseries import Floats, Intervals, Signal

POWER_RATE_HZ = 100.0  # envelopes below 11 Hz need no more
_MIN_NULL_WINDOWS, _AMPLE_NULL_WINDOWS = 40, 400


class ThetaBoutParams(Params):
    """How theta is detected. The defaults are those of Forli et al. 2025."""

    theta_band_hz: Band = (4.0, 11.0)
    """The theta band."""
    delta_band_hz: Band = (1.0, 4.0)
    """The band with which theta is compared."""
    square_envelope: bool = False
    """Power is the Hilbert envelope, as the paper says. The authors' code squares it."""
    sigma_s: float = Field(0.4, ge=0, le=10)
    """The Gaussian that smooths both powers before their ratio is taken."""
    min_ratio: float = Field(3.0, gt=0, le=1e6)
    """In a bout, theta is more than this many times delta."""
    max_gap_s: float = Field(0.1, ge=0, le=60)
    """Bouts closer than this are joined."""
    min_duration_s: float = Field(1.0, gt=0, le=3600)
    """The shortest bout."""
    min_flight_ratio: float = Field(2.0, gt=0, le=1e6)
    """By the published rule, a flight with theta has a median ratio above this."""
    takeoff_window_s: float = Field(3.0, gt=0, le=600)
    """Theta power in this long after take-off is compared with that in as long before it."""
    alpha: float = Field(0.05, gt=0, lt=1)
    """The significance level."""


@dataclass(frozen=True, eq=False)
class ThetaPower:
    """Theta and delta power at about 100 Hz. Times skip where the LFP has gaps."""

    time_s: Floats
    step_s: float
    theta: Floats
    delta: Floats
    ratio: Floats  # of the smoothed powers
    valid: Intervals

    def mean_delta(self, intervals: Intervals) -> float:
        inside = intervals.contains(self.time_s)
        return float(self.delta[inside].mean()) if inside.any() else np.nan

    def rows(self, start_s: float, stop_s: float) -> slice:
        return slice(*np.searchsorted(self.time_s, [start_s, stop_s]))


def theta_power(trace: Signal, params: ThetaBoutParams) -> ThetaPower:
    stride = max(round(trace.rate_hz / POWER_RATE_HZ), 1)
    segments = [
        np.arange(*ends, stride) for ends in zip(trace.segment_rows, trace.segment_stops, strict=True)
    ]
    sigma = params.sigma_s * trace.rate_hz / stride
    raw, smoothed = [], []
    for band_hz in (params.theta_band_hz, params.delta_band_hz):
        power = filtered(trace, band_hz, envelope=True).read()[:, 0] ** (2 if params.square_envelope else 1)
        raw.append(power[np.concatenate(segments)])
        smoothed.append(np.concatenate([smooth(power[rows], sigma, edge="reflect") for rows in segments]))
    ratio = smoothed[0] / np.maximum(smoothed[1], 1e-30)
    time_s = trace.time_of(np.concatenate(segments))
    return ThetaPower(time_s, stride / trace.rate_hz, raw[0], raw[1], ratio, trace.valid)


def find_bouts(power: ThetaPower, allowed: Intervals, params: ThetaBoutParams) -> pd.DataFrame:
    above = Intervals.from_mask(power.time_s, power.ratio > params.min_ratio, power.step_s)
    bouts = above.bridged(params.max_gap_s) & power.valid & allowed
    bouts = bouts[bouts.durations_s >= params.min_duration_s]
    peaks = [float(power.ratio[power.rows(*bout)].max(initial=0)) for bout in bouts]
    return pd.DataFrame(
        {
            "theta_bout_id": np.arange(1, len(bouts) + 1),
            "start_s": bouts.start_s,
            "stop_s": bouts.stop_s,
            "peak_ratio": peaks,
        }
    )


def theta_fraction(trace: Signal, intervals: Intervals, params: ThetaBoutParams) -> float:
    """The share of the power within the intervals that lies in the theta band, by Welch's method."""
    spectrum = spectra.welch(spectra.pieces(trace, intervals), trace.rate_hz, 1.0, padding=2)
    return float(spectra.band_fraction(*spectrum, params.theta_band_hz))


def judge_flights(
    power: ThetaPower, flights: Intervals, allowed: Intervals, params: ThetaBoutParams
) -> pd.DataFrame:
    """For each flight, the rise in theta at take-off.

    The published test ranks raw samples, which are far from independent. The calibrated one ranks the rise
    among those at moments of the same recording that have no flight within the window. If those are few, it uses
    all that have no take-off, but a landing then counts as a rise if the LFP is weaker in flight.
    """
    window_s, recorded = params.takeoff_window_s, power.valid & allowed
    check_size(
        6 * recorded.total_s / window_s,
        "windows of LFP",
        "Raise theta_bout.takeoff_window_s",
        MAX_VALUES / 10,
    )
    running = np.r_[0, np.cumsum(power.theta, dtype=float)]

    def rise(time_s: Floats) -> Floats:
        first, middle, stop = (np.searchsorted(power.time_s, time_s + side * window_s) for side in (-1, 0, 1))
        before = (running[middle] - running[first]) / np.maximum(middle - first, 1)
        after = (running[stop] - running[middle]) / np.maximum(stop - middle, 1)
        return after / np.where(before > 0, before, np.nan)

    for avoided in (
        flights.padded(window_s),
        Intervals(flights.start_s - window_s, flights.start_s + window_s),
    ):
        quiet = recorded.padded(-window_s) - avoided
        null = rise(np.concatenate([np.empty(0), *(np.arange(*span, window_s / 6) for span in quiet)]))
        if len(null := null[null > 0]) >= _AMPLE_NULL_WINDOWS:
            break
    rows: list[dict[str, object]] = []
    is_covered = recorded.padded(-window_s).contains(flights.start_s)
    for (start_s, stop_s), gain, covered in zip(flights, rise(flights.start_s), is_covered, strict=True):
        if not covered:
            rows.append({"reason": f"the LFP does not cover {window_s:g} s on each side of take-off"})
            continue
        before = power.theta[power.rows(start_s - window_s, start_s)]
        after = power.theta[power.rows(start_s, start_s + window_s)]
        ranked = scipy.stats.ranksums(after, before)
        ratio = float(np.median(power.ratio[power.rows(start_s, stop_s + power.step_s)]))
        has_risen = ranked.statistic > 0 and ranked.pvalue < params.alpha
        row: dict[str, object] = {
            "median_ratio": ratio,
            "theta_gain": gain,
            "rank_sum_p_value": ranked.pvalue,
        }
        row["meets_published"] = bool(has_risen and ratio > params.min_flight_ratio)
        if len(null) < _MIN_NULL_WINDOWS:
            rows.append(row | {"reason": "too little LFP away from take-offs to compare the rise with"})
        else:
            p = float(permutation_p(gain, null))
            critical, unlucky = np.quantile(null, [1 - params.alpha, 1 - POWER])
            row["detectable_gain"] = critical / unlucky
            rows.append(row | {"p_value": p, "is_significant": p < params.alpha})
    return pd.DataFrame(rows)
