"""The summaries of rhythmic cells, locking and the LFP take the animal as the unit of evidence."""

import numpy as np
import pandas as pd
import pytest

from batjoint.population.base import GROUP
from batjoint.population.rhythms import cells, lfp_controls
from batjoint.population.rhythms.lfp_cycles import compare_days
from batjoint.population.rhythms.phase_locking import mean_excess

in_all_or_one = pytest.mark.parametrize("is_in_all", [True, False])


def study(is_in_all, n_rows=20):
    """Four animals of three days, with `planted` true in all of them or in the first alone."""
    rows = pd.MultiIndex.from_product(
        [list("abcd"), range(3), range(n_rows)], names=["subject_id", "session_id", "unit_id"]
    ).to_frame(index=False)
    noise = np.random.default_rng(0).normal(size=len(rows))
    return rows.assign(**dict.fromkeys(GROUP, "x"), planted=is_in_all | (rows.subject_id == "a"), noise=noise)


@in_all_or_one
def test_passing_cells_of_one_animal_convince_only_the_pooled_test(is_in_all):
    rows = study(is_in_all).assign(alpha=0.05, is_place_cell=True, meets_published=True)
    found = cells.passing_fractions(rows.assign(is_significant=rows.noise > np.where(rows.planted, 0, 1.645)))
    assert found["published_binomial_p_value"] < 1e-6 and found["binomial_p_value"] == found["p_value"]
    assert (found["p_value"] < 0.05) == is_in_all and found["tested_over"] == "animals"


def test_an_animal_with_many_cells_counts_once_in_phases():
    rows = pd.concat([study(False), *[study(False).query("planted")] * 9], ignore_index=True)
    found = cells.mean_phase(rows.assign(phase=1 + rows.planted + 0.1 * rows.noise), "phase")
    assert found["phase_rad"] == pytest.approx(1.24, abs=0.03) and found["published_phase_rad"] > 1.7
    excess = mean_excess(rows.assign(excess=rows.planted.astype(float)))
    assert (excess["excess_fraction"], excess["error_fraction"]) == pytest.approx((0.25, 0.25))


def test_the_median_detectable_effect_is_of_the_cells_that_do_not_pass_and_needs_them_all():
    rows = pd.DataFrame({"is_significant": [True, False, False], "detectable_depth": [0.1, 0.4, 0.6]})
    assert list(cells.median_detectable(rows, "detectable_depth").values()) == [0.5, None]
    median, why = cells.median_detectable(
        rows.assign(detectable_depth=[0.1, None, 0.6]), "detectable_depth"
    ).values()
    assert np.isnan(median) and "--refresh" in why


@in_all_or_one
def test_the_two_indices_are_compared_in_pairs_over_animals(is_in_all):
    rows = study(is_in_all).assign(fit_index=0.1)
    strong = (0.1 + 0.05 * rows.planted + 0.02 * rows.noise).where(rows.unit_id > 0)
    found = lfp_controls.compare_fits(rows.assign(strong_fit_index=strong)).iloc[0]
    assert found.n_cells == 228 and found.published_t_test_p_value < 0.01
    assert (found.t_test_p_value < 0.05) == (found.sign_p_value < 0.05) == is_in_all


@in_all_or_one
def test_power_and_frequency_are_compared_over_animals(is_in_all):
    days = study(is_in_all, 1).assign(alpha=0.05, is_significant=False, peak_hz=np.nan)
    change = days.planted + 0.1 * days.noise
    found = compare_days(
        days.assign(
            flight_power_uv2=2.0**-change, rest_power_uv2=1, slow_frequency_hz=5, fast_frequency_hz=5 + change
        )
    )
    assert (found["effect"], found["speed_effect"]) == pytest.approx(
        (-3, 1) if is_in_all else (-0.75, 0.25), abs=0.1
    )
    assert (found["power_p_value"] < 0.05) == (found["speed_p_value"] < 0.05) == is_in_all
    assert found["chance_n_steady"] == pytest.approx(0.6)
