"""What the surrogates of one day are made from."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.jobs import master_of
from batjoint.schemas.step import Key
from batjoint.schemas.units.ensemble import Ensemble
from batjoint.timeseries import Floats, SpikeTrains, Track, UnitId


class Untestable(Exception):
    """The day holds nothing that a test could be run on. The message says why."""


class Day:
    """The stored results of one session and analysis."""

    def __init__(self, key: Key) -> None:
        self.key = key

    @cached_property
    def spikes(self) -> SpikeTrains:
        return (Ensemble & self.key).spikes()

    @cached_property
    def track(self) -> Track | None:
        return (Flight & self.key).track() if Flight & self.key else None

    def params(self, step: Any) -> Any:
        """The parameters that this step ran with."""
        return step.Params.model_validate((step & self.key).fetch1("parameters"))

    def tested(self, table: Any, *columns: str, where: Any = True, having: str = "p_value") -> pd.DataFrame:
        """The rows of a part that were tested on the real day. Surrogates are made from these."""
        rows = (table & self.key & where).frame(having, "reason", *columns)
        if rows[having].notna().any():
            return rows[rows[having].notna()].reset_index(drop=True)
        reasons = [*rows.reason.mode(), (master_of(table) & self.key).fetch1().get("reason")]
        raise Untestable(next(filter(None, reasons), f"{table.label} has no such row"))

    def train(self, row: Any) -> Floats:
        return self.spikes[UnitId(row.group_id, row.unit_id)]

    def as_cells(self, trains: Iterable[Floats]) -> SpikeTrains:
        """Surrogate trains as units of this day, whose `unit_id` counts from 0."""
        kept = [train[self.spikes.valid.contains(train)] for train in trains]
        return SpikeTrains([UnitId("surrogate", i) for i in range(len(kept))], kept, self.spikes.valid)


def pick(rows: pd.DataFrame, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Random rows, each as often as any other, give or take one."""
    return rows.iloc[np.resize(rng.permutation(len(rows)), count)].reset_index(drop=True)


def rows_like(found: pd.DataFrame, donors: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """For each surrogate cell, the one row that matches its donor. A cell's other rows are not independent."""
    return found.merge(donors[list(columns)].assign(unit_id=np.arange(len(donors))))


def seed_from(rng: np.random.Generator) -> int:
    return int(rng.integers(2**52))
