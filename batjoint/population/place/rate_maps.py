"""Place cells across sessions."""

from typing import Any

import pandas as pd

from batjoint.population.base import DAY, per_group, summary
from batjoint.population.units.cells import UNIT, described
from batjoint.schemas.place.rate_maps import RateMap


@summary(RateMap)
def place_cell_fractions(restriction: Any = None) -> pd.DataFrame:
    """Active cells and place cells, by region and cell type.

    As in the paper, a place cell is active and significant in the xy map of either direction in any epoch,
    with no correction for the number of maps. `n_significant` counts the less active cells too.
    A day with no one-way flights is judged on all its flights.
    """
    maps = described(RateMap.Cell & {"projection": "xy"}, restriction)
    is_one_way = maps.direction != "both"
    has_one_way = (
        (is_one_way & maps.is_active.astype(bool)).groupby([maps[name] for name in DAY]).transform("any")
    )

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        units = group.groupby(UNIT)[["is_active", "meets_published", "is_significant"]].any()
        return {
            "n_cells": len(units),
            "n_significant": units.is_significant.sum(),
            "n_active": units.is_active.sum(),
            "n_place_cells": units.meets_published.sum(),
            "place_fraction": units.meets_published[units.is_active].mean(),
            "mean_stability": group.stability[group.meets_published].mean(),
        }

    return per_group(maps[is_one_way == has_one_way], describe)
