"""The public functions, given a day's files as plain arrays, repeat what the tables hold."""

import numpy as np
import pandas as pd
import pytest

import batjoint as bj
from tests.support.days import run_all, write_day, write_experiment

EPOCHS = {"a": (0, 20), "b": (20, 41), "c": (41, 60)}
CONDITIONS = {"a": "light", "b": "dark", "c": "light"}
STEPS = {
    "rate_map": {"min_occupancy_s": 0, "n_shuffles": 49},
    "directionality": {"min_flights": 1, "min_spikes": 5, "alpha": 0.5},
    "remapping_index": {"min_spikes": 5, "min_test_spikes": 5, "min_stability": -1},
    "flight_path": {"min_flights": 2},
    "path_field": {},
}


def assert_same(table, frame):
    stored = table.frame().drop(columns=["subject_id", "session_id", "analysis_id"])
    assert len(stored) and set(stored) == set(frame)
    key = [name for name in table.primary_key if name in frame]
    ours, theirs = (rows.sort_values(key).to_dict("records") for rows in (frame, stored))
    for one, other in zip(ours, theirs, strict=True):
        for name, value in one.items():
            if not (np.all(pd.isna(value)) and np.all(pd.isna(other[name]))):
                np.testing.assert_array_equal(value, other[name], name)


@pytest.mark.parametrize("backend", ["postgresql"], indirect=True)
def test_tables_and_functions_agree_to_the_last_bit(lab, tmp_path):
    write_experiment(tmp_path, {"main": STEPS})
    epochs = [
        {"id": e, "condition": CONDITIONS[e], "start_s": a, "stop_s": b} for e, (a, b) in EPOCHS.items()
    ]
    day = write_day(tmp_path, epochs=epochs, exclude={"flights": [2]}).parent
    run_all(tmp_path)
    track = pd.read_csv(day / "track.csv").to_numpy()
    fired = pd.read_csv(day / "spikes.csv").assign(group_id="probe1")
    recorded = bj.Ensemble.fetch1("valid_s").T

    flights = bj.find_flights((track[:, 0], track[:, 1:]), exclude_ids=[2])
    assert_same(bj.Flight.Event, flights.events)
    assert_same(bj.Flight.Excluded, flights.excluded)
    assert flights.rest == bj.Flight().rest()

    pairs, position = list(flights.intervals), (flights.track.time_s, flights.track.position_m)
    seed, params = bj.RateMap.fetch1("seed", "parameters")
    maps = bj.compute_rate_maps(
        fired, position, pairs, epochs=EPOCHS, recorded=recorded, seed=seed, params=params
    )
    assert_same(bj.RateMap.Cell, maps.cells)
    assert_same(bj.RateMap.AnyMap, maps.units)
    one = {"unit_id": 2, "epoch_id": "b", "direction": "inbound", "projection": "xz"}
    pd.testing.assert_frame_equal(maps.image(*one.values()), (bj.RateMap.Map & one).image())

    ways = bj.measure_directionality(maps, seed=bj.Directionality.fetch1("seed"), **STEPS["directionality"])
    assert_same(bj.Directionality.Cell, ways.cells)
    assert_same(bj.Directionality.Test, ways.tests)
    changes = bj.measure_remapping(
        maps,
        conditions=CONDITIONS,
        directionality=ways.cells,
        seed=bj.RemappingIndex.fetch1("seed"),
        **STEPS["remapping_index"],
    )
    assert changes.cells.remapping_index.notna().any()
    assert_same(bj.RemappingIndex.Cell, changes.cells)
    assert_same(bj.RemappingIndex.Velocity, changes.velocity)

    paths = bj.cluster_paths(position, flights, min_flights=2)
    assert_same(bj.FlightPath.Path, paths.paths)
    assert_same(bj.FlightPath.Member, paths.members)
    fields = bj.compute_path_fields(fired, paths, recorded=recorded)
    assert_same(bj.PathField.Cell, fields.cells)
    assert_same(bj.PathField.Path, fields.paths)
    assert_same(bj.PathField.AnyPath, fields.units)
