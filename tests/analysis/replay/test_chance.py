"""Chance for one candidate and for a day, on bursts that are drawn directly."""

import numpy as np
import pytest
from scipy import stats

from batjoint.analysis.replay.chance import _rank_among, judge_day, permutations, q_values
from batjoint.analysis.replay.order_tests import rank_test
from batjoint.analysis.replay.ripple_coupling import _detectable_fraction
from tests.support.foraging import shuffles_of


def burst(time_s, shuffles):
    """The test of cells that fire once each. They are listed in field order."""
    return rank_test(np.sort(time_s), np.argsort(time_s), np.ones(len(time_s)), shuffles)


def test_the_shuffles_resolve_alpha_over_many_paths():
    found = burst(np.arange(12.0), shuffles_of(12, np.random.default_rng(0), n_paths=8))
    assert found["is_significant"] and found["p_value"] == pytest.approx(8 * found["path_p_value"])


def test_too_few_cells_for_the_corrected_level_cannot_pass():
    found = burst(np.arange(5.0), shuffles_of(5, np.random.default_rng(0), n_paths=8))
    assert not found["is_significant"] and not found["chance_of_passing"]
    assert np.isnan(found["detectable_correlation"])


def test_fixed_latencies_make_many_events_pass_on_some_days_but_no_day_exceed_chance():
    rng, n_passed, p_values = np.random.default_rng(0), [], []
    for _ in range(60):
        shuffles, latency_s = shuffles_of(15, rng), rng.normal(0, 0.04, 15)
        n_passed.append(
            sum(burst(rng.normal(latency_s, 0.02), shuffles)["is_significant"] for _ in range(25))
        )
        p_values.append(judge_day([shuffles.evidence], 0.05)["chance_p_value"])
    assert stats.binom.sf(max(n_passed) - 1, 25, 0.05) < 1e-6
    assert np.mean(np.array(p_values) <= 0.05) <= 0.1


def test_a_few_replays_among_bursts_make_a_day_exceed_chance():
    rng = np.random.default_rng(0)
    shuffles = shuffles_of(15, rng)
    for index in range(100):
        burst(rng.normal(np.arange(15) * (index < 8), 2), shuffles)
    verdict = judge_day([shuffles.evidence], 0.05)
    assert verdict["exceeds_chance"] and 1 < verdict["detectable_n_replays"] <= 8


def test_a_permutation_of_all_cells_gives_every_order_of_some_equally_often():
    ranks = _rank_among(permutations(np.random.default_rng(0), 9, 3000), np.array([7, 2, 4]))
    orders, counts = np.unique(ranks, axis=0, return_counts=True)
    assert (np.sort(orders) == [0, 1, 2]).all() and len(orders) == 6 and stats.chisquare(counts).pvalue > 0.01


def test_q_values_on_one_path_are_benjamini_and_hochbergs():
    p_value = np.random.default_rng(0).random(50) ** 3
    found = q_values(p_value, np.ones(50, dtype=bool), np.ones(50), 1)
    np.testing.assert_allclose(found, stats.false_discovery_control(p_value))


def test_the_detectable_share_with_a_ripple_is_found_four_times_in_five():
    rng = np.random.default_rng(0)
    null = rng.binomial(40, 0.1, 2000)
    planted = rng.binomial(40, _detectable_fraction(null / 40, 40, 0.05), 1000)
    assert ((null >= planted[:, None]).mean(axis=1) < 0.05).mean() == pytest.approx(0.8, abs=0.04)
