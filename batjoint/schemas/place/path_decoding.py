"""A decoder for each repeated path."""

from batjoint.analysis.place import path_decoding, path_fields
from batjoint.analysis.place.path_decoding import PathDecoder, PathDecodingParams
from batjoint.schemas.behaviour.paths import FlightPath
from batjoint.schemas.place.path_fields import NO_PATH, path_row
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.schemas.units.ensemble import Ensemble
from batjoint.timeseries import SpikeTrains, UnitId

_ERRORS = """
        decoded_fraction = null : float64    # share of the windows with a spike; the others are left out
        rms_error_fraction = null : float64  # root mean square error, as a share of the path
        median_error_m = null : float64      # median absolute error
"""


@schema
class PathDecoding(Step):
    """A decoder for each path, and its error on flights that it was not trained on (Forli et al. 2025)."""

    definition = """
    -> FlightPath
    -> Ensemble
    ---
    n_cells : int32               # units in the decoders
    reason = null : varchar(255)  # why there is no decoder
    """
    Params = PathDecodingParams
    cost = 4

    class Path(Part):
        """A path's decoder, and its error when each flight is decoded with maps from the others."""

        definition = f"""
        -> master
        -> FlightPath.Path
        ---
        {_ERRORS}
        unit_keys : json             # group and unit of each row of the maps
        rate_maps_hz : <array@main>  # units x bins, from all the flights; NaN where unvisited
        """

    class Cross(Part):
        """A path's flights decoded with the maps of another path."""

        definition = f"""
        -> master.Path
        -> FlightPath.Path.proj(maps_path_id='path_id')
        ---
        {_ERRORS}
        """

    class Trial(Part):
        """One flight decoded with the maps of one path; of its own path, without this flight."""

        definition = f"""
        -> master
        -> FlightPath.Member
        -> FlightPath.Path.proj(maps_path_id='path_id')
        ---
        is_own_path : bool  # the maps are those of the flight's path
        {_ERRORS}
        """

    def make(self, key: Key) -> None:
        params = self.params(key, PathDecodingParams)
        spikes, flown = (Ensemble & key).spikes(), (FlightPath & key).paths()
        spikes = spikes.take(path_fields.slow_cells(spikes, params.max_rate_hz))
        decoders = {
            path.path_id: path_decoding.train_decoder(path, spikes, params) for path in flown if len(spikes)
        }

        errors, trials = path_decoding.evaluate_decoders(flown, decoders)

        own, cross = [], []
        for row in errors:
            if row["maps_path_id"] != row["path_id"]:
                cross.append(row)
                continue
            maps_hz = decoders[row.pop("maps_path_id")].rate_hz
            own.append(row | {"unit_keys": list(map(list, spikes.ids)), "rate_maps_hz": maps_hz})
        reason = None if decoders else "there are no units to decode from" if flown else NO_PATH
        self.store(key, {"n_cells": len(spikes), "reason": reason}, Path=own, Cross=cross, Trial=trials)

    def decoder(self, path_id: int, spikes: SpikeTrains | None = None) -> PathDecoder:
        """The decoder of one path of one session: `.decode(intervals, window_s, step_s)` gives posteriors.

        Pass the ensemble's `spikes` if they are already loaded.
        """
        key = self.fetch1("KEY")
        row = path_row(PathDecoding.Path & key & {"path_id": path_id}, path_id)
        spikes = (Ensemble & key).spikes() if spikes is None else spikes
        spikes = spikes.take([spikes.ids.index(UnitId(*unit)) for unit in row["unit_keys"]])
        return PathDecoder(
            spikes, row["rate_maps_hz"].load(), PathDecodingParams(**self.fetch1("parameters"))
        )
