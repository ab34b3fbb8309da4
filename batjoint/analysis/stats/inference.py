"""Statistics that several analyses share."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from batjoint.timeseries import Floats


def permutation_p(
    observed: ArrayLike, null: ArrayLike, tail: Literal["greater", "less", "absolute"] = "greater"
) -> Floats:
    """The p-value of `observed` against shuffles on the last axis of `null`.

    Ties count against the observation, as do differences of rounding size, and one is added, so the
    test never passes more than its level. NaN shuffles are left out. A NaN observation gives NaN.
    """
    value, draws = np.asarray(observed, dtype=float)[..., None], np.asarray(null, dtype=float)
    if tail == "absolute":
        value, draws = np.abs(value), np.abs(draws)
    elif tail == "less":
        value, draws = -value, -draws
    slack = 1e-9 * np.abs(np.nan_to_num(value, posinf=0, neginf=0)) + 1e-12
    n_draws = (~np.isnan(draws)).sum(axis=-1)
    p = ((draws >= value - slack).sum(axis=-1) + 1) / (n_draws + 1)
    return np.where(np.isnan(value[..., 0]) | (n_draws == 0), np.nan, p)


def pearson(a: ArrayLike, b: ArrayLike, min_pairs: int = 3) -> Floats:
    """Correlation along the last axis over pairs with both values; NaN if too few or constant."""
    x, y = np.broadcast_arrays(np.asarray(a, dtype=float), np.asarray(b, dtype=float))
    both = np.isfinite(x) & np.isfinite(y)
    n = both.sum(axis=-1)

    def centred(values: Floats) -> tuple[Floats, Floats]:
        kept = np.where(both, values, 0.0)
        deviation = np.where(both, kept - (kept.sum(axis=-1) / np.maximum(n, 1))[..., None], 0.0)
        power = (deviation**2).sum(axis=-1)
        return deviation, np.where(power > 1e-24 * (kept**2).sum(axis=-1), power, np.nan)

    (dx, x_power), (dy, y_power) = centred(x), centred(y)
    r = (dx * dy).sum(axis=-1) / np.sqrt(x_power * y_power)
    return np.where(n >= min_pairs, np.clip(r, -1, 1), np.nan)


def first_failure(rules: Mapping[str, ArrayLike]) -> pd.Series:
    """For each row, the text of the first rule that it fails, or None. Each text maps to who fails it."""
    failed = np.column_stack(np.broadcast_arrays(*rules.values()))
    texts = list(rules)
    return pd.Series([texts[row.argmax()] if row.any() else None for row in failed], dtype=object)


def t_test_p(values: ArrayLike) -> float:
    """Two-sided p-value of the known values' mean against 0; NaN if they are too few or all alike."""
    known = np.asarray(values, dtype=float)
    known = known[np.isfinite(known)]
    if len(known) < 2 or np.ptp(known) == 0:
        return np.nan
    return float(
        2 * scipy.special.stdtr(len(known) - 1, -abs(known.mean()) / known.std(ddof=1) * np.sqrt(len(known)))
    )


def signed_rank_p(differences: ArrayLike) -> float:
    """Wilcoxon's two-sided test of the known differences against 0; NaN if all of them are 0.

    Up to 50 differences it is exact, ties included, for which SciPy takes seconds on a dozen.
    """
    known = np.asarray(differences, dtype=float)
    known = known[np.isfinite(known)]
    known = (known / (np.abs(known).max(initial=0) or 1)).round(12)  # rounding errors must not break ties
    known = known[known != 0]
    if not 0 < len(known) <= 50:
        return float(scipy.stats.wilcoxon(known).pvalue) if len(known) else np.nan
    half_ranks = (2 * scipy.stats.rankdata(np.abs(known))).astype(int)
    chance = np.r_[1.0, np.zeros(half_ranks.sum())]  # of each sum of the ranks of one sign
    for rank in half_ranks:
        chance = (chance + np.roll(chance, rank)) / 2
    smaller = min(half_ranks[known > 0].sum(), half_ranks[known < 0].sum())
    return min(2 * float(chance[: smaller + 1].sum()), 1.0)
