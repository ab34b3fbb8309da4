import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat

from batjoint.analysis.behaviour import paths
from batjoint.analysis.behaviour.paths import FlightPathParams, RepeatedPath
from batjoint.simulate.behaviour.flights import (
    FEEDER_M,
    PERCH_M,
    ROUTES,
    simulate_flights,
)
from batjoint.timeseries import Intervals, Markers, Track
from tests.support.foraging import found_paths, planted_paths

PARAMS = FlightPathParams()


@pytest.fixture(scope="module")
def flown():
    return simulate_flights(np.random.default_rng(0), 64, ROUTES, rest_s=2, noise_m=0, start_s=5000)


@given(st.integers(0, 1000))
def test_frechet_distance_equals_its_recursive_definition(seed):
    a, b = np.split(np.random.default_rng(seed).normal(size=(11, 3)), [5])

    @functools.cache
    def leash(i, j):
        earlier = [leash(*step) for step in ((i - 1, j), (i, j - 1), (i - 1, j - 1)) if min(step) >= 0]
        return max(np.linalg.norm(a[i] - b[j]), min(earlier, default=0))

    assert paths.frechet_distance(a, b) == pytest.approx(leash(4, 5))


@pytest.mark.parametrize("n_dims", [2, 3])
def test_flights_fall_into_their_planted_paths(flown, n_dims):
    track = Track(flown.track.time_s, flown.track.position_m[:, :n_dims])
    path_ids = paths.cluster_flights(track, flown.intervals, PARAMS)
    assert set(path_ids) == {1, 2, 3, 4} and len(set(zip(path_ids, flown.path, strict=True))) == 4
    assert (np.diff(np.bincount(path_ids)[1:]) <= 0).all()


def test_four_like_flights_or_many_unlike_ones_make_no_path(flown):
    assert not paths.cluster_flights(
        flown.track, flown.intervals[np.flatnonzero(flown.path == 0)[:4]], PARAMS
    ).any()
    wild = simulate_flights(np.random.default_rng(0), 20, scatter_m=2.0)
    assert not paths.cluster_flights(wild.track, wild.intervals, PARAMS).any()


def test_paths_are_described_by_length_shape_and_goal(flown):
    sites = pd.DataFrame([FEEDER_M, PERCH_M], columns=["x_m", "y_m", "z_m"]).assign(
        radius_m=None, is_feeder=[True, False]
    )
    described = [paths.describe_path(path, sites, PARAMS) for path in planted_paths(flown)]
    np.testing.assert_allclose([row["length_m"] for row in described], flown.path_length_m, rtol=0.02)
    assert [row["shape"] for row in described] == ["straight", "straight", "loop", "loop"]
    assert [row["ends_at_feeder"] for row in described] == [True, False, False, True]
    assert paths.describe_path(planted_paths(flown)[0], None, PARAMS)["ends_at_feeder"] is None


def test_the_curvature_of_a_circle_is_one_over_its_radius():
    time_s = np.arange(0, 10, 0.01)
    track = Track(time_s, 0.8 * np.c_[np.cos(np.pi * time_s), np.sin(np.pi * time_s)])
    path = RepeatedPath(1, np.arange(5), Intervals(2 * np.arange(5), 2 * np.arange(5) + 1.5), track)
    assert paths.describe_path(path, None, PARAMS)["max_curvature_per_m"] == pytest.approx(1.25, rel=0.02)


@pytest.mark.parametrize(("align_ends", "is_stretched"), [(True, False), (False, True)])
def test_a_flight_that_is_seen_late_keeps_its_place_on_the_path(flown, align_ends, is_stretched):
    flights = flown.intervals[flown.path == 0]
    late = Intervals(flights.start_s + 0.6 * (np.arange(len(flights)) == 0), flights.stop_s)
    time_s = np.linspace(late.start_s[0], late.stop_s[0], 50, endpoint=False)
    path = RepeatedPath(1, np.arange(len(late)), late, flown.track, align_ends)
    assert (np.abs(path.fraction_at(time_s) - flown.fraction_at(time_s)).max() > 0.03) == is_stretched
    assert np.isnan(path.fraction_at([late.stop_s[0] + 0.1, 0.0])).all()


@pytest.mark.parametrize("name", ["Gal_200311", "Zoom2_190702"])
def test_real_bats_fly_two_tight_loops_most_of_the_time(shared, name):
    position_m = loadmat(shared / f"data/bat-flights/{name}_fly-1_track.mat")["Markers"] / 1000
    position_m[(position_m == 0).all(axis=2)] = np.nan
    repeated, n_flights, _ = found_paths(
        Markers(np.arange(len(position_m)) / 120, position_m, ("a", "b", "c"))
    )
    assert [paths.describe_path(path, None, PARAMS)["shape"] for path in repeated] == ["loop", "loop"]
    assert sum(map(len, repeated)) > 0.6 * n_flights
    assert (
        np.median([row["deviation_m"] for path in repeated for row in paths.describe_flights(path, PARAMS)])
        < 0.5
    )
