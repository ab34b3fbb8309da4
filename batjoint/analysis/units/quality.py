"""How well a unit is isolated, and the shape of its spike."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from batjoint.timeseries import Floats, Intervals, SortedUnit

REFRACTORY_S = 0.002  # Geva-Sagiv et al. 2016, Spike sorting
_UPSAMPLING = 16
_LEADING_FRACTION = 0.7


@dataclass(frozen=True)
class UnitQuality:
    """NaN where the unit's file does not hold what a measure needs."""

    refractory_fraction: float
    trough_to_peak_s: float
    half_width_s: float
    amplitude_uv: float
    isolation_distance: float
    l_ratio: float


def measure_units(units: Sequence[SortedUnit], others: Sequence[SortedUnit] = ()) -> list[UnitQuality]:
    """The quality of each unit. The spikes of `others`, such as unsorted ones, count as its neighbours."""
    measured = []
    for unit in units:
        widths_s, amplitude_uv, separation = (np.nan, np.nan), np.nan, (np.nan, np.nan)
        if unit.waveform is not None and unit.waveform.size and np.isfinite(unit.waveform).all():
            if unit.waveform_rate_hz:
                widths_s = spike_widths(unit.waveform, unit.waveform_rate_hz)
            if unit.waveform_in_uv:
                amplitude_uv = float(np.ptp(unit.waveform, axis=0).max())
        if unit.features is not None:
            neighbours = [
                other.features
                for other in (*units, *others)
                if other is not unit and other.contact == unit.contact and other.features is not None
            ]
            if neighbours:
                separation = isolation(unit.features, np.concatenate(neighbours))
        measured.append(UnitQuality(refractory_fraction(unit.time_s), *widths_s, amplitude_uv, *separation))
    return measured


def refractory_fraction(time_s: Floats) -> float:
    """The fraction of inter-spike intervals under 2 ms."""
    return float(np.mean(np.diff(time_s) < REFRACTORY_S - 1e-9)) if len(time_s) > 1 else np.nan


def presence_fraction(time_s: Floats, valid: Intervals) -> float:
    """The fraction of the recorded minutes that have a spike. A short recording is cut into ten parts."""
    if not len(valid):
        return np.nan
    n_bins = int(np.clip(valid.total_s // 60, 10, 100_000))
    return float(np.mean(np.histogram(valid.elapsed(time_s), n_bins, (0, valid.total_s))[0] > 0))


def spike_widths(waveform: Floats, rate_hz: float) -> tuple[float, float]:
    """Trough-to-peak time and full width at half height, on the largest channel of samples x channels.

    Some systems invert their input, so the trough may have either sign. It is the largest deflection, or the
    opposite one before it if that is nearly as large, as in a strongly filtered spike.
    """
    from scipy.interpolate import CubicSpline

    trace = waveform[:, np.ptp(waveform, axis=0).argmax()].astype(float)
    if len(trace) < 4 or not np.ptp(trace):
        return np.nan, np.nan
    fine = CubicSpline(np.arange(len(trace)), trace)(
        np.arange((len(trace) - 1) * _UPSAMPLING + 1) / _UPSAMPLING
    )
    trough = int(np.abs(fine).argmax())
    opposite = fine[: trough + 1] / fine[trough]
    trough = int(opposite.argmin()) if opposite.min() < -_LEADING_FRACTION else trough
    fine = fine / fine[trough]
    step_s = 1 / (rate_hz * _UPSAMPLING)
    peak = trough + int(fine[trough:].argmin())
    before, after = np.flatnonzero(fine[:trough] < 0.5), np.flatnonzero(fine[trough:] < 0.5)
    half_width_s = (trough + after[0] - before[-1] - 1) * step_s if len(before) and len(after) else np.nan
    # A waveform that is still rising at its last sample was cut before its peak.
    return (peak - trough) * step_s if trough < peak < len(fine) - 1 else np.nan, float(half_width_s)


def isolation(features: Floats, other_features: Floats) -> tuple[float, float]:
    """Isolation distance and L-ratio of a cluster among the other spikes of its contact.

    Isolation distance is the squared Mahalanobis distance of the n-th nearest outside spike, for a cluster of
    n. It is undefined when fewer than n spikes lie outside. Features that do not vary, as on a broken wire,
    are left out.
    """
    n_spikes = len(features)
    if n_spikes <= 2 * features.shape[1] or not len(other_features):
        return np.nan, np.nan
    centre, spread = features.mean(axis=0, dtype=float), features.std(axis=0, dtype=float)
    live = spread > 1e-9 * np.abs(centre)
    if not live.any() or not np.isfinite(spread).all():
        return np.nan, np.nan
    variances, axes = np.linalg.eigh(
        np.atleast_2d(np.cov((features - centre)[:, live] / spread[live], rowvar=False))
    )
    kept = variances > 1e-9 * variances.max()
    whitening = axes[:, kept] / np.sqrt(variances[kept]) / spread[live, None]
    distances = np.square((other_features - centre)[:, live] @ whitening).sum(axis=1)
    l_ratio = float(scipy.special.chdtrc(kept.sum(), distances).sum() / n_spikes)
    if len(distances) < n_spikes:
        return np.nan, l_ratio
    return float(np.partition(distances, n_spikes - 1)[n_spikes - 1]), l_ratio
