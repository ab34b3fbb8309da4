"""Firing fields along repeated paths."""

import numpy as np
import pandas as pd

from batjoint.analysis.place import path_fields
from batjoint.analysis.place.path_fields import Fields, PathFieldParams
from batjoint.errors import InputError
from batjoint.schemas.behaviour.paths import FlightPath
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.schemas.units.ensemble import Ensemble
from batjoint.timeseries import UnitId

NO_PATH = "no path was flown often enough"


@schema
class PathField(Step):
    """Each cell's firing field along each path, and the place cells (Forli et al. 2025)."""

    definition = """
    -> FlightPath
    -> Ensemble
    ---
    n_place_cells : int32         # units that are a place cell on at least one path
    reason = null : varchar(255)  # why there are no fields
    published_n_place_cells = null : int32  # units that meet the paper's rule on at least one path
    """
    Params = PathFieldParams
    version = 2

    class Path(Part):
        """The place cells of one path, taken together."""

        definition = """
        -> master
        -> FlightPath.Path
        ---
        n_bins : int32                   # position bins of equal length
        n_place_cells : int32            # on this path
        mean_width_m = null : float64    # of their fields
        mean_spacing_m = null : float64  # between neighbouring fields
        published_n_place_cells = null : int32  # cells that meet the paper's rule on this path
        """

    class Cell(Part):
        """One unit on one path."""

        definition = """
        -> master.Path
        -> Unit
        ---
        n_spikes : int32                     # on the path
        spikes_per_flight = null : float64   # over the flights in which spikes were recorded
        peak_rate_hz = null : float64        # of the smoothed field
        peak_fraction = null : float64       # where it peaks, from 0 at take-off to 1 at landing
        peak_m = null : float64              # the same as a distance from take-off
        width_m = null : float64             # of the field, at half its prominence
        information_bits = null : float64    # spatial information per spike
        stability = null : float64           # Spearman correlation between the first and second half of the flights
        odd_even_stability = null : float64  # the same between odd and even flights
        second_peak_ratio = null : float64   # a second peak over the first; 0 if none reaches half of it
        is_place_cell : bool                 # meets the paper's rule and is significant (see select_by)
        reason = null : varchar(255)         # the first criterion that it fails
        rate_hz : <blob>                     # the field, per bin; NaN where unvisited
        path_p_value = null : float64        # of the information against spikes shifted within flights, uncorrected
        p_value = null : float64             # the same, corrected for the paths on which the unit is tested
        is_significant = null : bool         # p_value is at most alpha
        meets_published = null : bool        # meets the paper's rule
        detectable_information_bits = null : float64  # of a true field that would be significant 80% of the time
        """

    class AnyPath(Part):
        """One unit over all paths, corrected for their number."""

        definition = """
        -> master
        -> Unit
        ---
        n_tested : int32          # paths on which it has a p-value
        p_value = null : float64  # the least of those corrected p-values
        is_significant : bool     # on at least one path
        is_place_cell : bool      # on at least one path
        meets_published : bool    # on at least one path, with no correction
        """

    def make(self, key: Key) -> None:
        spikes, flown = (Ensemble & key).spikes(), (FlightPath & key).paths()
        found = path_fields.compute_path_fields(spikes, flown, params=self.params(key, PathFieldParams))

        reason = NO_PATH if not flown else None if len(spikes) else "the ensemble has no units"
        summary = {
            "n_place_cells": found.units.is_place_cell.sum(),
            "published_n_place_cells": found.units.meets_published.sum(),
            "reason": reason,
        }
        self.store(key, summary, Path=found.paths, Cell=found.cells, AnyPath=found.units)

    def fields(self, path_id: int) -> Fields:
        """The fields of all included units on one path of one session, in the order of `Ensemble.spikes`."""
        key = self.fetch1("KEY") | {"path_id": path_id}
        n_bins = path_row(PathField.Path & key, path_id)["n_bins"]
        cells = (PathField.Cell & key).frame().drop(columns=list(key))
        rate_hz = np.array(list(cells.pop("rate_hz")), dtype=float).reshape(len(cells), n_bins)
        return Fields(_unit_ids(cells), rate_hz, cells)


def _unit_ids(cells: pd.DataFrame) -> list[UnitId]:
    return [UnitId(group, int(unit)) for group, unit in zip(cells.group_id, cells.unit_id, strict=True)]


def path_row(query: Part, path_id: int) -> dict:
    if not query:
        raise InputError(f"This session has no result for path {path_id}. FlightPath.Path lists its paths.")
    return query.fetch1()
