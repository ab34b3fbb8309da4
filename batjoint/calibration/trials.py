"""Running a rig's trials, and the rates and the smallest effect that they give."""

from collections.abc import Sequence
from math import ceil
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from batjoint.analysis.stats.hierarchy import POWER
from batjoint.analysis.stats.seeds import random_stream
from batjoint.calibration.registry import Draw, Rig

_ENOUGH_POWER = 0.95  # no larger effect is planted
_N_REFINEMENTS = 2
_MIN_NULL, _MIN_PLANTED, _MAX_AT_ONCE = 10, 5, 200


class Count(NamedTuple):
    """The trials of one test at one size of effect."""

    n_trials: int = 0
    n_found: int = 0
    n_published_trials: int = 0
    n_published_found: int = 0

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "Count":
        if "p_value" in rows:
            rows = rows[rows.p_value.notna()]
        ours, theirs = (
            rows.reindex(columns=[name])[name].dropna() for name in ("is_significant", "meets_published")
        )
        return cls(len(ours), int(ours.astype(bool).sum()), len(theirs), int(theirs.astype(bool).sum()))

    def plus(self, other: "Count") -> "Count":
        return Count(*(a + b for a, b in zip(self, other, strict=True)))


Curve = dict[float, Count]
"""By size of effect. Size 0 holds the surrogates."""


def run_trials(rig: Rig, draw: Draw, effort: float, seed: int) -> list[Curve]:
    """Each test's curve: up the rig's sizes until nearly all is found, then twice between those around 80%."""
    curves: list[Curve] = [{} for _ in rig.tests]

    def run(size: float, wanted: int) -> list[Count]:
        rng, counts = random_stream(seed, rig.name, size), [Count()] * len(curves)
        for _ in range(3 * ceil(wanted / rig.batch)):
            if (left := wanted - max(count.n_trials for count in counts)) > 0:
                frames = draw(size, min(left, _MAX_AT_ONCE), rng)
                counts = [count.plus(Count.of(rows)) for count, rows in zip(counts, frames, strict=True)]
        for curve, count in zip(curves, counts, strict=True):
            curve.update({size: count} if count.n_trials else {})
        return [count for count in counts if count.n_trials]

    run(0.0, max(ceil(rig.n_null * effort), _MIN_NULL))
    n_planted = max(ceil(rig.n_planted * effort), _MIN_PLANTED)
    for size in rig.sizes:
        counts = run(float(size), n_planted)
        if counts and all(count.n_found >= _ENOUGH_POWER * count.n_trials for count in counts):
            break
    for _ in range(_N_REFINEMENTS):
        if crossing := _crossing(curves[0]):
            run(float(f"{np.mean(crossing[0]):.3g}"), n_planted)
    return curves


def _chance(curve: Curve) -> float:
    null = curve.get(0.0, Count())
    return null.n_found / max(null.n_trials, 1)


def _crossing(curve: Curve) -> tuple[Sequence[float], Sequence[float]] | None:
    """The two sizes between which the share found reaches 80%, and their shares, once made to rise throughout."""
    sizes = sorted(size for size in curve if size)
    if not sizes or _chance(curve) >= POWER:
        return None
    n_trials, n_found = np.array([curve[size][:2] for size in sizes]).T
    shares = [_chance(curve), *scipy.optimize.isotonic_regression(n_found / n_trials, weights=n_trials).x]
    above = next((index for index, share in enumerate(shares) if share >= POWER - 1e-9), None)
    return None if above is None else ([0.0, *sizes][above - 1 : above + 1], shares[above - 1 : above + 1])


def _rate(prefix: str, n_passed: int, n_trials: int) -> dict[str, Any]:
    """A share with its exact 95% interval."""
    if not n_trials:
        return {}
    low, high = scipy.stats.binomtest(n_passed, n_trials).proportion_ci()
    return {
        f"{prefix}n_surrogates": n_trials,
        f"{prefix}n_false": n_passed,
        f"{prefix}false_positive_rate": n_passed / n_trials,
        f"{prefix}false_positive_low": low,
        f"{prefix}false_positive_high": high,
    }


def conclude(curve: Curve, alpha: float) -> dict[str, Any]:
    """The measured columns of `Calibration.Test`."""
    null, reasons = curve.get(0.0, Count()), []
    row = _rate("", null.n_found, null.n_trials) | _rate(
        "published_", null.n_published_found, null.n_published_trials
    )
    if null.n_trials:
        row["is_liberal"] = row["false_positive_low"] > alpha
    else:
        reasons.append("no surrogate could be tested")
    if null.n_published_trials:
        row["published_is_liberal"] = row["published_false_positive_low"] > alpha
    if crossing := _crossing(curve):
        row["detectable_effect"] = float(np.interp(POWER, crossing[1], crossing[0]))
    elif _chance(curve) >= POWER:
        reasons.append(f"it passes over {POWER:.0%} of the surrogates, so finding an effect says nothing")
    elif largest := max(curve, default=0.0):
        n_trials, n_found = curve[largest][:2]
        reasons.append(
            f"no planted effect is found {POWER:.0%} of the time; the largest, {largest:g}, in {n_found} of {n_trials}"
        )
    else:
        reasons.append("no planted effect could be tested")
    return row | {"reason": "; ".join(reasons) or None}


def points(curve: Curve) -> list[dict[str, Any]]:
    """The rows of `Calibration.Power`."""
    return [
        {
            "point_id": index,
            "effect_size": size,
            "n_trials": count.n_trials,
            "n_found": count.n_found,
            "found_fraction": count.n_found / count.n_trials,
            "published_found_fraction": count.n_published_found / (count.n_published_trials or np.nan),
        }
        for index, (size, count) in enumerate(sorted(curve.items()))
    ]
