"""Effects across animals: against SciPy's t-tests, against a drawn bootstrap, and on simulated studies."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from batjoint import InputError, hierarchical_test
from batjoint.analysis.stats.hierarchy import evidence, mean_direction
from batjoint.analysis.stats.nested import ErrorLaw


def study(rng, n_animals=4, n_days=3, animal_sd=1.0, day_sd=0.7, effect=0.0):
    """Days hold 3 to 30 cells. `y` has the effect in its mean, and `z` in its slope on `x`."""
    sizes = rng.integers(3, 30, n_animals * n_days)
    day = np.repeat(np.arange(len(sizes)), sizes)
    animal, x = day // n_days, rng.normal(size=len(day))

    def nested():
        return effect + rng.normal(0, animal_sd, n_animals)[animal] + rng.normal(0, day_sd, len(sizes))[day]

    y, z = nested() + rng.normal(size=len(day)), nested() * x + rng.normal(size=len(day))
    return pd.DataFrame({"subject_id": animal, "session_id": day % n_days, "x": x, "y": y, "z": z})


def one_day_each(values, first=0):
    return pd.DataFrame({"subject_id": first + np.arange(len(values)), "session_id": "d", "y": values})


def test_one_value_for_each_animal_gives_the_t_tests():
    a, b = np.array([1.0, 2.5, 0.3, 1.9]), np.array([0.2, 0.4, -1.0, 1.7])
    found, plain = evidence(one_day_each(a), "y"), stats.ttest_1samp(a, 0)
    assert [found[name] for name in ("p_value", "effect_low", "effect_high")] == pytest.approx(
        [plain.pvalue, *plain.confidence_interval()]
    )
    for first, expected in ((0, stats.ttest_rel(a, b)), (4, stats.ttest_ind(a, b))):
        rows = pd.concat([one_day_each(a).assign(g=True), one_day_each(b, first).assign(g=False)])
        found = evidence(rows, "y", between="g")
        assert (found["effect"], found["p_value"]) == pytest.approx((a.mean() - b.mean(), expected.pvalue))


@pytest.mark.parametrize("law", [ErrorLaw(1.0, 2, 0.0), ErrorLaw(1.0, 2, 0.8), ErrorLaw(0.1, 5, 1.0)])
def test_the_closed_form_equals_the_bootstrap_that_it_stands_for(law):
    rng, n = np.random.default_rng(0), 400_000
    between = np.maximum(law.variance * law.n_free / rng.chisquare(law.n_free, n) - law.floor, 0)
    errors = rng.normal(0, np.sqrt(law.floor), n) + rng.normal(0, np.sqrt(between))
    assert law.beyond(2.0) == pytest.approx((errors > 2).mean(), abs=0.002)
    assert law.exceeded_by(0.025) == pytest.approx(np.quantile(errors, 0.975), rel=0.02)


@pytest.mark.parametrize("n_animals, n_days", [(1, 5), (3, 3), (6, 1)])
def test_null_studies_are_quiet_where_pooled_cells_are_not(n_animals, n_days):
    rng = np.random.default_rng(n_animals)
    studies = [study(rng, n_animals, n_days, animal_sd=float(n_animals > 1)) for _ in range(250)]
    assert np.mean([stats.ttest_1samp(rows.y, 0).pvalue < 0.05 for rows in studies]) > 0.3
    assert np.mean([evidence(rows, "y")["p_value"] < 0.05 for rows in studies]) <= 0.08
    assert np.mean([evidence(rows, "z", against="x")["p_value"] < 0.05 for rows in studies]) <= 0.08


def test_the_detectable_effect_is_found_about_four_times_in_five():
    rng = np.random.default_rng(1)
    size = np.mean([evidence(study(rng, 6), "y")["detectable_effect"] for _ in range(40)])
    found = pd.DataFrame(evidence(study(rng, 6, effect=size), "y") for _ in range(200))
    assert 0.7 < (found.p_value < 0.05).mean() < 0.92
    assert found.effect.mean() == pytest.approx(size, rel=0.07)
    assert ((found.effect_low < size) & (size < found.effect_high)).mean() > 0.92


def test_one_animal_with_most_of_the_cells_does_not_make_a_finding():
    rng = np.random.default_rng(2)
    many = pd.DataFrame({"subject_id": 9, "session_id": np.arange(900) % 3, "y": rng.normal(3, 1, 900)})
    found = evidence(pd.concat([study(rng, 3, animal_sd=0, day_sd=0), many]), "y")
    assert found["effect"] == pytest.approx(0.75, abs=0.2) and found["p_value"] > 0.2


def test_animals_that_agree_by_luck_are_judged_by_the_scatter_of_their_days():
    rows = pd.DataFrame({"subject_id": np.repeat([1, 2, 3], 2), "session_id": [1, 2] * 3, "y": [-2, 2.2] * 3})
    assert evidence(rows, "y")["p_value"] > 0.9


def test_rows_that_all_agree_count_by_their_signs():
    assert evidence(one_day_each([1.0] * 4), "y", chance=0.5)["p_value"] == 0.125
    found = evidence(one_day_each([1.0] * 7), "y", chance=0.5)
    assert found["p_value"] == 1 / 64 and found["effect_low"] > 0
    assert evidence(one_day_each([0.0] * 7), "y", chance=0.05, tail="greater")["p_value"] == 1


def test_rare_outcomes_are_judged_by_their_chance():
    rng, rows = np.random.default_rng(0), one_day_each([0.0] * 6).loc[np.arange(48) % 6]
    assert evidence(rows, "y", chance=0.05)["p_value"] == pytest.approx(2 * 0.95**48)
    assert evidence(one_day_each([1.0] * 6), "y", chance=0.8)["p_value"] == pytest.approx(2 * 0.8**6)
    for share, least, most in ((0.05, 0, 0.06), (0.5, 0.9, 1)):
        found = [evidence(rows, rng.random(48) < share, chance=0.05)["p_value"] for _ in range(200)]
        assert least <= np.mean(np.array(found) < 0.05) <= most


def test_one_animal_under_two_spellings_is_refused():
    with pytest.raises(InputError, match="spaces or type"):
        evidence(one_day_each([1.0, 2.0, 3.0]).assign(subject_id=["a", "a ", "b"]), "y")


def test_a_slope_within_days_ignores_what_differs_between_them():
    rows = study(np.random.default_rng(3), 5)
    offset = 10.0 * rows.session_id
    rows = rows.assign(x=rows.x + offset, y=-0.5 * rows.x + offset + 0.1 * rows.y)
    assert evidence(rows, "y", against="x")["effect"] == pytest.approx(-0.5, abs=0.03)
    assert evidence(rows, "y", against="x", standardised=True)["effect"] == pytest.approx(-0.98, abs=0.02)
    assert evidence(rows, "y", against="x", across_days=True)["effect"] == pytest.approx(1, abs=0.05)
    assert evidence(rows, "y", against="x", across_days=True, standardised=True)["effect"] > 0.99


def test_it_says_what_it_tested_over_and_why_it_could_not():
    rows = study(np.random.default_rng(4), 3, 4, effect=5)
    whole = hierarchical_test(rows, "y").iloc[0]
    assert (whole.tested_over, whole.n_subjects, whole.n_sessions) == ("animals", 3, 12)
    each = hierarchical_test(rows, "y", per_animal=True)
    assert list(each.tested_over) == ["days"] * 3 and each.effect.mean() == pytest.approx(whole.effect)
    for found, reason in (
        (evidence(rows.query("subject_id == 0 and session_id < 2"), "y"), "at least 3 days"),
        (evidence(rows, "y", between=rows.subject_id == 0), "one of the animals"),
        (evidence(rows, "y", between=rows.subject_id < 9), "only one of the two groups"),
        (evidence(rows, "y", against="session_id"), "across_days"),
        (evidence(rows[:0], "y"), "no row"),
        (evidence(rows[:0], "y", against="x"), "no row"),
        (evidence(rows.assign(y=None), "y", between=rows.x > 0), "no row"),
    ):
        assert np.isnan(found["p_value"]) and reason in found["reason"]


def test_analyses_stay_apart_and_missing_values_are_counted():
    rows = study(np.random.default_rng(5)).astype({"y": "Float64"})
    rows.loc[:2, "y"] = pd.NA
    both = pd.concat([rows.assign(analysis_id="a"), rows.assign(analysis_id="b")])
    found = hierarchical_test(both.set_index(["subject_id", "session_id"]), "y")
    assert list(found.n_missing) == [3, 3] and list(found.n_rows) == [len(rows) - 3] * 2
    assert found.p_value[0] == found.p_value[1] == evidence(rows, "y")["p_value"]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"value": "yy"}, 'no column "yy"'),
        ({"value": "name"}, "does not hold numbers"),
        ({"value": "y", "between": "x"}, "true or false"),
        ({"value": "y", "between": "name"}, "Give a condition"),
        ({"value": [1.0, 2.0]}, "one value for each"),
        ({"value": "y", "chance": np.inf}, "infinite"),
        ({"value": "y", "weight": "x"}, "negative"),
        ({"value": "y", "tail": "up"}, "greater"),
        ({"value": "y", "standardised": True}, "against"),
    ],
)
def test_slips_are_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        hierarchical_test(study(np.random.default_rng(6)).assign(name="CA1"), **options)


def test_a_mean_direction_has_an_interval_only_where_the_animals_share_it():
    rows = study(np.random.default_rng(7), 6, animal_sd=0.2, day_sd=0.2, effect=3.0)
    mean, low, high = mean_direction(rows, "y")
    assert low < 3.0 < high and high - low < 1.0 and mean == pytest.approx(3.0, abs=0.3)
    assert np.isnan(mean_direction(rows, rows.y + rows.subject_id * np.pi / 3)[1])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.integers(0, 999),
    st.integers(1, 5),
    st.floats(1e-6, 1e6),
    st.sampled_from(["mean", "between", "against"]),
)
def test_order_and_units_do_not_matter_and_the_interval_agrees_with_the_p_value(seed, n_animals, scale, kind):
    rows = study(np.random.default_rng(seed), n_animals, effect=1.0).assign(g=lambda rows: rows.x > 0)
    options = {"mean": {}, "between": {"between": "g"}, "against": {"against": "x"}}[kind]
    found = evidence(rows, "z", **options)
    again = evidence(rows.assign(z=rows.z * scale).sample(frac=1, random_state=0), "z", **options)
    assert again["p_value"] == pytest.approx(found["p_value"], rel=1e-6)
    assert again["effect_low"] == pytest.approx(found["effect_low"] * scale, rel=1e-6)
    assert (found["p_value"] < 0.05) == (found["effect_low"] * found["effect_high"] > 0)
