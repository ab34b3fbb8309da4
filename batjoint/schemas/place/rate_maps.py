"""Firing-rate maps in flight."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from batjoint.analysis.behaviour.flight_samples import FlightSamples
from batjoint.analysis.place import rate_maps
from batjoint.analysis.place.day_rate_maps import MAP_KEY, RateMaps, compute_rate_maps, counted_time
from batjoint.analysis.place.rate_maps import PROJECTIONS, Maps, RateMapParams
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.sessions import Epoch, Session
from batjoint.schemas.step import Key, Lookup, Part, Step, schema
from batjoint.schemas.subjects import Arena
from batjoint.schemas.units.ensemble import Ensemble
from batjoint.timeseries import SpikeTrains, UnitId


@schema
class Projection(Lookup):
    """The planes onto which flights are collapsed."""

    definition = """
    projection : varchar(2)  # its two axes; a track with one or two axes has only xy
    """
    contents = [(name,) for name in PROJECTIONS]


@schema
class RateMap(Step):
    """Firing-rate maps per epoch, direction and projection, tested by shifts (Geva-Sagiv et al. 2016)."""

    definition = """
    -> Flight
    -> Ensemble
    ---
    n_cells : int32                   # units mapped
    n_tuned_cells : int32             # of them, those significant in any xy map, corrected for their number
    flyway_start_m = null : float64   # median of the flights' lowest x
    flyway_stop_m = null : float64    # median of their highest x
    reason = null : varchar(255)      # why all maps are empty
    published_n_tuned_cells = null : int32  # units with a significant xy map, with no correction
    """
    Params = RateMapParams
    version = 2
    cost = 10
    needs = (Epoch,)
    uses = (Arena,)

    class Occupancy(Part):
        """The well-sampled bins that all units' maps share."""

        definition = """
        -> master
        -> Epoch
        -> Direction
        -> Projection
        ---
        n_bins : int32        # bins with enough time
        bins : <blob>         # bins x 2 grid indices; bin i spans i to i + 1 bin sizes
        occupancy_s : <blob>  # unsmoothed time in each
        speed_mps : <blob>    # mean speed in each: the velocity map
        """

    class Cell(Part):
        """The measures and the test of one unit's map."""

        definition = """
        -> master
        -> Epoch
        -> Unit
        -> Direction
        -> Projection
        ---
        n_spikes : int32                   # in tracked flight outside the landing zones
        n_active_flights : int32           # flights with at least one of them
        mean_rate_hz = null : float64      # over that time
        peak_rate_hz = null : float64      # of the smoothed map
        peak_x_m = null : float64          # centre of the highest bin; NULL on an axis that the map lacks
        peak_y_m = null : float64          # the same along y
        peak_z_m = null : float64          # the same along z
        peak_fraction = null : float64     # peak_x_m along the flyway: 0 at its start, 1 at its end
        information_bits = null : float64  # Skaggs spatial information per spike
        sparsity = null : float64          # 1 for a flat map, small for a compact field
        coherence = null : float64         # Fisher z of unsmoothed rates against their neighbours' mean
        stability = null : float64         # correlation between the maps of odd and even minutes
        is_active : bool                   # enough spikes, in enough flights, with a high enough peak
        p_value = null : float64           # of the information against shifted spike trains
        is_significant : bool              # p_value is at most alpha
        meets_published : bool             # active, and significant by the paper's shifts
        reason = null : varchar(255)       # why it was not tested
        detectable_information_bits = null : float64  # of a true field that would be significant 80% of the time
        corrected_p_value = null : float64 # p_value corrected for all the unit's xy maps; NULL in other projections
        is_place_cell = null : bool        # active, with corrected_p_value at most alpha
        """

    class AnyMap(Part):
        """One unit over the xy maps of all epochs and directions, corrected for their number."""

        definition = """
        -> master
        -> Unit
        ---
        n_tested : int32          # xy maps with a p-value
        p_value = null : float64  # the least of their corrected p-values
        is_significant : bool     # p_value is at most alpha
        is_place_cell : bool      # in at least one map
        meets_published : bool    # in at least one map, with no correction
        """

    class Map(Part):
        """One unit's smoothed map."""

        definition = """
        -> master.Cell
        ---
        rate_hz : <blob>  # in the bins of RateMap.Occupancy
        """

        def image(self) -> pd.DataFrame:
            """One map as a grid, with bin centres in metres: the plane's first axis across, NaN where unvisited."""
            row = self.fetch1()
            bins = (RateMap.Occupancy & self.proj()).fetch1("bins")
            bin_m = (RateMap & self.proj()).map_params().bin_m
            return rate_maps.as_grid(row["rate_hz"], bins, bin_m, row["projection"])

    def make(self, key: Key) -> None:
        found = compute_rate_maps(
            (Ensemble & key).spikes(),
            (Flight & key).track(),
            (Flight.Event & key).frame(),
            epochs=(Epoch & key).frame(),
            sites=(Session & key).sites(),
            seed=self._seed(key),
            params=self.params(key, RateMapParams),
        )
        occupancy, rates = [], []
        for names, maps in found.maps.items():
            name = dict(zip(MAP_KEY, names, strict=True))
            arrays = {"bins": maps.index, "occupancy_s": maps.occupancy_s, "speed_mps": maps.speed_mps}
            occupancy.append({**name, **arrays, "n_bins": len(maps.index)})
            rates.append(found.spikes.id_table().assign(**name, rate_hz=list(maps.rate_hz)))

        tuned = found.cells[found.cells.is_significant & (found.cells.projection == "xy")]
        summary = {
            "n_cells": len(found.spikes),
            "n_tuned_cells": found.units.is_significant.sum(),
            "published_n_tuned_cells": len(tuned.drop_duplicates(list(UnitId._fields))),
            "flyway_start_m": found.flyway_m[0],
            "flyway_stop_m": found.flyway_m[1],
            "reason": found.reason,
        }
        self.store(
            key, summary, Occupancy=occupancy, Cell=found.cells, Map=pd.concat(rates), AnyMap=found.units
        )

    def rate_maps(self) -> RateMaps:
        """One session's stored maps, as `compute_rate_maps` returns them."""
        key, params = self.fetch1("KEY"), self.map_params()
        spikes = (Ensemble & key).spikes()
        samples, flyway_m = _counted_time(key, spikes, params)
        maps: dict[tuple[str, str, str], Maps] = {
            (epoch, direction, plane): own
            for direction in params.directions
            for (epoch, plane), own in self.maps(spikes.ids, direction).items()
        }
        cells = (RateMap.Cell & key).frame().drop(columns=list(key))
        epochs = (Epoch & key).frame().sort_values(["start_s", "epoch_id"])
        return RateMaps(cells, maps, flyway_m, spikes, samples, epochs, params)

    def map_params(self) -> RateMapParams:
        """The parameters that these maps were made with."""
        return RateMapParams.model_validate(self.fetch1("parameters"))

    def samples(self) -> tuple[FlightSamples, SpikeTrains]:
        """What the maps were made from: the flight time that counts, and the units' spikes."""
        key = self.fetch1("KEY")
        spikes = (Ensemble & key).spikes()
        return _counted_time(key, spikes, self.map_params())[0], spikes

    def maps(self, units: Sequence[UnitId], direction: str) -> dict[tuple[str, str], Maps]:
        """These units' maps in one direction, by epoch and projection."""
        key = {**self.fetch1("KEY"), "direction": direction}
        rates = {
            (row["epoch_id"], row["projection"], row["group_id"], row["unit_id"]): row["rate_hz"]
            for row in (RateMap.Map & key & {"unit_id": [int(unit.unit_id) for unit in units]}).to_dicts()
        }
        found = {}
        for row in (RateMap.Occupancy & key).to_dicts():
            name = (row["epoch_id"], row["projection"])
            rate_hz = np.array([rates[*name, *unit] for unit in units], float).reshape(
                len(units), row["n_bins"]
            )
            found[name] = Maps(row["bins"], row["occupancy_s"], row["speed_mps"], rate_hz)
        return found


def _counted_time(
    key: Key, spikes: SpikeTrains, params: RateMapParams
) -> tuple[FlightSamples, tuple[float, float]]:
    return counted_time(
        (Flight & key).track(), (Flight.Event & key).frame(), (Session & key).sites(), spikes, params
    )
