"""Distance coding on a flyway, across sessions."""

from typing import Any

import pandas as pd
import scipy

from batjoint.population.base import per_group, summary
from batjoint.population.units.cells import UNIT, described
from batjoint.schemas.place.flyway import DistanceCode


@summary(DistanceCode)
def distance_coding(restriction: Any = None) -> pd.DataFrame:
    """Mirrored-map correlations of place cells, which distance coding would make positive.

    Each unit counts once, by its mean over epochs. `p_value` is a signed-rank test against 0.
    """

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        units = group.groupby(UNIT)[["mirror_correlation", "place_correlation"]].mean()
        return {
            "n_cells": len(units),
            "median_mirror_correlation": units.mirror_correlation.median(),
            "median_place_correlation": units.place_correlation.median(),
            "p_value": scipy.stats.wilcoxon(units.mirror_correlation).pvalue,
        }

    cells = described(DistanceCode.Cell, restriction).dropna(subset="mirror_correlation")
    return per_group(cells[cells.is_place_cell.astype(bool)], describe)
