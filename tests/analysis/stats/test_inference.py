import numpy as np
import pytest
from scipy.stats import ttest_1samp, wilcoxon

from batjoint.analysis.stats.inference import first_failure, pearson, permutation_p, signed_rank_p, t_test_p
from batjoint.analysis.stats.smoothing import smooth, smooth_known


def test_a_p_value_counts_ties_adds_one_and_skips_missing_shuffles():
    null = [-3, 0.1, 0.1 + 0.2, 1, np.nan]
    assert [permutation_p(0.3, null, tail) for tail in ("greater", "less", "absolute")] == [0.6, 0.8, 0.8]
    assert np.isnan(permutation_p(np.nan, null))


def test_correlation_uses_known_pairs_and_is_missing_for_a_constant():
    x, y = np.random.default_rng(0).normal(size=(2, 20))
    assert pearson(np.r_[x, np.nan], np.r_[y, 9]) == pytest.approx(np.corrcoef(x, y)[0, 1])
    assert np.isnan(pearson(np.full(20, 0.1), y))


def test_the_first_failed_rule_is_the_reason():
    reasons = first_failure(
        {"all": False, "few": np.array([1, 0, 0], bool), "low": np.array([1, 1, 0], bool)}
    )
    assert reasons.tolist() == ["few", "low", None]


def test_smoothing_keeps_a_sum_and_known_smoothing_keeps_a_level():
    assert smooth(np.eye(41)[20], 2).sum() == pytest.approx(1)
    np.testing.assert_allclose(smooth_known(np.array([4, 4, np.nan, 4]), 2), [4, 4, np.nan, 4])


def test_the_t_test_agrees_with_scipy_and_is_missing_for_one_value():
    values = np.random.default_rng(0).normal(0.5, 1, 12)
    assert t_test_p(np.r_[values, np.nan]) == pytest.approx(ttest_1samp(values, 0).pvalue)
    assert np.isnan(t_test_p([1.0]))


def test_the_signed_rank_test_agrees_with_scipy_and_skips_zeros_and_gaps():
    rng = np.random.default_rng(0)
    for values in ([1, 1, -1, 2, 2, 3], [-4, 4], rng.normal(0.4, 1, 30), rng.normal(-0.2, 1, 80)):
        assert signed_rank_p([*values, 0, np.nan]) == pytest.approx(wilcoxon(values).pvalue)
    assert np.isnan(signed_rank_p([0, np.nan])) and np.isnan(signed_rank_p([]))
