"""Whether spikes come earlier in the cycle as the animal crosses a field (Forli et al. 2025, phase precession)."""

from collections.abc import Iterable, Sequence
from math import tau
from typing import Any

import numpy as np
import scipy

from batjoint.analysis.rhythms.phase_lines import SPREADS_PER_FIELD, PhaseLine
from batjoint.analysis.rhythms.phase_locking import correlation_p
from batjoint.analysis.rhythms.precession_parameters import PhasePrecessionParams, too_few
from batjoint.analysis.stats.limits import MAX_VALUES, check_size
from batjoint.analysis.stats.shuffles import BlockTest, verdict
from batjoint.timeseries import Floats, Ints

MAX_STORED_SPIKES = 2000


def _check_offsets(n_spikes: int, n_offsets: int) -> None:
    check_size(n_spikes * n_offsets, "shifted phases", "Lower phase_precession.n_offsets", MAX_VALUES / 4)


def offset_phases(phase: Floats, n_offsets: int) -> Floats:
    """Offsets x spikes: the phases after each rigid shift around the circle."""
    _check_offsets(len(phase), n_offsets)
    shifted = phase + np.arange(n_offsets)[:, None] * (tau / n_offsets)
    return shifted - tau * (shifted >= tau)


def standardised(values: Floats) -> Floats:
    """Rows with mean 0 and norm 1, so that their product is Pearson's r. A constant row becomes zeros."""
    centred = values - values.mean(axis=-1, keepdims=True)
    size = np.linalg.norm(centred, axis=-1, keepdims=True)
    return centred / np.where(size > 1e-12, size, np.inf)


def best_spearman(position_m: Floats, phase: Floats, n_offsets: int) -> dict[str, float]:
    """The rank correlation at the phase offset that makes it strongest, with its uncorrected p-value."""
    ranks = _ranks(phase)
    wrapped = phase + np.arange(n_offsets)[:, None] * (tau / n_offsets) >= tau
    rho = standardised(ranks - len(phase) * wrapped) @ standardised(_ranks(position_m))
    best = int(np.argmax(np.abs(rho)))
    return {
        "spearman_rho": float(rho[best]),
        "spearman_p_value": correlation_p(rho[best], len(phase)),
        "offset_rad": best * tau / n_offsets,
    }


def _ranks(values: Floats) -> Floats:
    """Ranks with ties averaged. SciPy's own spends longer on checks than on a field's few spikes."""
    ordered = np.sort(values)
    return (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, side="right")) / 2


def fit_slope(
    position_m: Floats,
    phase: Floats,
    traversal: Ints,
    width_m: float,
    params: PhasePrecessionParams,
    test: BlockTest,
) -> dict[str, Any]:
    """The circular-linear slope of phase on position, and whether the traversals agree that it falls."""
    line = PhaseLine(position_m / width_m, phase, traversal, params.max_slope_cycles)
    return verdict(line.p_value(test), params.alpha, "traversals") | {
        "n_spikes": len(phase),
        "slope_rad_per_m": tau * line.slope_cycles / width_m,
        "centre_phase_rad": line.centre_phase_rad,
        "vector_length": line.vector_length,
        "detectable_vector_length": line.detectable_length(params.alpha),
    }


def any_of(rows: Iterable[dict[str, Any]], alpha: float) -> dict[str, Any]:
    """Simes's test that there is precession in any of the rows. Empty if none of them was tested."""
    tested = [row for row in rows if "p_value" in row]
    if not tested:
        return {}
    p = float(scipy.stats.false_discovery_control([row["p_value"] for row in tested]).min())
    detectable = np.fmin.reduce([row["detectable_vector_length"] for row in tested])
    return {"p_value": p, "is_significant": p < alpha, "detectable_vector_length": detectable}


