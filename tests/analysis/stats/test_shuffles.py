import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from batjoint.analysis.rhythms.phase import block_of
from batjoint.analysis.stats.shuffles import BlockTest, block_lag_counts, block_sums, draw_until_decided
from batjoint.timeseries import Intervals


@given(st.integers(0, 10_000))
def test_block_counts_and_sums_equal_plain_numpy(seed):
    rng = np.random.default_rng(seed)
    values, block = np.sort(rng.uniform(0, 5, 40)), rng.integers(0, 3, 40) * 2
    first, second = np.triu_indices(40, 1)
    lag = np.rint((values[second] - values[first]) / 0.1).astype(int)
    expected = [np.bincount(lag[block[first] == label], minlength=12)[:12] for label in np.unique(block)]
    np.testing.assert_array_equal(block_lag_counts(values, block, 0.1, 12), expected)
    np.testing.assert_allclose(
        block_sums(values, block), [values[block == label].sum() for label in np.unique(block)]
    )


def test_a_flight_is_one_block_and_a_long_stretch_several():
    intervals = Intervals([0, 2.1, 10], [2, 4, 22])
    assert block_of(np.array([0.5, 3.9, 10.1, 13.9, 14.1, 21.9]), intervals, 5).tolist() == [0, 0, 1, 1, 2, 3]


def test_block_tests_hold_their_level_however_uneven_the_blocks():
    rng = np.random.default_rng(0)
    test, sizes = BlockTest(rng, 400), rng.lognormal(0, 1.5, (500, 25, 1))
    real = rng.normal(size=(500, 25, 6)) * sizes
    p = [
        (
            test.turned(one * np.exp(2j * np.pi * rng.random(one.shape))),
            test.flipped(one),
            test.flipped_norm(one),
        )
        for one in real
    ]
    assert (np.abs((np.array(p) < 0.05).mean(axis=0) - 0.05) < 0.03).all()
    assert test.flipped(np.ones(25)) < 0.01 < test.flipped(-np.ones(25))
    assert np.isnan(test.turned(np.ones(2)))


def test_a_cells_p_value_does_not_depend_on_the_cells_tested_before():
    sums, first, second = (
        np.random.default_rng(1).normal(0.2, 1, 30),
        *(BlockTest(np.random.default_rng(2), 200) for _ in range(2)),
    )
    second.turned(np.ones(7))
    assert first.turned(sums) == second.turned(sums)


def test_shuffling_stops_early_only_when_the_verdict_is_clear():
    rng = np.random.default_rng(3)

    def n_drawn(observed, stop_early=True):
        return draw_until_decided(
            np.array([observed]), lambda n: rng.normal(size=(1, n)), 1000, 0.05, stop_early
        ).shape[1]

    assert (n_drawn(0.0), n_drawn(30.0), n_drawn(1.645), n_drawn(0.0, False)) == (100, 100, 1000, 1000)
