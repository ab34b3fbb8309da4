"""`calibrate` in a lab: what it stores, and when that goes."""

import json

import pandas as pd
import pytest

import batjoint as bj
from batjoint.analysis.place import rate_maps
from batjoint.calibration import place, run
from tests.support.days import run_all, write_day, write_experiment

STEPS = {"rate_map": {"n_shuffles": 99, "directions": ["both"]}, "oscillation": {"min_spikes": 5000}}
DAY1, QUICK = {"session_id": "day1"}, {"effort": 0.01, "display_progress": False}
ONE_DATABASE = pytest.mark.parametrize("backend", ["postgresql"], indirect=True)


@pytest.fixture
def day(lab, tmp_path):
    write_experiment(tmp_path, {"main": STEPS})
    write_day(tmp_path)
    run_all(tmp_path)
    return tmp_path


def test_its_rows_are_kept_repeated_and_deleted_with_what_they_rest_on(day, monkeypatch):
    assert "Calibration" not in set(bj.status().table) and not bj.Calibration()
    first = bj.calibrate(tests="rate_map", **QUICK)
    other = bj.calibrate(tests="oscillation", **QUICK)
    assert other.false_positive_rate.isna().all() and "5000 spikes" in other.reason[0]
    pd.testing.assert_frame_equal((bj.Calibration.Test & "test != 'oscillation'").frame(), first)
    assert set(bj.status().state) == {"done"} and bj.populate()["success_count"] == 0

    curves = bj.Calibration.Power.frame().drop(columns="subject_id")
    bj.rename("bat01", "Zuzu")
    assert len(bj.Calibration.Test & {"subject_id": "Zuzu"}) == 3
    bj.Calibration.delete(prompt=False)
    bj.calibrate(**QUICK)
    pd.testing.assert_frame_equal(bj.Calibration.Power.frame().drop(columns="subject_id"), curves)
    bj.rename("Zuzu", "bat01")

    write_experiment(day, {"main": STEPS | {"rate_map": STEPS["rate_map"] | {"alpha": 0.1}}})
    run_all(day, update=True)
    assert not bj.Calibration()
    assert set(bj.calibrate(tests="rate_map", **QUICK).alpha) == {0.1}

    monkeypatch.setattr(bj.RateMap, "version", bj.RateMap.version + 1)
    assert bj.provenance(bj.Calibration).steps.set_index("table").is_outdated["Calibration"]
    with pytest.raises(bj.InputError, match="RateMap is outdated. Run `batjoint populate --refresh`"):
        bj.calibrate(tests="rate_map")
    bj.populate(refresh=True)
    assert not bj.Calibration() and not bj.Calibration.Power()


@ONE_DATABASE
def test_a_clean_day_holds_its_level_and_a_test_made_too_liberal_is_flagged(day, monkeypatch):
    monkeypatch.setattr(run, "RIGS", [rig for rig in run.RIGS if rig.name == "rate_map"])
    row = bj.calibrate(tests="rate_map", effort=0.5).iloc[0]
    assert row.n_surrogates == 200 and row.false_positive_low < 0.05 < row.false_positive_high < 0.13
    assert not row.is_liberal and 0.5 < row.detectable_effect < 8
    assert (
        bj.figures.false_positive_rates(DAY1).axes[0].collections
        and bj.figures.power_curves(DAY1).axes[0].lines
    )

    honest = rate_maps.permutation_p
    monkeypatch.setattr(rate_maps, "permutation_p", lambda *arguments: honest(*arguments) / 6)
    assert (
        bj.calibrate(tests="rate_map", effort=0.2).is_liberal[0] and bj.Calibration.fetch1("n_liberal") == 1
    )


@ONE_DATABASE
def test_the_command_takes_the_newest_day_and_says_what_stands_in_its_way(day, lab, cli, monkeypatch):
    def calibrate(*words):
        return cli("calibrate", *words, "--lab", lab.folder)

    write_day(day, "day0", 1, start="2025-03-15T09:00:00")
    bj.ingest(day)
    for words, message in [
        (("--session", "day0"), "day0/main is not populated: Oscillation, RateMap are pending"),
        (("replay",), "No test applies"),
        (("--effort", "0"), "effort must be from"),
        (("--all", "--session", "day1"), "does not go with"),
    ]:
        refused = calibrate(*words)
        assert (refused.code, refused.out) == (2, "") and message in refused.err
    bj.populate()

    def stop(error):
        def compute(*arguments, **options):
            raise error

        monkeypatch.setattr(place, "compute_rate_maps", compute)
        return calibrate("--effort", "0.01")

    assert stop(KeyboardInterrupt()).code == 130 and not bj.Calibration()
    failed = stop(ValueError("a slip"))
    assert failed.code == 1 and "a slip" in failed.err and bj.Calibration.Test.fetch1("test") == "oscillation"
    monkeypatch.setattr(place, "compute_rate_maps", bj.compute_rate_maps)

    done = calibrate("--effort", "0.01")
    assert done.code == 0 and "newest of 2: bat01/day0" in done.err and "x baseline rate" in done.out
    again = calibrate("--format", "json")
    assert "stored earlier" in again.err and {row["effort"] for row in json.loads(again.out)} == {0.01}


@ONE_DATABASE
def test_nothing_is_stored_if_the_results_go_meanwhile(day, monkeypatch):
    def compute(*arguments, **options):
        bj.RateMap.delete(prompt=False)
        return bj.compute_rate_maps(*arguments, **options)

    monkeypatch.setattr(place, "compute_rate_maps", compute)
    with pytest.raises(bj.BatjointError, match="changed meanwhile"):
        bj.calibrate(**QUICK)
    assert not bj.Calibration()
