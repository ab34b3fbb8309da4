import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from batjoint.analysis.behaviour.tracking import clean_track, even_grid, smooth_track
from batjoint.errors import InputError
from batjoint.timeseries import Markers, Track

TIME_S = np.arange(1200) / 120
CIRCLE_M = np.column_stack(
    [2 * np.cos(TIME_S), 2 * np.sin(TIME_S), 1 + 0.02 * np.sin(2 * np.pi * 8 * TIME_S)]
)


def one_marker(position_m, time_s=TIME_S):
    return Markers(time_s, position_m[:, None], ("head",))


def test_markers_that_drop_out_in_turn_do_not_move_the_centre():
    position = CIRCLE_M[:, None] + np.array([[0.06, 0, 0], [-0.03, 0.05, 0], [-0.03, -0.05, 0]])
    position[100:300, 0] = position[200:500, 1] = position[450:700, 2] = np.nan
    track = clean_track(Markers(TIME_S, position, ("a", "b", "c")))
    np.testing.assert_allclose(track.position_m, CIRCLE_M, atol=1e-9)


def test_reflections_are_replaced_and_the_wing_beat_stays():
    position = CIRCLE_M.copy()
    position[[50, 400, 401, 402, 1199]] += 1.5
    cleaned = clean_track(one_marker(position)).position_m
    np.testing.assert_allclose(cleaned[:-1], CIRCLE_M[:-1], atol=0.01)
    assert np.isnan(cleaned[-1]).all()


def test_short_gaps_are_filled_and_long_ones_stay_lost():
    position = CIRCLE_M.copy()
    position[100:115] = position[600:700] = np.nan
    cleaned = clean_track(one_marker(position)).position_m
    np.testing.assert_allclose(cleaned[100:115, :2], CIRCLE_M[100:115, :2], atol=0.002)
    assert np.flatnonzero(np.isnan(cleaned[:, 0])).tolist() == list(range(600, 700))


def test_a_lasting_jump_gives_no_speed():
    track = smooth_track(clean_track(one_marker(np.where(TIME_S < 5, 0.0, 3.0)[:, None])), 0.5)
    assert np.nanmax(track.speed_mps) < 1e-6


def test_fast_flight_on_slow_video_loses_no_frame():
    time_s = np.arange(100) / 10
    track = clean_track(one_marker(np.column_stack([9 * time_s, time_s]), time_s))
    np.testing.assert_allclose(track.position_m[:, 0], 9 * time_s, atol=1e-9)


@given(st.sampled_from([25, 29.97, 39.06, 60]), st.sampled_from([0, -8, 18079.5, 1.7e9]))
def test_the_grid_has_the_rate_of_rounded_and_skipping_stamps(rate_hz, origin_s):
    time_s = np.delete((origin_s + np.arange(3000) / rate_hz).round(2), np.s_[500:900])
    assert 1 / np.diff(even_grid(time_s)).mean() == pytest.approx(rate_hz, rel=0.002)


@given(st.lists(st.integers(0, 199), max_size=60))
def test_smoothing_keeps_a_straight_flight_exact_up_to_every_gap(lost):
    position = 3 * TIME_S[:200, None]
    position[lost] = np.nan
    np.testing.assert_allclose(
        smooth_track(Track(TIME_S[:200], position), 0.5).position_m, position, atol=1e-9
    )


def test_a_misspelt_marker_and_mixed_clocks_are_refused():
    with pytest.raises(InputError, match='Did you mean "head"'):
        clean_track(one_marker(CIRCLE_M), ["haed"])
    with pytest.raises(InputError, match="one clock"):
        even_grid(np.r_[TIME_S, 1.7e9])
