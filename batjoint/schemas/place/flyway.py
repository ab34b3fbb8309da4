"""Controls on a linear flyway."""

from itertools import product

import numpy as np

from batjoint.analysis.place import flyway
from batjoint.analysis.place.flyway import CoverageParams, DistanceCodeParams
from batjoint.analysis.place.remapping import map_correlation
from batjoint.analysis.stats.inference import first_failure
from batjoint.schemas.place.rate_maps import RateMap, by_epoch, unit_rows
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.timeseries import UnitId


@schema
class Coverage(Step):
    """How widely and how fast the animal flew in each epoch (Geva-Sagiv et al. 2016, behavioural controls)."""

    definition = """
    -> RateMap
    ---
    section_x_m = null : float64  # where the spread of the flights is measured; NULL without flights
    """
    Params = CoverageParams

    class Flyway(Part):
        """The flights of one epoch and direction, outside the landing zones."""

        definition = """
        -> master
        -> Epoch
        -> Direction
        ---
        n_flights : int32                # flights
        flight_time_s : float64          # their tracked time
        mean_speed_mps = null : float64  # over that time
        peak_speed_mps = null : float64  # mean of the flights' highest speeds
        radius_m = null : float64        # root-mean-square distance from the flights' centre in the cross-section
        n_xy_bins = null : int32         # well-sampled bins in the xy projection; NULL if it is not mapped
        n_xz_bins = null : int32         # the same for xz
        n_yz_bins = null : int32         # the same for yz
        """

    def make(self, key: Key) -> None:
        fraction = self.params(key, CoverageParams).section_fraction
        start_m, stop_m = np.array((RateMap & key).fetch1("flyway_start_m", "flyway_stop_m"), dtype=float)
        section_x_m = start_m + fraction * (stop_m - start_m)
        samples, _ = (RateMap & key).samples()

        rows = []
        for (epoch, during), direction in product(
            by_epoch(key, samples), (RateMap & key).map_params().directions
        ):
            name = {"epoch_id": epoch.epoch_id, "direction": direction}
            planes = (RateMap.Occupancy & key & name).proj("n_bins").to_dicts()
            n_bins = {f"n_{plane['projection']}_bins": plane["n_bins"] for plane in planes}
            rows.append(name | flyway.coverage(during.toward(direction), section_x_m) | n_bins)
        self.store(key, {"section_x_m": section_x_m}, Flyway=rows)


@schema
class DistanceCode(Step):
    """Whether fields lie at one distance from take-off in both directions (Geva-Sagiv et al. 2016)."""

    definition = """
    -> RateMap
    ---
    n_compared : int32            # rows of Cell with a mirror correlation
    reason = null : varchar(255)  # why Cell has no rows
    """
    Params = DistanceCodeParams

    class Cell(Part):
        """One unit's two directions in one epoch, in the xy projection."""

        definition = """
        -> master
        -> Epoch
        -> Unit
        ---
        outbound_peak_fraction = null : float64  # place of the peak along the flyway; NULL with too few spikes
        inbound_peak_fraction = null : float64   # the same for inbound flights, also from the low-x end
        mirror_correlation = null : float64      # inbound map against the mirrored outbound map: distance coding
        place_correlation = null : float64       # against the outbound map as it is: place coding
        is_place_cell : bool                     # its map meets the paper's rule in at least one direction
        reason = null : varchar(255)             # why the maps were not compared
        """

    def make(self, key: Key) -> None:
        min_spikes, map_params = self.params(key, DistanceCodeParams).min_spikes, (RateMap & key).map_params()
        if not {"outbound", "inbound"} <= set(map_params.directions):
            return self.store(
                key, {"n_compared": 0, "reason": "add outbound and inbound to rate_map.directions"}
            )
        measures = (RateMap.Cell & key & {"projection": "xy"}).frame()
        units = sorted({UnitId(*unit) for unit in zip(measures.group_id, measures.unit_id, strict=True)})
        outbound, inbound = ((RateMap & key).maps(units, direction) for direction in ("outbound", "inbound"))
        centre_m = np.array((RateMap & key).fetch1("flyway_start_m", "flyway_stop_m"), dtype=float).mean()

        cells = []
        for epoch_id, rows in measures.groupby("epoch_id"):
            ways = rows.pivot(index=list(UnitId._fields), columns="direction").loc[units]
            fires = ways["n_spikes"][["outbound", "inbound"]] >= min_spikes
            place, is_two_way = ways["peak_fraction"].astype(float).where(fires), fires.all(axis=1).to_numpy()
            pair = outbound[epoch_id, "xy"], inbound[epoch_id, "xy"]
            mirror = np.where(
                is_two_way, flyway.mirror_correlation(*pair, centre_m, map_params.bin_m), np.nan
            )
            rules = {
                f"fewer than {min_spikes} spikes in a direction": ~is_two_way,
                "too few shared bins": np.isnan(mirror),
            }
            cells += unit_rows(
                units,
                epoch_id=epoch_id,
                outbound_peak_fraction=place.outbound.to_numpy(),
                inbound_peak_fraction=place.inbound.to_numpy(),
                mirror_correlation=mirror,
                place_correlation=np.where(is_two_way, map_correlation(*pair), np.nan),
                is_place_cell=ways["meets_published"][["outbound", "inbound"]].any(axis=1).to_numpy(),
                reason=first_failure(rules),
            ).to_dict("records")
        n_compared = sum(np.isfinite(cell["mirror_correlation"]) for cell in cells)
        self.store(key, {"n_compared": n_compared, "reason": None if cells else "no units"}, Cell=cells)
