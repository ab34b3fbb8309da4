"""The units that an analysis uses."""

import numpy as np

from batjoint.analysis.ensemble import EnsembleParams, recorded_time
from batjoint.schemas.ephys import Sorting, Unit
from batjoint.schemas.sessions import ExcludedUnit
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.timeseries import Intervals, SpikeTrains, UnitId


@schema
class Ensemble(Step):
    """Which units an analysis uses."""

    definition = """
    -> Analysis
    ---
    n_cells : int32   # units that are included
    valid_s : <blob>  # starts and stops of the time in which they were recorded
    """
    Params = EnsembleParams
    needs = (Sorting,)
    uses = (ExcludedUnit,)

    class Cell(Part):
        """A unit's place in the analysis."""

        definition = """
        -> master
        -> Unit
        ---
        cell_type : enum('pyramidal', 'interneuron', 'unclassified')  # by rate and spike width
        is_included : bool            # whether later steps use it
        reason = null : varchar(255)  # why not
        """

    def make(self, key: Key) -> None:
        units = (Unit & key).frame("spike_times")
        valid = recorded_time([[train.load() for train in units.pop("spike_times")]], [None], True)
        cells = units.assign(cell_type="unclassified", is_included=True)
        self.store(
            key, {"n_cells": len(cells), "valid_s": np.array([valid.start_s, valid.stop_s])}, Cell=cells
        )

    def spikes(self, cell_type: str | None = None) -> SpikeTrains:
        """The spike trains of the included units."""
        cells = Ensemble.Cell & self.proj() & "is_included" & ({"cell_type": cell_type} if cell_type else {})
        rows = (Unit & cells.proj()).proj("spike_times").to_dicts()
        ids = [UnitId(row["group_id"], row["unit_id"]) for row in rows]
        return SpikeTrains(
            ids, [row["spike_times"].load() for row in rows], Intervals(*self.fetch1("valid_s"))
        )
