"""The replay and ripple numerics run end to end, without a database."""

from dataclasses import replace

import numpy as np

import batjoint as bj
from batjoint.analysis.behaviour import flights, paths
from batjoint.analysis.replay.chance import Shuffles, surrogate_days
from batjoint.analysis.replay.parameters import ReplayParams
from batjoint.simulate.rhythms.phase_coding import draw_cycle_lfp
from batjoint.timeseries import Intervals, Markers, SpikeTrains, UnitId


def planted_paths(flown):
    """The simulator's own paths, numbered from 0 as it numbers them."""
    return [
        paths.RepeatedPath(
            path, np.flatnonzero(flown.path == path), flown.intervals[flown.path == path], flown.track
        )
        for path in range(len(flown.path_length_m))
    ]


def found_paths(markers, **flight_params):
    """The paths in raw tracking, its number of flights, and its rest."""
    params = flights.FlightParams(**flight_params)
    track = flights.flight_track(markers, params)
    table, movement = flights.segment_track(track, params)
    table["path_id"] = paths.cluster_flights(track, flights.spans(table), paths.FlightPathParams())
    return paths.repeated_paths(track, table), len(table), Intervals(*track.time_s[[0, -1]]) - movement


def find_replays(repeated, spikes, rest, **changes):
    events = bj.find_replay(spikes, repeated, rest, **changes).events
    return events.assign(path=events.path_id)


def shuffles_of(n_cells, rng, n_paths=1):
    """The fewest shuffles, for a path on which every cell has a field."""
    params = ReplayParams(n_shuffles=20)
    return Shuffles(surrogate_days(rng, n_cells, params), np.arange(n_cells), n_paths, params, rng)


def find_ripples(lfp, rest, **changes):
    found = bj.find_ripples(lfp, rest, **changes)
    return found.events, found.profile


def with_slow_waves(lfp, gain=1):
    """With large 2-9 Hz fluctuations that all channels share."""
    waves_uv = draw_cycle_lfp(np.random.default_rng(2), lfp.valid).at(lfp.time_of(np.arange(lfp.n_samples)))
    return replace(lfp, samples=lfp.read() + gain * waves_uv.astype(np.float32)[:, None])


def as_trains(trains, valid):
    return SpikeTrains(
        [UnitId("g", cell + 1) for cell in range(len(trains))], [np.sort(train) for train in trains], valid
    )


def rat_session(shared):
    """The two paths, the spikes and the rest of the hc-11 rat."""
    position = np.genfromtxt(shared / "data/rat-hc11/position.txt")
    repeated, _, rest = found_paths(
        Markers(position[:, 0], position[:, 1, None, None], ("head",)), min_speed_mps=0.2
    )
    time_s, cell = np.load(shared / "data/rat-hc11/spikes_unrounded.npy").T
    spikes = as_trains(
        [time_s[cell == one] for one in np.unique(cell)], Intervals(time_s.min(), time_s.max())
    )
    return repeated, spikes, rest
