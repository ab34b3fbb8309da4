import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from batjoint.analysis.signals.correlograms import correlogram


@given(st.integers(0, 1000), st.integers(0, 80), st.integers(0, 80))
def test_counts_equal_a_histogram_of_all_differences(seed, n_reference, n_target):
    rng = np.random.default_rng(seed)
    reference, target = (np.sort(rng.uniform(0, 2, n)) for n in (n_reference, n_target))
    lags_s, counts = correlogram(reference, target, bin_s=0.01, max_lag_s=0.2)
    expected, _ = np.histogram(target - reference[:, None], np.r_[lags_s - 0.005, 0.205])
    assert counts.tolist() == expected.tolist()


def test_an_autocorrelogram_of_sampled_times_is_symmetric_and_has_no_self_pairs():
    times_s = 18079.5 + np.cumsum(np.random.default_rng(0).integers(2, 40, 2000)) / 2000
    _, counts = correlogram(times_s, bin_s=0.001, max_lag_s=0.05)
    assert counts.tolist() == counts[::-1].tolist()
    assert counts[50] == 0 < counts[51]
