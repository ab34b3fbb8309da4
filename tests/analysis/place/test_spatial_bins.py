import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter, generic_filter

from batjoint.analysis.place import spatial_bins
from batjoint.analysis.place.spike_shifts import ShiftedInformation, draw_shifts, periodicity, staggered


def test_firing_in_a_quarter_of_the_time_carries_two_bits():
    rate_hz = np.array([[8, 0, 0, np.nan], [3, 3, 3, np.nan], [0, 0, 0, np.nan]])
    time_s = np.array([1, 1, 2, 9])
    np.testing.assert_allclose(spatial_bins.information_bits(rate_hz, time_s), [2, 0, np.nan])
    np.testing.assert_allclose(spatial_bins.sparsity(rate_hz, time_s), [0.25, 1, np.nan])


@given(st.integers(0, 1000), st.sampled_from([1, 2]), st.sampled_from([0, 0.7, 1.5]))
def test_rates_equal_those_of_dense_smoothing(seed, n_dims, sigma):
    rng = np.random.default_rng(seed)
    index, spikes = rng.integers(20, size=(300, n_dims)), rng.integers(300, size=80)
    time, counts = (np.histogramdd(i, [np.arange(21)] * n_dims)[0] for i in (index, index[spikes]))
    bins = spatial_bins.Bins(index - 7, 0.1, sigma, min_occupancy_s=0.2)
    at = tuple((bins.index + 7).T)
    expected = (
        gaussian_filter(counts, sigma, mode="constant")[at]
        / gaussian_filter(time, sigma, mode="constant")[at]
    )
    np.testing.assert_allclose(bins.rates(bins.count(spikes)), np.where(time[at] >= 2, 10 * expected, np.nan))


def test_coherence_compares_each_bin_with_its_eight_neighbours():
    rate = gaussian_filter(np.random.default_rng(0).random((9, 7)), 1)
    ring = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]])
    around = generic_filter(rate, np.nanmean, footprint=ring, mode="constant", cval=np.nan)
    bins = spatial_bins.Bins(np.argwhere(rate > 0), 1.0, sigma_bins=1.5)
    assert bins.coherence(rate.ravel()) == pytest.approx(
        np.arctanh(np.corrcoef(rate.flat, around.flat)[0, 1])
    )


@pytest.mark.parametrize("n_dims", [1, 2])
def test_the_shift_kernel_equals_plain_numpy(n_dims):
    rng = np.random.default_rng(n_dims)
    bins = spatial_bins.Bins(rng.integers(15, size=(900, n_dims)), 0.04, 1.5, 0.15)
    spikes, shifts = rng.integers(900, size=60), draw_shifts(rng, 900, 200, min_shift=20)
    counts = np.array([bins.count((spikes + shift) % 900) for shift in shifts])
    expected = spatial_bins.information_bits(bins.rates(counts), bins.occupancy_s)
    np.testing.assert_allclose(ShiftedInformation(bins)(spikes, shifts), expected, atol=1e-6)
    assert shifts[0] == 0 and shifts[1:].min() >= 20 and shifts.max() < 880


def test_staggering_keeps_samples_in_their_flight_and_only_equal_flights_are_periodic():
    uneven = np.repeat(np.arange(100), np.random.default_rng(0).integers(60, 140, 100))
    order = staggered(uneven)
    assert sorted(order) == list(range(len(uneven))) and (uneven[order] == uneven).all()
    assert periodicity(uneven) < 0.3 < 0.9 < periodicity(np.repeat(np.arange(100), 100))
