"""Repeated flight paths, the fields along them, and a decoder for each."""

import numpy as np
import pandas as pd

from batjoint.analysis.behaviour import paths
from batjoint.analysis.behaviour.paths import FlightPathParams, RepeatedPath
from batjoint.analysis.place import path_decoding, path_fields
from batjoint.analysis.place.path_decoding import PathDecoder, PathDecodingParams
from batjoint.analysis.place.path_fields import Fields, PathFieldParams
from batjoint.errors import InputError
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.sessions import Session
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.schemas.subjects import Arena
from batjoint.schemas.units.ensemble import Ensemble
from batjoint.timeseries import Intervals, SpikeTrains, UnitId

NO_PATH = "no path was flown often enough"


@schema
class FlightPath(Step):
    """Flights grouped into repeated paths (Forli et al. 2025)."""

    definition = """
    -> Flight
    ---
    n_paths : int32               # repeated paths
    n_unclustered : int32         # flights that belong to none
    reason = null : varchar(255)  # why there is no path
    """
    Params = FlightPathParams
    uses = (Arena,)

    class Path(Part):
        """A path that was flown again and again."""

        definition = """
        -> master
        path_id : int32                   # 1 is the path flown most often
        ---
        n_flights : int32                 # flights on it
        length_m : float64                # their mean length
        flight_duration_s : float64       # their mean duration
        max_curvature_per_m : float64     # highest curvature between the tails, of the median flight
        shape : enum('straight', 'loop')  # by that curvature
        turn_fraction = null : float64    # how far along a loop it turns most sharply
        ends_at_feeder = null : bool      # NULL where the arena declares no landing sites
        points_m : <blob>                 # the mean flight, points x axes, evenly spaced from take-off
        """

    class Member(Part):
        """A flight that belongs to a path."""

        definition = """
        -> master
        -> Flight.Event
        ---
        -> master.Path
        deviation_m : float64    # Frechet distance from the mean flight
        turn_s = null : float64  # time of its sharpest turn; NULL if it is straight
        """

    def make(self, key: Key) -> None:
        params = self.params(key, FlightPathParams)
        track, flights = (Flight & key).track(), (Flight.Event & key).frame("start_s", "stop_s")
        flights["path_id"] = paths.cluster_flights(track, Intervals(flights.start_s, flights.stop_s), params)
        found = paths.repeated_paths(track, flights, params.align_ends)

        sites = (Session & key).sites()
        reason = (
            None
            if found
            else f"of {len(flights)} flights, no {params.min_flights} are alike within max_distance_m"
        )
        self.store(
            key,
            {"n_paths": len(found), "n_unclustered": (flights.path_id == 0).sum(), "reason": reason},
            Path=[paths.describe_path(path, sites, params) for path in found],
            Member=[row for path in found for row in paths.describe_flights(path, params)],
        )

    def paths(self) -> list[RepeatedPath]:
        """Each path of one session, with its flights and the linear position at any time."""
        key = self.fetch1("KEY")
        members = (FlightPath.Member.proj("path_id") * Flight.Event.proj("start_s", "stop_s") & key).frame()
        return paths.repeated_paths((Flight & key).track(), members, self.fetch1("parameters")["align_ends"])


@schema
class PathField(Step):
    """Each cell's firing field along each path, and the place cells (Forli et al. 2025)."""

    definition = """
    -> FlightPath
    -> Ensemble
    ---
    n_place_cells : int32         # units that are a place cell on at least one path
    reason = null : varchar(255)  # why there are no fields
    """
    Params = PathFieldParams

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
        is_place_cell : bool                 # meets the paper's rule
        reason = null : varchar(255)         # the first criterion that it fails
        rate_hz : <blob>                     # the field, per bin; NaN where unvisited
        """

    def make(self, key: Key) -> None:
        params = self.params(key, PathFieldParams)
        spikes = (Ensemble & key).spikes()
        summaries, cells = [], []
        for path in (FlightPath & key).paths():
            fields = path_fields.path_fields(path, spikes, params)
            summaries.append({"path_id": path.path_id} | path_fields.summarise(fields))
            cells += fields.cells.assign(path_id=path.path_id, rate_hz=list(fields.rate_hz)).to_dict(
                "records"
            )

        place_cells = {(cell["group_id"], cell["unit_id"]) for cell in cells if cell["is_place_cell"]}
        reason = NO_PATH if not summaries else None if cells else "the ensemble has no units"
        self.store(key, {"n_place_cells": len(place_cells), "reason": reason}, Path=summaries, Cell=cells)

    def fields(self, path_id: int) -> Fields:
        """The fields of all included units on one path of one session, in the order of `Ensemble.spikes`."""
        key = self.fetch1("KEY") | {"path_id": path_id}
        n_bins = _path_row(PathField.Path & key, path_id)["n_bins"]
        cells = (PathField.Cell & key).frame().drop(columns=list(key))
        rate_hz = np.array(list(cells.pop("rate_hz")), dtype=float).reshape(len(cells), n_bins)
        return Fields(_unit_ids(cells), rate_hz, cells)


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

        own, cross, trials = [], [], []
        for path in flown:
            for maps_path_id, decoder in decoders.items():
                is_own = maps_path_id == path.path_id
                decoded = (
                    path_decoding.held_out(path, spikes, params)
                    if is_own
                    else path_decoding.cross_decode(path, decoder)
                )
                errors, by_flight = path_decoding.decoding_errors(path, list(decoded))
                trials += by_flight.assign(maps_path_id=maps_path_id, is_own_path=is_own).to_dict("records")
                errors["path_id"] = path.path_id
                if is_own:
                    own.append(
                        errors | {"unit_keys": list(map(list, spikes.ids)), "rate_maps_hz": decoder.rate_hz}
                    )
                else:
                    cross.append(errors | {"maps_path_id": maps_path_id})

        reason = None if decoders else "there are no units to decode from" if flown else NO_PATH
        self.store(key, {"n_cells": len(spikes), "reason": reason}, Path=own, Cross=cross, Trial=trials)

    def decoder(self, path_id: int, spikes: SpikeTrains | None = None) -> PathDecoder:
        """The decoder of one path of one session: `.decode(intervals, window_s, step_s)` gives posteriors.

        Pass the ensemble's `spikes` if they are already loaded.
        """
        key = self.fetch1("KEY")
        row = _path_row(PathDecoding.Path & key & {"path_id": path_id}, path_id)
        spikes = (Ensemble & key).spikes() if spikes is None else spikes
        spikes = spikes.take([spikes.ids.index(UnitId(*unit)) for unit in row["unit_keys"]])
        return PathDecoder(
            spikes, row["rate_maps_hz"].load(), PathDecodingParams(**self.fetch1("parameters"))
        )


def _unit_ids(cells: pd.DataFrame) -> list[UnitId]:
    return [UnitId(group, int(unit)) for group, unit in zip(cells.group_id, cells.unit_id, strict=True)]


def _path_row(query: Part, path_id: int) -> dict:
    if not query:
        raise InputError(f"This session has no result for path {path_id}. FlightPath.Path lists its paths.")
    return query.fetch1()
