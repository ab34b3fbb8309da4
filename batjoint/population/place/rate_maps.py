"""Place cells across sessions."""

from typing import Any

import numpy as np
import pandas as pd

from batjoint.population.base import DAY, days_of, per_group, summary, with_alpha
from batjoint.population.place.comparisons import OUTDATED
from batjoint.population.units.cells import UNIT, described
from batjoint.schemas.place.rate_maps import RateMap

_CORRECTED = ["n_significant", "n_place_cells", "place_fraction", "mean_stability"]


@summary(RateMap)
def place_cell_fractions(restriction: Any = None) -> pd.DataFrame:
    """Active cells and place cells, by region and cell type, with the share that chance would give.

    A place cell is active and significant in an xy map of any epoch and direction, after correction for their
    number. `n_significant` counts the less active cells too.

    The `published_` columns follow the paper: either direction in any epoch, with no correction. There, a day with
    no one-way flights is judged on all its flights.
    """
    maps = with_alpha(described(RateMap.Cell & {"projection": "xy"}, restriction), RateMap)
    is_one_way = maps.direction != "both"
    has_one_way = (
        (is_one_way & maps.is_active.astype(bool)).groupby([maps[name] for name in DAY]).transform("any")
    )
    maps = maps.assign(is_published=is_one_way == has_one_way, passes=_corrected_p_values(maps) <= maps.alpha)
    return per_group(maps, lambda group: _corrected(group) | _published(group[group.is_published]))


def _corrected_p_values(maps: pd.DataFrame) -> pd.Series:
    """As stored; or, where a restriction has chosen only some of a unit's maps, Bonferroni's for those."""
    maps = maps.merge((RateMap.AnyMap & days_of(maps)).frame("n_tested"), how="left").astype(
        {"p_value": float}
    )
    n_chosen = maps.groupby(UNIT).p_value.transform("count")
    is_whole = n_chosen == maps.n_tested
    return maps.corrected_p_value.astype(float).where(is_whole, n_chosen * maps.p_value)


def _corrected(maps: pd.DataFrame) -> dict[str, Any]:
    is_outdated = maps.is_place_cell.isna().any()
    maps = maps.assign(is_place_cell=maps.passes & maps.is_active.astype(bool))
    units = maps.groupby(UNIT).agg(
        is_active=("is_active", "any"),
        passes=("passes", "any"),
        is_place_cell=("is_place_cell", "any"),
        alpha=("alpha", "first"),
    )
    active = units[units.is_active]
    counts = {
        "n_cells": len(units),
        "n_significant": units.passes.sum(),
        "n_active": len(active),
        "n_place_cells": active.is_place_cell.sum(),
        "place_fraction": active.is_place_cell.mean(),
        "chance_fraction": active.alpha.mean(),
        "mean_stability": maps.stability[maps.is_place_cell].mean(),
        "reason": None,
    }
    return counts | dict.fromkeys(_CORRECTED, np.nan) | {"reason": OUTDATED} if is_outdated else counts


def _published(maps: pd.DataFrame) -> dict[str, Any]:
    maps = maps.assign(misses=1 - maps.alpha * maps.is_active)
    units = maps.groupby(UNIT)[["is_active", "meets_published", "is_significant"]].any()
    return {
        "published_n_significant": units.is_significant.sum(),
        "published_n_active": units.is_active.sum(),
        "published_n_place_cells": units.meets_published.sum(),
        "published_place_fraction": units.meets_published[units.is_active].mean(),
        "published_chance_fraction": 1 - maps.groupby(UNIT).misses.prod()[units.is_active].mean(),
        "published_mean_stability": maps.stability[maps.meets_published].mean(),
    }
