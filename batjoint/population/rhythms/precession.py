"""Precessing cells across sessions."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from batjoint.population.base import DAY, GROUP, per_group, summary
from batjoint.population.rhythms.cells import VERDICTS, judged_cells, passing_fractions, tested_cells
from batjoint.population.units.cells import UNIT
from batjoint.schemas.rhythms.phase_locking import PhaseLock
from batjoint.schemas.rhythms.precession import PhasePrecession


@summary(PhasePrecession)
def precessing_fractions(restriction: Any = None) -> pd.DataFrame:
    """Precessing cells for each reference: over all tests, and by each of the tests made once per cell.

    The `locked_place` columns count as Forli et al. do, among the place cells locked to that reference:
    locking and precession both by the calibrated tests, or both by the published rules.
    """
    parts = {
        "overall": PhasePrecession.Cell,
        "autocorrelation": PhasePrecession.Autocorrelation,
        "passes": PhasePrecession.Passes,
        "early_late": PhasePrecession.EarlyLate,
    }
    tables = [tested_cells(part, restriction).assign(test=name) for name, part in parts.items()]
    cells = pd.concat([table for table in tables if len(table)] or tables[:1])
    by = [*GROUP, "reference"]
    fractions = per_group(cells, passing_fractions, [*by, "test"])
    if fractions.empty:
        return fractions
    locks = judged_cells(PhaseLock.Cell(), PhaseLock.Cell, restriction)
    days = locks[DAY].drop_duplicates().to_dict("records")
    verdicts = {name: (part & days).frame(*VERDICTS) for name, part in parts.items()}
    counts = [
        among_locked_place_cells(locks[(locks[by] == row[by]).all(axis=1)], verdicts[row.test])
        for _, row in fractions.iterrows()
    ]
    return fractions.join(pd.DataFrame(counts))


def among_locked_place_cells(locks: pd.DataFrame, precession: pd.DataFrame) -> dict[str, Any]:
    """The share of the locked place cells that precess. One that could not be tested does not."""
    key, row = [*UNIT, "reference"], dict[str, Any]()
    for verdict, name in (("is_significant", "significant"), ("meets_published", "published")):
        locked = locks[locks.is_place_cell & locks[verdict].eq(True)][key]
        n_passed = len(locked.merge(precession[precession[verdict].eq(True)][key]))
        row[f"n_locked_place_{name}"] = len(locked)
        row[f"locked_place_{name}_fraction"] = n_passed / len(locked) if len(locked) else np.nan
    return row


@summary(PhasePrecession)
def early_late_correlations(restriction: Any = None, verdict: str = "meets_published") -> pd.DataFrame:
    """Correlations of the LFP around pairs of spikes from the same half of a field, and from different halves.

    The pairs of all the cells that pass `verdict` are pooled for the rank-sum test of Eliav et al. Pairs share
    spikes, and the cells were chosen for this difference, so the p-value is no evidence of phase coding.
    """
    part = PhasePrecession.EarlyLate
    cells = judged_cells(part & "correlation_counts is not null", part, restriction, "correlation_counts")
    return per_group(cells[cells[verdict].eq(True)], pooled_correlations)


def pooled_correlations(cells: pd.DataFrame) -> dict[str, Any]:
    """Medians and the two-sided rank-sum test from the cells' histograms. Pairs in one bin are ties."""
    same, other = np.sum(list(cells.correlation_counts), axis=0, dtype=float)
    both, edges = same + other, np.linspace(-1, 1, len(same) + 1)
    n = both.sum()
    excess = same @ (np.cumsum(both) - both / 2 - n / 2)
    variance = same.sum() * other.sum() * (n**3 - (both**3).sum()) / (12 * n * (n - 1))
    row: dict[str, Any] = {"n_cells": len(cells)}
    for name, counts in (("same", same), ("other", other)):
        middle = np.searchsorted(np.cumsum(counts), counts.sum() / 2)
        row[f"n_{name}_half_pairs"] = int(counts.sum())
        row[f"{name}_half_median_r"] = edges[middle : middle + 2].mean() if counts.any() else np.nan
    p = 2 * scipy.special.ndtr(-abs(excess) / np.sqrt(variance)) if variance > 0 else np.nan
    return row | {"rank_sum_p_value": p}
