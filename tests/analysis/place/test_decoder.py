import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from batjoint.analysis.place.decoder import count_spikes, decode, window_centres
from batjoint.errors import InputError
from batjoint.timeseries import Intervals

MAPS_HZ = np.array([[20.0, 1.0, 1.0], [1.0, 1.0, 20.0]])


@given(st.integers(0, 1000), st.floats(0.004, 0.3), st.floats(0.003, 0.3), st.sampled_from([0.0, -50.0, 1e6]))
def test_the_posterior_is_the_normalised_poisson_likelihood_of_each_window(seed, window_s, step_s, origin_s):
    rng = np.random.default_rng(seed)
    maps_hz, trains = rng.uniform(0.1, 30, (4, 6)), list(origin_s + np.sort(rng.uniform(0, 1, (4, 9))))
    decoded = decode(trains, maps_hz, Intervals(origin_s, origin_s + 1), window_s, step_s, mirror_s=[0.005])
    mirrored = np.concatenate([np.array(trains) + shift for shift in (-0.005, 0, 0.005)], axis=1)
    counts = (np.abs(mirrored - decoded.time_s[:, None, None] + 5e-7) < window_s / 2).sum(axis=2)
    likelihood = stats.poisson.pmf(counts[:, :, None], window_s * maps_hz).prod(axis=1)
    expected = np.where(counts.any(axis=1)[:, None], likelihood / likelihood.sum(axis=1)[:, None], np.nan)
    np.testing.assert_allclose(decoded.posterior, expected, atol=1e-10)


def test_an_unvisited_bin_is_never_decoded():
    # Taken as a rate of zero, the unvisited bin would win whenever few cells fire.
    maps_hz = [[50.0, np.nan, 40.0], [300.0, np.nan, 300.0]]
    decoded = decode([[0.5], []], maps_hz, Intervals(0, 1), 1.0)
    assert decoded.posterior[0, 1] == 0 and decoded.posterior.sum() == pytest.approx(1)


def test_a_window_without_informative_spikes_has_no_position():
    maps_hz = np.r_[MAPS_HZ, np.zeros((1, 3)), np.full((1, 3), np.nan)]
    decoded = decode([[0.05], [], [0.15], [0.25]], maps_hz, Intervals(0, 0.4), 0.1)
    np.testing.assert_allclose(decoded.peak_fraction, [1 / 6, np.nan, np.nan, np.nan])


def test_windows_stay_inside_the_intervals():
    centres_s = window_centres(Intervals([0, 1, 2], [0.3, 1.05, 2.15]), 0.1, 0.1)
    np.testing.assert_allclose(centres_s, [0.05, 0.15, 0.25, 2.05])


def test_spikes_rounded_to_the_window_edges_each_count_once():
    train = np.round(18000 + 0.01 * np.arange(500), 2)
    counts = count_spikes([train], window_centres(Intervals(18000, 18005), 0.01, 0.01), 0.01)
    assert counts.toarray().ravel().tolist() == [1] * 500


@pytest.mark.parametrize(
    ("trains", "intervals", "window_s"),
    [([[0.1]], Intervals(0, 1), 0.1), ([[], []], Intervals(0, 1), 0), ([[], []], Intervals(0, np.inf), 0.1)],
)
def test_unusable_arguments_are_refused(trains, intervals, window_s):
    with pytest.raises(InputError):
        decode(trains, MAPS_HZ, intervals, window_s)
