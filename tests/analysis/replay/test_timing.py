"""A replay's duration and speed, from spikes with a known run in them."""

import numpy as np
import pytest

from batjoint.analysis.replay.timing import fit_run
from batjoint.timeseries import Intervals

PEAKS_M = np.linspace(0.2, 7.8, 40)


def fitted(rng, duration_s, sign=1, reach_m=8.0, rest_s=20, n_stray=20):
    """Half of the cells fire a burst as the run passes them, among stray spikes."""
    along_m = PEAKS_M if sign > 0 else 8 - PEAKS_M
    active = np.flatnonzero((rng.random(40) < 0.5) & (along_m < reach_m))
    n_spikes = rng.geometric(0.6, len(active))
    onset_s = rng.normal(10 + duration_s * along_m[active] / reach_m, 0.012)
    time_s = np.r_[
        np.repeat(onset_s, n_spikes) + rng.uniform(0, 0.015, n_spikes.sum()), rng.uniform(9.8, 10.6, n_stray)
    ]
    cell, order = np.r_[np.repeat(active, n_spikes), rng.integers(40, size=n_stray)], np.argsort(time_s)
    run = fit_run(time_s[order], cell[order], PEAKS_M, 8.0, sign, Intervals(0, rest_s))
    return run["stop_s"] - run["start_s"], run["speed_mps"]


@pytest.mark.parametrize(
    ("duration_s", "sign", "reach_m"), [(0.12, 1, 8), (0.4, -1, 8), (0.2, 1, 4), (0.2, -1, 4)]
)
def test_whole_and_partial_runs_are_measured_among_stray_spikes(duration_s, sign, reach_m):
    rng = np.random.default_rng(0)
    n_stray = 20 if reach_m == 8 else 5  # a stray spike on its line lengthens a partial run
    found = np.median([fitted(rng, duration_s, sign, reach_m, n_stray=n_stray) for _ in range(40)], axis=0)
    np.testing.assert_allclose(found, [duration_s, reach_m / duration_s], rtol=0.08)


def test_a_run_ends_with_its_rest():
    assert fitted(np.random.default_rng(0), 0.4, rest_s=10.35)[0] == pytest.approx(0.35, abs=0.02)


def test_spikes_that_run_the_other_way_give_no_run():
    assert fit_run(np.linspace(1, 1.2, 40), np.arange(40), PEAKS_M, 8.0, -1, Intervals(0, 2)) == {}
