"""The ladder of trials, on a z-test whose rates are known exactly."""

import numpy as np
import pandas as pd
import pytest
import scipy

import batjoint as bj
from batjoint.calibration import trials
from batjoint.calibration.registry import NO_SURROGATE, RIGS, Rig
from batjoint.calibration.registry import tests_named as named


def z_test(level, sizes=(0.5, 1, 2, 4, 8), tested_fraction=1.0):
    def draw(size, count, rng):
        p_value = scipy.stats.norm.sf(rng.normal(size, 1, count))
        p_value[rng.random(count) > tested_fraction] = np.nan
        verdicts = {"is_significant": p_value < level, "meets_published": p_value < 0.3}
        return [pd.DataFrame({"p_value": p_value} | verdicts)]

    rig = Rig({"z": None}, None, "draw", "noise", "mean", "SD", sizes, n_null=2000, n_planted=600, batch=200)
    (curve,) = trials.run_trials(rig, draw, 1.0, seed=0)
    return trials.conclude(curve, 0.05), curve


def test_it_recovers_the_threshold_and_the_level_of_a_known_test():
    row, curve = z_test(0.05)
    assert row["detectable_effect"] == pytest.approx(scipy.stats.norm.ppf([0.95, 0.8]).sum(), rel=0.05)
    assert row["false_positive_low"] < 0.05 < row["false_positive_high"] and not row["is_liberal"]
    assert (
        row["published_false_positive_rate"] == pytest.approx(0.3, abs=0.03) and row["published_is_liberal"]
    )
    assert row["n_surrogates"] == 2000 and row["reason"] is None and max(curve) == 4


def test_untested_trials_do_not_thin_out_the_rate():
    row, _ = z_test(0.08, tested_fraction=0.5)
    assert row["false_positive_rate"] == pytest.approx(0.08, abs=0.02) and row["is_liberal"]


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"level": 0.05, "sizes": (0.5, 1)}, "no planted effect is found 80% of the time; the largest, 1,"),
        ({"level": 0.9}, "passes over 80% of the surrogates"),
        ({"level": 0.05, "tested_fraction": 0}, "no surrogate could be tested"),
    ],
)
def test_a_blind_or_useless_test_has_no_detectable_effect_and_says_why(options, reason):
    row, _ = z_test(**options)
    assert "detectable_effect" not in row and reason in row["reason"]


def test_every_table_with_a_verdict_is_calibrated_or_says_why_not():
    judged = {t for t in bj.schema.tables() if t.is_built_in() and "is_significant" in t.layout().columns}
    calibrated = {table for rig in RIGS for table in rig.tests.values()}
    assert {table.label for table in judged - calibrated} == {table.label for table in NO_SURROGATE}
    assert {rig.step for rig in RIGS} == set(bj.Calibration.uses)


def test_a_name_takes_the_tests_that_go_on_from_it():
    assert named(["replay"]) == named(["Replay"]) == ["replay.sequence", "replay.decoded"]
    assert named(["phase_lock.lfp"]) == ["phase_lock.lfp"] and len(named([])) > 30
    with pytest.raises(bj.InputError, match='no test "replays".*replay'):
        named(["replays"])