def stored_spikes(position_m: Floats, phase: Floats) -> dict[str, Floats]:
    """The column that holds an evenly spaced sample of the spikes, for figures."""
    kept = slice(None, None, -(-len(phase) // MAX_STORED_SPIKES))
    return {"spike_phases": np.array([position_m[kept], phase[kept]], dtype=np.float32)}


def spread_m(position_m: Floats) -> float:
    """The width of a Gaussian field that spreads spikes as far, judged by their quartiles."""
    ordered, quarter = np.sort(position_m), len(position_m) // 4
    return max(SPREADS_PER_FIELD * float(ordered[-quarter - 1] - ordered[quarter]) / 1.349, 1e-3)


def find_fields(rate_hz: Floats, length_m: float, params: PhasePrecessionParams) -> list[tuple[float, float]]:
    """Where each field of a path's rate map starts and stops, in metres from take-off.

    A peak counts if it reaches a fifth of the highest and the rate falls to half between it and any higher
    one. Its field ends at `field_edge_fraction` of the peak, or at a dip below half of it.
    """
    rate = np.r_[0, np.nan_to_num(rate_hz), 0]
    peaks, found = scipy.signal.find_peaks(
        rate, height=max(params.min_field_peak_hz, rate.max() / 5), prominence=0
    )
    peaks = peaks[found["prominences"] >= rate[peaks] / 2]
    dips = [0, *(a + np.argmin(rate[a:b]) for a, b in zip(peaks[:-1], peaks[1:], strict=True)), len(rate) - 1]
    fields, minima = [], scipy.signal.find_peaks(-rate)[0]
    for peak, left, right in zip(peaks, dips, dips[1:], strict=False):
        low = np.flatnonzero(rate < params.field_edge_fraction * rate[peak])
        ends = np.r_[left, right, minima[rate[minima] < rate[peak] / 2]]
        first = max(low[low < peak].max(), ends[ends < peak].max() - 0.5)
        last = min(low[low > peak].min() - 1, ends[ends > peak].min() - 0.5)
        fields.append((float(first * length_m / len(rate_hz)), float(last * length_m / len(rate_hz))))
    return fields


def along_path(
    distance_m: Floats,
    phase: Floats,
    flight: Ints,
    fields: Sequence[dict[str, Any]],
    is_locked: bool,
    params: PhasePrecessionParams,
    test: BlockTest,
) -> dict[str, Any]:
    """The tests of all of a cell's spikes on one path. `is_locked` is the published rule's precondition.

    Phase starts afresh in each field, so one line cannot serve several. The path is judged by the rows of its
    `fields`, and has the line of the clearest. Only without a tested field is a line fitted to all its spikes.
    """
    if len(phase) < params.min_spikes:
        return too_few(len(phase), params)
    _check_offsets(len(phase), params.n_offsets)
    ranked = best_spearman(distance_m, phase, params.n_offsets)
    falls = ranked["spearman_rho"] < 0 and ranked["spearman_p_value"] < params.alpha
    row = ranked | stored_spikes(distance_m, phase) | {"meets_published": bool(is_locked and falls)}
    if not (joint := any_of(fields, params.alpha)):
        return row | fit_slope(distance_m, phase, flight, spread_m(distance_m), params, test)
    best = min(
        (one for one in fields if "p_value" in one), key=lambda one: (one["p_value"], -one["n_spikes"])
    )
    line = {name: best[name] for name in ("slope_rad_per_m", "centre_phase_rad", "vector_length")}
    return row | line | joint | {"n_spikes": len(phase), "best_field_id": best["field_id"]}


def within_field(
    distance_m: Floats,
    phase: Floats,
    flight: Ints,
    field_m: tuple[float, float],
    params: PhasePrecessionParams,
    test: BlockTest,
) -> dict[str, Any]:
    """The slope and test of the spikes in one field of a path."""
    start_m, stop_m = field_m
    inside = (distance_m >= start_m) & (distance_m < stop_m)
    row = {"field_start_m": start_m, "field_stop_m": stop_m}
    if inside.sum() < params.min_spikes:
        return row | too_few(int(inside.sum()), params)
    fit = fit_slope(distance_m[inside], phase[inside], flight[inside], stop_m - start_m, params, test)
    return row | fit | {"slope_cycles": fit["slope_rad_per_m"] * (stop_m - start_m) / tau}
