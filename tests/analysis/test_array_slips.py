"""Slips in the arguments of the functions on arrays that would otherwise give a plausible, wrong result."""

import numpy as np
import pandas as pd
import pynapple as nap
import pytest

import batjoint as bj

TIME_S = 5000 + np.arange(4000) / 40
X_M = np.where(TIME_S < 5080, 2 + np.clip(4 * np.sin(TIME_S - 5000), -2, 2), 0)
XY_M = np.c_[X_M, 1 + 0.1 * X_M]
POSITION, IN_CM, FROM_ZERO = (TIME_S, XY_M), (TIME_S, 100 * XY_M), (TIME_S - 5000, XY_M)
SPIKES = [TIME_S[np.abs(X_M - 1) < 0.3]]
DAY = (5000, 5100)
HEAD_M = np.tile([[0.02, 0, 1], [-0.01, 0.01, 1], [-0.01, -0.01, 1]], (len(TIME_S), 1, 1))
NOISE = np.random.default_rng(0).normal(0, 0.01, (4000, 3))


@pytest.fixture(scope="module")
def flights():
    return bj.find_flights(POSITION, min_duration_s=0.5)


@pytest.mark.parametrize("columns", [["y", "x"], ["Y_m", "X_m"]])
def test_the_axes_of_a_tsdframe_are_taken_by_name(flights, columns):
    found = bj.find_flights(nap.TsdFrame(TIME_S, XY_M[:, ::-1], columns=columns), min_duration_s=0.5)
    assert set(found.events.direction) == {"outbound", "inbound"}
    pd.testing.assert_frame_equal(found.events, flights.events)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda _: bj.find_flights(nap.TsdFrame(TIME_S, XY_M, columns=["x", "hd"])),
            '"hd", which is no axis',
        ),
        (lambda flights: bj.cluster_paths(IN_CM, flights), "in metres"),
        (lambda flights: bj.compute_rate_maps(SPIKES, IN_CM, flights), "in metres"),
        (lambda _: bj.measure_rhythm(SPIKES, DAY, position=IN_CM), "in metres"),
        (lambda _: bj.measure_precession(SPIKES, (TIME_S, TIME_S), position=IN_CM), "in metres"),
        (lambda _: bj.predict_echoes([5001], (TIME_S, 100 * HEAD_M), [2, 0, 1]), "3.16 m apart"),
        (lambda _: bj.predict_echoes([5001], (TIME_S, HEAD_M.swapaxes(1, 2)), [2, 0, 1]), "markers x axes"),
        (lambda _: bj.predict_echoes([1], (TIME_S, HEAD_M), [2, 0, 1]), "one clock"),
        (lambda _: bj.measure_rhythm(SPIKES, DAY, position=FROM_ZERO), "one clock"),
        (lambda flights: bj.compute_rate_maps(SPIKES, POSITION, flights, recorded=(0, 100)), "one clock"),
        (
            lambda _: bj.find_calls(
                NOISE, sample_rate_hz=250_000, position=(TIME_S, HEAD_M), microphones_m=np.eye(3)
            ),
            "one clock",
        ),
        (lambda _: bj.find_wingbeat(np.c_[TIME_S, NOISE], (0, 100), sample_rate_hz=40), "holds its times"),
        (
            lambda flights: bj.find_replay(SPIKES, bj.cluster_paths(POSITION, flights), DAY),
            "holds the flight",
        ),
        (lambda flights: bj.find_replay(SPIKES, bj.cluster_paths(POSITION, flights), (0, 9)), "one clock"),
        (lambda _: bj.decode(SPIKES, [[-1, 1]], DAY, 0.1), "negative or infinite"),
        (lambda _: bj.decode(SPIKES, [[np.inf, 1]], DAY, 0.1), "negative or infinite"),
        (
            lambda flights: bj.cluster_paths(
                (TIME_S, np.where(abs(TIME_S - 5040) < 9, np.nan, X_M)), flights
            ),
            "lies in a gap",
        ),
    ],
)
def test_a_slip_is_refused(flights, call, message):
    with pytest.raises(bj.InputError, match=message):
        call(flights)


def test_exclusions_that_leave_nothing_out_are_reported(caplog):
    bj.find_flights(POSITION, exclude=(5000, 5010), exclude_ids=[1], min_duration_s=0.5)
    assert not caplog.text
    bj.find_flights(POSITION, exclude=(0, 10), exclude_ids=[999], min_duration_s=0.5)
    assert "1 of exclude_ids" in caplog.text
    assert "exclude leaves nothing out" in caplog.text


def test_a_search_for_replay_says_why_it_is_empty(flights):
    rest, paths = list(flights.rest), bj.cluster_paths(POSITION, flights)
    assert bj.find_replay(SPIKES, paths, []).reason == "no rest was recorded"
    assert bj.find_replay(SPIKES, [], rest).reason == "there is no repeated path"
    assert "place cells" in bj.find_replay(SPIKES, paths, rest).reason
