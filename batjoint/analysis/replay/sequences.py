"""Replay as a sequence of spikes (Forli et al. 2025, Replay analysis: spike sequences)."""

import numpy as np
import pandas as pd

from batjoint.analysis.place.decoder import window_centres
from batjoint.analysis.replay.chance import Shuffles, permutations
from batjoint.analysis.replay.order_tests import concordance, rank_test
from batjoint.analysis.replay.parameters import ReplayParams
from batjoint.analysis.replay.timing import fit_run
from batjoint.analysis.stats.limits import check_work
from batjoint.analysis.stats.smoothing import smooth
from batjoint.timeseries import Floats, Intervals, Ints, SpikeTrains

TOO_FEW_CELLS = "too few place cells fire"


def find_sequences(
    place_cells: SpikeTrains,
    peaks_m: Floats,
    length_m: float,
    rest: Intervals,
    shuffles: Shuffles,
    params: ReplayParams,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Every density event with its scores and both verdicts. Cells come in the order of their `peaks_m`."""
    time_s, rank = place_cells.during(rest).pooled()
    grid_s = window_centres(rest, params.step_s, params.step_s)
    density = spike_density(time_s, grid_s, params.step_s, params.density_sigma_s)
    metres_per_cell = np.ptp(peaks_m) / len(peaks_m)
    events = density_events(grid_s, density, rest, params)
    n_spikes = time_s.searchsorted(events.stop_s) - time_s.searchsorted(events.start_s)
    n_pairs = np.square(np.minimum(n_spikes, len(place_cells)), dtype=float).sum() / 2
    check_shuffles(n_pairs * params.n_published_shuffles, n_pairs, shuffles)
    rows = []
    for start_s, stop_s in events:
        inside = slice(*time_s.searchsorted((start_s, stop_s)))
        row: dict = published_span(start_s, stop_s)
        row |= _published(time_s[inside], rank[inside], len(place_cells), params, rng)
        row["published_speed_mps"] = abs(row.pop("cells_per_s")) * metres_per_cell

        # The threshold cuts the ends off a weak event and takes in background beside a strong one, so the
        # calibrated test looks a little further and weighs each spike by the density around it.
        near = slice(
            *time_s.searchsorted((start_s - params.density_sigma_s, stop_s + params.density_sigma_s))
        )
        sign = np.sign(row["rank_correlation"])
        if len(np.unique(rank[near])) < params.min_cells:
            row |= {"is_significant": False, "reason": TOO_FEW_CELLS}
        else:
            steps = np.minimum(grid_s.searchsorted(time_s[near]), len(grid_s) - 1)
            row |= rank_test(time_s[near], rank[near], density[steps] ** 2 + 1e-9, shuffles)
            if row["is_significant"] or not row["meets_published"]:
                sign = np.sign(row["order_correlation"])

        # The density is as wide as its kernel, so the spikes say when the event is.
        fired_s = time_s[inside] if inside.stop > inside.start else np.array([start_s, stop_s])
        row["start_s"] = max(fired_s[0] - params.step_s / 2, start_s)
        row["stop_s"] = min(fired_s[-1] + params.step_s / 2, stop_s)
        if row["is_significant"] or row["meets_published"]:
            row |= fit_run(time_s[near], rank[near], peaks_m, length_m, sign, rest)
        rows.append(row | {"direction": direction_of(sign)})
    return pd.DataFrame(rows)


def published_span(start_s: float, stop_s: float) -> dict:
    return {
        "published_start_s": start_s,
        "published_stop_s": stop_s,
        "published_duration_s": stop_s - start_s,
    }


def check_shuffles(published_steps: float, steps_per_shuffle: float, shuffles: Shuffles) -> None:
    """Refuse a search of hours. Each candidate takes the surrogate days, and one that passes every shuffle."""
    n_shuffles = len(shuffles.evidence) + shuffles.alpha * shuffles.n_most
    check_work(
        published_steps + n_shuffles * steps_per_shuffle,
        "steps to test the candidates of one path",
        "Lower n_shuffles, n_published_shuffles or n_trims of replay, or raise its alpha",
    )


def spike_density(time_s: Floats, grid_s: Floats, step_s: float, sigma_s: float) -> Floats:
    """Smoothed spikes per second at grid times, which are `step_s` apart but may have gaps."""
    density = np.empty(len(grid_s))
    edges = np.r_[0, np.flatnonzero(np.diff(grid_s) > 1.5 * step_s) + 1, len(grid_s)]
    for first, stop in zip(edges[:-1], edges[1:], strict=True):
        before = time_s.searchsorted(
            np.r_[grid_s[first:stop] - step_s / 2, grid_s[first:stop][-1:] + step_s / 2]
        )
        density[first:stop] = smooth(np.diff(before) / step_s, sigma_s / step_s)
    return density


def density_events(grid_s: Floats, density: Floats, rest: Intervals, params: ReplayParams) -> Intervals:
    """Where the density is high, joined across short gaps."""
    if not len(grid_s):
        return Intervals()
    high = density > density.mean() + params.min_density_z * density.std()
    events = Intervals.from_mask(grid_s, high, params.step_s).bridged(params.max_density_gap_s - 1e-6) & rest
    duration_s = events.durations_s.round(6)
    return events[
        (duration_s >= max(params.min_density_duration_s, 1e-6)) & (duration_s <= params.max_duration_s)
    ]


def first_spike_order(first_s: Floats, rank: Ints, orders: Ints) -> tuple[float, Floats, float]:
    """Kendall's tau of first-spike time on rising field rank, the same for each order, and cells per second."""
    precedes = np.sign(first_s - first_s[:, None])
    n_untied = np.abs(precedes).sum() / 2
    if not n_untied:
        return np.nan, np.full(len(orders), np.nan), np.nan
    scale = np.sqrt(n_untied * len(rank) * (len(rank) - 1) / 2)
    lag_s = first_s - first_s.mean()
    return (
        np.triu(precedes).sum() / scale,
        concordance(precedes, orders) / scale,
        lag_s @ rank / (lag_s @ lag_s),
    )


def published_rank_p(correlation: float, shuffles: Floats, tail: str) -> float:
    """The paper's p-value: the share of shuffles strictly beyond the event. It is not calibrated."""
    if np.isnan(correlation):
        return np.nan
    beyond = np.abs(shuffles) if tail == "absolute" else shuffles * (1 if correlation > 0 else -1)
    return float(np.mean(beyond > abs(correlation) + 1e-12))


def direction_of(sign: float) -> str | None:
    return "forward" if sign > 0 else "reverse" if sign < 0 else None


def _published(
    time_s: Floats, rank: Ints, n_cells: int, params: ReplayParams, rng: np.random.Generator
) -> dict:
    active, first = np.unique(rank, return_index=True)
    orders = permutations(rng, len(active), params.n_published_shuffles)
    correlation, shuffles, cells_per_s = first_spike_order(time_s[first], active, orders)
    p_value = published_rank_p(correlation, shuffles, params.rank_tail)
    return {
        "n_active_cells": len(active),
        "active_fraction": len(active) / n_cells,
        "rank_correlation": correlation,
        "published_p_value": p_value,
        "cells_per_s": cells_per_s,
        "meets_published": abs(correlation) > params.min_rank_correlation
        and len(active) >= params.min_active_cells
        and len(active) / n_cells >= params.min_active_fraction
        and p_value < params.alpha,
    }
