"""The cells of many sessions, with what they are grouped by."""

from typing import Any

import pandas as pd

from batjoint.population.base import DAY
from batjoint.schemas.sessions import Session
from batjoint.schemas.units.ensemble import Ensemble
from batjoint.schemas.units.sorting import ElectrodeGroup

UNIT = [*DAY, "group_id", "unit_id"]


def described(part: Any, restriction: Any = None) -> pd.DataFrame:
    """Rows of a table of cells, each with its experiment, region and cell type."""
    query = part & ({} if restriction is None else restriction)
    cells = query.frame().sort_values(query.primary_key)
    for table, column in (
        (Session, "experiment_id"),
        (ElectrodeGroup, "region"),
        (Ensemble.Cell, "cell_type"),
    ):
        cells = cells.merge((table & query.proj()).frame(column), how="left")
    return cells.assign(region=cells.region.astype(object).fillna("unknown"))
