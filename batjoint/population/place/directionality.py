"""Directional tuning across sessions."""

from typing import Any

import pandas as pd

from batjoint.population.base import per_group, summary, with_alpha
from batjoint.population.units.cells import described
from batjoint.schemas.place.directionality import Directionality


@summary(Directionality)
def directionality_fractions(restriction: Any = None) -> pd.DataFrame:
    """Kinds of directional tuning among the tested cells, by region and cell type."""

    def describe(group: pd.DataFrame) -> dict[str, Any]:
        shape, rate = group.is_shape_change, group.is_rate_change
        return {
            "n_cells": len(group),
            "directional_fraction": group.is_significant.mean(),
            "chance_fraction": group.alpha.mean(),
            "published_fraction": group.meets_published.mean(),
            "shape_only_fraction": (shape & ~rate).mean(),
            "rate_only_fraction": (rate & ~shape).mean(),
            "shape_and_rate_fraction": (shape & rate).mean(),
        }

    cells = described(Directionality.Cell, restriction).dropna(subset="p_value")
    return per_group(with_alpha(cells, Directionality), describe)
