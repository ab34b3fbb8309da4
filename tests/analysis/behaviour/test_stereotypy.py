import numpy as np
import pytest
from scipy.signal import correlate2d

from batjoint.analysis.behaviour.stereotypy import occupancy, similarity
from batjoint.timeseries import Intervals, Track


def of_paths(*paths_m):
    track = Track(np.arange(100 * len(paths_m)) / 100, np.vstack(paths_m))
    starts_s = np.arange(len(paths_m)) - 0.005
    return similarity(occupancy(track, Intervals(starts_s, starts_s + 0.999), (0, 1), 0.1))


def test_similarity_is_the_peak_of_the_dense_cross_correlation():
    paths_m = np.cumsum(np.random.default_rng(0).normal(0, 0.05, (4, 100, 2)), axis=1)
    maps = [np.histogram2d(*path.T, bins=np.arange(-15, 16) / 10)[0] / 100 for path in paths_m]
    peaks = np.array([[correlate2d(a, b).max() for b in maps] for a in maps])
    assert of_paths(*paths_m) == pytest.approx(peaks / np.diag(peaks)[:, None])


def test_a_repeated_path_scores_one_a_crossing_one_little_and_an_untracked_one_nothing():
    line_m = np.c_[np.arange(100) * 0.05 + 0.01, np.full(100, 0.05)]
    scores = of_paths(line_m, line_m + [0, 1], line_m[:, ::-1], line_m * np.nan)
    assert scores[0].tolist() == pytest.approx([1, 1, 0.02, np.nan], nan_ok=True)
