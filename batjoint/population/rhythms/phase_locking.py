"""Phase-locked cells across sessions."""

from typing import Any

import pandas as pd

from batjoint.analysis.stats import circular
from batjoint.population.base import DAY, GROUP, per_group, summary
from batjoint.population.rhythms.cells import mean_phase, passing_fractions, tested_cells
from batjoint.schemas.rhythms.phase_locking import PhaseLock


@summary(PhaseLock)
def phase_locked_fractions(restriction: Any = None) -> pd.DataFrame:
    """Phase-locked cells and their mean preferred phase, for each reference.

    The binomial test is of the calibrated verdicts against `alpha`, and takes the cells as independent.
    The phase and its 95% interval are those of the significant cells, each counted once.
    """
    return per_group(
        tested_cells(PhaseLock.Cell, restriction, "preferred_phase_rad"),
        lambda cells: (
            passing_fractions(cells) | mean_phase(cells[cells.is_significant], "preferred_phase_rad")
        ),
        [*GROUP, "reference"],
    )


@summary(PhaseLock)
def population_phase(restriction: Any = None, verdict: str = "is_significant") -> pd.DataFrame:
    """The locked cells' mean share of spikes at each phase, less the share of time spent there.

    `verdict="meets_published"` selects the cells by the paper's rule instead.
    """
    cells = tested_cells(PhaseLock.Cell, restriction, "phase_counts")
    cells = cells[cells[verdict].eq(True)]
    cells = cells.merge(
        (PhaseLock.Reference & cells[DAY].drop_duplicates().to_dict("records")).frame("occupancy_s")
    )
    rows = [
        {name: getattr(cell, name) for name in [*GROUP, "reference"]} | {"phase_rad": phase, "excess": excess}
        for cell in cells.itertuples()
        for phase, excess in zip(
            circular.bin_centres(len(cell.phase_counts)),
            cell.phase_counts / cell.phase_counts.sum() - cell.occupancy_s / cell.occupancy_s.sum(),
            strict=True,
        )
    ]
    by = [*GROUP, "reference", "phase_rad"]
    return per_group(
        pd.DataFrame(rows, columns=[*by, "excess"]),
        lambda group: {
            "n_cells": len(group),
            "excess_fraction": group.excess.mean(),
            "error_fraction": group.excess.sem(),
        },
        by,
    )
