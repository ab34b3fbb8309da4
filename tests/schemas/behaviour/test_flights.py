import numpy as np
import pandas as pd
import pytest

import batjoint as bj
from tests.support.days import copy_example, run_all, write_day, write_experiment


def test_excluded_flights_keep_their_ids_and_are_neither_flight_nor_rest(lab, tmp_path):
    write_experiment(tmp_path, {"main": {"flight": {}}})
    write_day(tmp_path, exclude={"flights": [2, {"time_s": 21}, 99], "intervals": [[38, 43]]})
    run_all(tmp_path)
    assert bj.Flight.Event.frame().flight_id.tolist() == [1, 3, 5, 6, 8, 9, 10]
    assert bj.Flight.Excluded.frame().flight_id.tolist() == [2, 4, 7]
    assert bj.Flight.fetch1("n_flights", "n_unmatched_exclusions") == (7, 1)
    times_s = [3, 6, 9, 21, 42]
    assert bj.Flight().intervals().contains(times_s).tolist() == [True, False, False, False, False]
    assert bj.Flight().rest().contains(times_s).tolist() == [False, True, False, False, False]
    np.testing.assert_allclose(bj.Flight().track().at(3.0)[0, 0], 2.5, atol=0.01)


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
    run_all(tmp_path)
    for _, days in bj.Flight.frame().groupby("analysis_id"):
        assert days.n_flights.tolist() == [pytest.approx(70, rel=0.1), pytest.approx(67.5, rel=0.1), 0]
    flights = (bj.Flight.Event & {"analysis_id": "main"}).frame()
    np.testing.assert_allclose(
        (flights.stop_s - flights.start_s).groupby(flights.subject_id).median(), [4.3, 3.8], rtol=0.05
    )
    assert (bj.Flight & {"subject_id": "Zuzu", "analysis_id": "main"}).fetch1(
        "reason"
    ) == "the animal was never seen"
