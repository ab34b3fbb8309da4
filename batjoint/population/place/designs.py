"""How each day was analysed, for many days at once: the epochs that it compares."""

import pandas as pd

from batjoint.analysis.place.remapping import Design, RemappingParams, find_design
from batjoint.population.base import DAY, days_of
from batjoint.schemas.place.rate_maps import RateMap
from batjoint.schemas.place.remapping import RemappingIndex
from batjoint.schemas.sessions import Epoch

SIDES = ["reference", "test"]


def designs(rows: pd.DataFrame) -> dict[tuple, Design]:
    """`RemappingIndex.design` of each of these rows' days, by subject, session and analysis."""
    steps = RemappingIndex & days_of(rows)
    epochs = (Epoch & steps.proj()).frame().sort_values(["start_s", "epoch_id"]).groupby(DAY[:2])
    mapped = (RateMap.Occupancy & steps.proj()).proj().frame().groupby(DAY).projection.unique()
    found = {}
    for row in steps.proj("parameters").to_dicts():
        day = tuple(row[name] for name in DAY)
        own, params = epochs.get_group(day[:2]), RemappingParams.model_validate(row["parameters"])
        found[day] = find_design(
            dict(zip(own.epoch_id, own.condition, strict=True)), list(mapped[day]), params
        )
    return found


def with_side(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of the epochs that are compared, each with its `side`: reference or test."""
    sides = [
        (*day, epoch, side)
        for day, design in designs(rows).items()
        for side in SIDES
        for epoch in getattr(design, side)
    ]
    return rows.merge(pd.DataFrame(sides, columns=[*DAY, "epoch_id", "side"]))
