"""Spikes, paths and their fields as the arguments of replay, precession and sweeps."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from batjoint.analysis.behaviour.arguments import as_spikes_beside
from batjoint.analysis.behaviour.day_paths import FlightPaths
from batjoint.analysis.behaviour.paths import RepeatedPath
from batjoint.analysis.place.path_fields import Fields, PathFieldParams, PathFields, fields_on_paths
from batjoint.errors import InputError
from batjoint.timeseries import SpikeTrains, Track, UnitId
from batjoint.timeseries.conversion import IntervalsLike, SpikesLike, as_intervals, as_spike_trains

PathsLike: TypeAlias = FlightPaths | Sequence[RepeatedPath]
FieldsLike: TypeAlias = PathFields | Mapping[int, Fields]


def as_paths(paths: PathsLike) -> list[RepeatedPath]:
    repeated = paths.repeated if isinstance(paths, FlightPaths) else paths
    if not isinstance(repeated, Sequence) or not all(isinstance(path, RepeatedPath) for path in repeated):
        raise InputError(f"paths must be what cluster_paths returns; found {type(paths).__name__}.")
    return list(repeated)


def as_recorded_spikes(
    spikes: SpikesLike, track: Track | None, recorded: IntervalsLike | None
) -> SpikeTrains:
    """The spike trains within `recorded`, checked against the clock of the track if there is one."""
    if track is not None:
        return as_spikes_beside(spikes, track, recorded)
    trains = as_spike_trains(spikes)
    return trains if recorded is None else trains.during(as_intervals(recorded, "recorded"))


def fields_of(paths: list[RepeatedPath], spikes: SpikeTrains, fields: FieldsLike | None) -> dict[int, Fields]:
    """The fields on each path, by its id: those given, or else those that the default parameters find."""
    if fields is None:
        found = fields_on_paths(paths, spikes, PathFieldParams.model_validate({}))
        return {path.path_id: own for path, own in zip(paths, found, strict=True)}
    if not isinstance(fields, PathFields | Mapping):
        raise InputError(f"fields must be what compute_path_fields returns; found {type(fields).__name__}.")
    by_path = _by_path(fields) if isinstance(fields, PathFields) else dict(fields)
    for path in paths:
        if path.path_id not in by_path or set(by_path[path.path_id].ids) != set(spikes.ids):
            raise InputError(
                f"fields and spikes hold different units on path {path.path_id}. "
                "Compute the fields from the same spikes and paths."
            )
    return by_path


def _by_path(fields: PathFields) -> dict[int, Fields]:
    return {
        path_id: Fields(
            [UnitId(row.get("group_id", ""), row["unit_id"]) for row in cells.to_dict("records")],
            np.array(list(cells.rate_hz)),
            cells.reset_index(drop=True),
        )
        for path_id, cells in fields.cells.groupby("path_id")
    }
