"""Two sets of cycles compared in equal numbers, since a mean of fewer cycles swings more by noise alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from batjoint.analysis.rhythms.sweep_chance import Versions, beyond_surrogates
from batjoint.analysis.rhythms.sweep_locking import CycleErrors, harmonic
from batjoint.timeseries import Array, Bools, Floats, Intervals, Ints

_N_DRAWS = 20
_N_STRETCHES = 5  # of a path; the numbers are made equal in each
_UNMATCHED = "too few cycles of the other kind were decoded in the same stretches of the paths"


def matched_draws(fractions: list[Floats], rng: np.random.Generator) -> list[Bools]:
    """For each set of cycles, draws x cycles: random subsets with equal numbers in each fifth of the path."""
    stretches = [np.minimum(one * _N_STRETCHES, _N_STRETCHES - 1).astype(int) for one in fractions]
    wanted = np.min([np.bincount(one, minlength=_N_STRETCHES) for one in stretches], axis=0)
    draws = []
    for stretch in stretches:
        place = (stretch + rng.random((_N_DRAWS, len(stretch)))).argsort(axis=1).argsort(axis=1)
        draws.append(place - np.searchsorted(np.sort(stretch), stretch) < wanted[stretch])
    return draws


def compare_references(
    cycles: Mapping[str, CycleErrors], versions: Versions | None, rng: np.random.Generator
) -> dict[str, dict[str, Any]]:
    """For each of two references, its locking on the flights that have cycles of both."""
    first, second = (one.flight_id[one.in_middle] for one in cycles.values())
    shared = np.intersect1d(first, second)
    chosen = {name: one.in_middle & np.isin(one.flight_id, shared) for name, one in cycles.items()}
    draws = matched_draws([one.fraction[chosen[name]] for name, one in cycles.items()], rng)
    rows = {}
    for (name, errors), drawn in zip(cycles.items(), draws, strict=True):
        own, n_matched = chosen[name], int(drawn[0].sum())
        published = errors.shifted(own, rng).get("centre_z")
        rows[name] = row = {"published_shared_centre_z": published, "n_matched_cycles": n_matched}
        if versions and published is not None and n_matched > 1:
            shares, flight_id = errors.shares(own) * own.sum() / n_matched, errors.flight_id[own]
            sums = np.stack([versions.by_flight(shares[:, one], flight_id[one]) for one in drawn], axis=-1)
            excess, null = versions.excess(sums)
            spread_m = null.real.std(axis=0).mean()
            row["shared_centre_z"] = excess.real.mean() / spread_m if spread_m > 0 else np.nan
            row["shared_excess_m"] = np.abs(excess).mean() - np.abs(null).mean()
    return rows


def compare_calls(
    cycles: CycleErrors,
    calls_s: Floats,
    heard: Intervals,
    flight_ids: Ints,
    versions: Versions | None,
    rng: np.random.Generator,
) -> list[dict[str, Any]]:
    """The averages over the cycles of these flights that hold a call, and that hold none."""
    known = (
        np.isin(cycles.flight_id, flight_ids) & heard.contains(cycles.start_s) & heard.contains(cycles.stop_s)
    )
    has_call = np.searchsorted(calls_s, cycles.stop_s) > np.searchsorted(calls_s, cycles.start_s)
    rows = []
    for stretch, until in (("whole", 1.0), ("first_half", 0.5)):
        kinds = [known & kind & (cycles.fraction <= until) for kind in (has_call, ~has_call)]
        pair = [cycles.average(kind, rng, versions) for kind in kinds]
        for row, calls in zip(pair, ("with", "without"), strict=True):
            row |= {"calls": calls, "stretch": stretch}
            for name in ("swing_m", "error_amplitude_m"):
                row[f"published_{name}"] = row.pop(name, None)
                row.pop(f"surrogate_{name}", None)
        matched = None if any("reason" in row for row in pair) else _matched(cycles, kinds, versions, rng)
        for row, more in zip(pair, matched or [{"reason": _UNMATCHED}] * 2, strict=True):
            rows.append(more | row)
    return rows


def _matched(
    cycles: CycleErrors, kinds: list[Bools], versions: Versions | None, rng: np.random.Generator
) -> list[dict[str, Any]] | None:
    """The sizes of two kinds' mean errors, as means over draws of equal numbers. None if they are too few."""
    rows, excess = [], []
    for kind, drawn in zip(kinds, matched_draws([cycles.fraction[kind] for kind in kinds], rng), strict=True):
        curves_m, n_matched = cycles.curves(kind, drawn), int(drawn[0].sum())
        if not len(usable := np.flatnonzero(np.isfinite(curves_m[0]).all(axis=1))) or n_matched < 2:
            return None
        sizes = {"swing_m": np.ptp(curves_m, axis=2), "error_amplitude_m": np.abs(harmonic(curves_m))}
        row = {"n_matched_cycles": n_matched} | {name: size[0, usable].mean() for name, size in sizes.items()}
        if versions:
            row |= {f"surrogate_{name}": size[1:, usable].mean() for name, size in sizes.items()}
            shares = cycles.shares(kind) * kind.sum() * drawn.mean(axis=0) / n_matched
            excess.append(beyond_surrogates(versions.by_flight(shares, cycles.flight_id[kind])))
        rows.append(row)
    for row, own in zip(rows, excess, strict=False):
        row["locked_amplitude_m"] = _along_the_others(own, excess[0] + excess[1])
    return rows


def _along_the_others(vectors: Array, guide: Array) -> float:
    """The sum of the flights' vectors, each along the direction of the other flights' `guide`.

    Unlike a length, this does not grow with noise, so calls that only lower the firing rate leave it alone.
    """
    others = guide.sum() - guide
    return (
        float((vectors * np.exp(-1j * np.angle(others))).real.sum())
        if np.count_nonzero(guide) > 1
        else np.nan
    )
