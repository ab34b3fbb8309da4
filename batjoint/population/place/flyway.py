"""Distance coding on a flyway, across sessions."""

from typing import Any

import pandas as pd

from batjoint.analysis.stats.hierarchy import evidence
from batjoint.analysis.stats.inference import signed_rank_p
from batjoint.population.base import per_group, summary
from batjoint.population.units.cells import UNIT, described
from batjoint.schemas.place.flyway import DistanceCode


@summary(DistanceCode, effects={"": "correlation with the mirrored map less that with the map as it is"})
def distance_coding(restriction: Any = None) -> pd.DataFrame:
    """Whether place cells' maps in the two directions agree better when mirrored, as distance coding would have it.

    Each unit counts once, by its mean over epochs. The test is one-sided, since place coding makes the effect
    negative. `published_p_value` is a signed-rank test of the mirrored correlations against 0, which fields in
    the middle of the flyway pass by themselves.
    """

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        units = group.groupby(UNIT, as_index=False)[["mirror_correlation", "place_correlation"]].mean()
        return {
            "n_cells": len(units),
            "median_mirror_correlation": units.mirror_correlation.median(),
            "median_place_correlation": units.place_correlation.median(),
            **evidence(units, "mirror_correlation", chance="place_correlation", tail="greater"),
            "published_p_value": signed_rank_p(units.mirror_correlation),
        }

    cells = described(DistanceCode.Cell, restriction).dropna(subset="mirror_correlation")
    return per_group(cells[cells.is_place_cell.astype(bool)], describe)
