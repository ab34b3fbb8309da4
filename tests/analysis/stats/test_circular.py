import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from batjoint.analysis.stats import circular
from tests.support.rhythms import degrees_apart

angles = st.lists(st.floats(-50, 50), min_size=1, max_size=40)


@given(angles)
def test_wrapped_angles_lie_in_one_turn_and_point_the_same_way(values):
    wrapped = circular.wrap([*values, -1e-20])
    assert ((wrapped >= 0) & (wrapped < 2 * np.pi)).all()
    assert degrees_apart(wrapped[:-1], values).max() < 1e-6
    assert circular.bin_of(values, 7).max() < 7


def test_the_mean_vector_agrees_with_scipy():
    phase = np.random.default_rng(0).vonmises(-0.4, 1.5, 500)
    direction, length = circular.mean_vector(phase)
    assert direction == pytest.approx(stats.circmean(phase))
    assert length == pytest.approx(1 - stats.circvar(phase))


def test_hodges_ajne_gives_the_textbook_values():
    # Zar's example of 24 angles, of which 3 lie in the emptiest half circle.
    degrees = [
        10,
        15,
        25,
        30,
        30,
        30,
        35,
        45,
        50,
        60,
        75,
        80,
        100,
        110,
        255,
        270,
        280,
        280,
        300,
        320,
        330,
        350,
        350,
        355,
    ]
    assert circular.hodges_ajne(np.radians(degrees)) == pytest.approx(18 * 2024 / 2**23)
    assert circular.hodges_ajne(np.linspace(0, 1, 5)) == pytest.approx(5 / 2**4)
    assert circular.hodges_ajne(circular.bin_centres(31)) == 1


def test_both_uniformity_tests_hold_their_level_and_find_a_bump():
    rng = np.random.default_rng(1)
    p = np.array(
        [
            (circular.rayleigh(one)[1], circular.hodges_ajne(one))
            for one in rng.uniform(0, 2 * np.pi, (600, 200))
        ]
    )
    assert (p < 0.05).mean(axis=0).min() > 0.02 and (p < 0.05).mean(axis=0).max() < 0.075
    assert 0.35 < (p[:, 1] < 0.5).mean() < 0.56
    bump = rng.vonmises(1, 0.7, 200)
    assert max(circular.rayleigh(bump)[1], circular.hodges_ajne(bump)) < 1e-3


def test_the_interval_of_a_mean_crosses_zero_and_widens_for_grouped_angles():
    rng = np.random.default_rng(2)
    centres = rng.vonmises(0, 3, 20)
    phase = np.repeat(centres - circular.mean_vector(centres)[0], 20)
    alone, grouped = (
        circular.mean_interval(phase, rng),
        circular.mean_interval(phase, rng, np.repeat(np.arange(20), 20)),
    )
    assert alone[0] > 6 and alone[1] < 0.3
    assert degrees_apart(*grouped) > 3 * degrees_apart(*alone)
    assert np.isnan(circular.mean_interval([], rng)).all()
