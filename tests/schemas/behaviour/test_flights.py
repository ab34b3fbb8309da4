import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import batjoint as bj
from tests.support.days import write_day, write_experiment

EXAMPLES = Path(__file__).parents[3] / "examples"


def run(folder, update=False):
    bj.ingest(folder, update=update)
    assert bj.populate()["error_list"] == []


def copy_example(name, shared, folder):
    shutil.copytree(EXAMPLES / name, folder, dirs_exist_ok=True)
    for file in (shared / "data" / name).iterdir():
        (folder / file.name).symlink_to(file)


def test_excluded_flights_keep_their_ids_and_are_neither_flight_nor_rest(lab, tmp_path):
    write_experiment(tmp_path, {"main": {"flight": {}}})
    write_day(tmp_path, exclude={"flights": [2, {"time_s": 21}, 99], "intervals": [[38, 43]]})
    run(tmp_path)
    assert bj.Flight.Event.frame().flight_id.tolist() == [1, 3, 5, 6, 8, 9, 10]
    assert bj.Flight.Excluded.frame().flight_id.tolist() == [2, 4, 7]
    assert bj.Flight.fetch1("n_flights", "n_unmatched_exclusions") == (7, 1)
    times_s = [3, 6, 9, 21, 42]
    assert bj.Flight().intervals().contains(times_s).tolist() == [True, False, False, False, False]
    assert bj.Flight().rest().contains(times_s).tolist() == [False, True, False, False, False]
    np.testing.assert_allclose(bj.Flight().track().at(3.0)[0, 0], 2.5, atol=0.01)


def test_changing_a_rate_map_parameter_recomputes_rate_maps_and_not_flights(lab, tmp_path):
    write_experiment(tmp_path, {"main": {"rate_map": {"min_occupancy_s": 0}}})
    write_day(tmp_path)
    run(tmp_path)
    track_file, before = bj.Flight.fetch1("position_m").path, bj.RateMap.Cell.frame()
    write_experiment(tmp_path, {"main": {"rate_map": {"min_occupancy_s": 0, "sigma_bins": 3}}})
    bj.ingest(tmp_path, update=True)
    assert (len(bj.Flight()), len(bj.RateMap())) == (1, 0)
    assert bj.populate()["success_count"] == 1
    assert bj.Flight.fetch1("position_m").path == track_file
    assert (bj.RateMap.Cell.frame().information_bits < before.information_bits).all()


def test_landing_zones_come_from_the_arena_where_it_has_sites(lab, tmp_path):
    sites = [
        {"id": "near", "position_m": [0.5, 1, 1.5], "radius_m": 1},
        {"id": "far", "position_m": [4.5, 1, 1.5]},
    ]
    steps = {"rate_map": {"min_occupancy_s": 0, "landing_zone_m": 0.5, "n_shuffles": 9}}
    write_experiment(tmp_path, {"main": steps}, arenas=[{"id": "room", "sites": sites}])
    write_day(tmp_path)
    run(tmp_path)
    image = (bj.RateMap.Map & {"unit_id": 1, "direction": "both", "projection": "xz"}).image()
    assert (image.columns.name, image.index.name) == ("x_m", "z_m")
    np.testing.assert_allclose(image.columns[[0, -1]], [1.55, 3.95])


@pytest.mark.parametrize("axes", [["x_m"], ["x_m", "y_m"]])
def test_a_track_with_fewer_axes_gives_only_xy_maps(lab, tmp_path, axes):
    write_experiment(tmp_path, {"main": {"preset": "geva-sagiv-2016", "place_model": False}})
    track = write_day(tmp_path).parent / "track.csv"
    pd.read_csv(track)[["time_s", *axes]].to_csv(track, index=False)
    run(tmp_path)
    cells = (bj.RateMap.Cell & {"direction": "both"}).frame()
    assert cells.projection.tolist() == ["xy"] * 3 and cells.p_value.notna().all()
    assert cells.peak_y_m.notna().all() == (len(axes) == 2)


def test_a_lower_speed_alone_finds_crawls_under_the_preset(lab, tmp_path):
    steps = {"preset": "geva-sagiv-2016", "flight": {"min_speed_mps": 0.03}}
    write_experiment(tmp_path, {"main": steps})
    track = write_day(tmp_path).parent / "track.csv"
    pd.read_csv(track).eval("x_m = x_m / 10")[["time_s", "x_m"]].to_csv(track, index=False)
    bj.ingest(tmp_path)
    bj.Flight.populate()
    np.testing.assert_allclose(bj.Flight.Event.frame().length_m, [0.4] * 10, atol=0.02)


def test_the_public_bat_recordings_give_their_flights(lab, shared, tmp_path):
    copy_example("bat-flights", shared, tmp_path)
    with (tmp_path / "experiment.yaml").open("a") as spec:
        spec.write("  slow:\n    preset: geva-sagiv-2016\n")
    run(tmp_path)
    for _, days in bj.Flight.frame().groupby("analysis_id"):
        assert days.n_flights.tolist() == [pytest.approx(70, rel=0.1), pytest.approx(67.5, rel=0.1), 0]
    flights = (bj.Flight.Event & {"analysis_id": "main"}).frame()
    np.testing.assert_allclose(
        (flights.stop_s - flights.start_s).groupby(flights.subject_id).median(), [4.3, 3.8], rtol=0.05
    )
    assert (bj.Flight & {"subject_id": "Zuzu", "analysis_id": "main"}).fetch1(
        "reason"
    ) == "the animal was never seen"


def test_the_public_rat_recording_gives_its_runs_place_cells_and_stable_halves(lab, shared, tmp_path):
    copy_example("rat-hc11", shared, tmp_path)
    run(tmp_path)
    assert len(bj.Unit()) == 120
    assert len(bj.Flight.Event & "length_m > 1") == pytest.approx(77.5, rel=0.1)
    assert bj.population.place_cell_fractions({"epoch_id": "all"}).n_significant.sum() == pytest.approx(
        111, rel=0.1
    )
    halves = bj.population.remapping_against_shuffle().sort_values("n_cells").iloc[-1]
    assert halves.median_index < 0.25 and halves.median_shuffled_index > 0.9 and halves.ks_p_value < 1e-10
