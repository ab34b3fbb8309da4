"""Rate maps through ingest and populate."""

import numpy as np
import pandas as pd
import pytest

import batjoint as bj
from tests.support.days import copy_example, run_all, write_day, write_experiment


def test_changing_a_rate_map_parameter_recomputes_rate_maps_and_not_flights(lab, tmp_path):
    write_experiment(tmp_path, {"main": {"rate_map": {"min_occupancy_s": 0}}})
    write_day(tmp_path)
    run_all(tmp_path)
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
    run_all(tmp_path)
    image = (bj.RateMap.Map & {"unit_id": 1, "direction": "both", "projection": "xz"}).image()
    assert (image.columns.name, image.index.name) == ("x_m", "z_m")
    np.testing.assert_allclose(image.columns[[0, -1]], [1.55, 3.95])


@pytest.mark.parametrize("axes", [["x_m"], ["x_m", "y_m"]])
def test_a_track_with_fewer_axes_gives_only_xy_maps(lab, tmp_path, axes):
    write_experiment(tmp_path, {"main": {"preset": "geva-sagiv-2016", "place_model": False}})
    track = write_day(tmp_path).parent / "track.csv"
    pd.read_csv(track)[["time_s", *axes]].to_csv(track, index=False)
    run_all(tmp_path)
    cells = (bj.RateMap.Cell & {"direction": "both"}).frame()
    assert cells.projection.tolist() == ["xy"] * 3 and cells.p_value.notna().all()
    assert cells.peak_y_m.notna().all() == (len(axes) == 2)


def test_the_public_rat_recording_gives_its_runs_place_cells_and_stable_halves(lab, shared, tmp_path):
    copy_example("rat-hc11", shared, tmp_path)
    run_all(tmp_path)
    assert len(bj.Unit()) == 120
    assert len(bj.Flight.Event & "length_m > 1") == pytest.approx(77.5, rel=0.1)
    assert bj.population.place_cell_fractions({"epoch_id": "all"}).n_significant.sum() == pytest.approx(
        111, rel=0.1
    )
    halves = bj.population.remapping_against_shuffle().sort_values("n_cells").iloc[-1]
    assert halves.median_index < 0.25 and halves.median_shuffled_index > 0.9 and halves.effect < -0.5
    assert halves.published_ks_p_value < 1e-10
