import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from batjoint.timeseries import Intervals, Signal, SpikeTrains, Track, UnitId

pairs = st.lists(st.tuples(st.integers(0, 20), st.integers(0, 20)), max_size=6)
GRID = np.arange(-1, 21) + 0.5


def build(edges):
    inside = np.array([any(start <= time < stop for start, stop in edges) for time in GRID])
    return Intervals([start for start, _ in edges], [stop for _, stop in edges]), inside


@given(pairs, pairs)
def test_interval_algebra_agrees_with_masks(one, other):
    (a, in_a), (b, in_b) = build(one), build(other)
    for result, expected in (
        (a | b, in_a | in_b),
        (a & b, in_a & in_b),
        (a - b, in_a & ~in_b),
        (a.bridged(0), in_a),
    ):
        assert np.array_equal(result.contains(GRID), expected) and result.total_s == expected.sum()
    assert np.array_equal(a.elapsed(GRID + 0.5), np.cumsum(in_a))


def test_a_track_gives_no_position_where_it_was_lost():
    track = Track(np.arange(6.0), np.array([[0.0], [2], [np.nan], [np.nan], [8], [10]]))
    assert np.allclose(track.at([0.5, 1.4, 2.5, 5.4, 6]).ravel(), [1, 2, np.nan, 10, np.nan], equal_nan=True)
    assert np.allclose(track.speed_mps, [2, 2, np.nan, np.nan, 2, 2], equal_nan=True)
    assert list(track.valid) == [(-0.5, 1.5), (3.5, 5.5)]


@given(st.integers(1, 19), st.integers(1, 25), st.integers(0, 9))
def test_chunks_tile_a_signal_and_never_span_its_gap(split, length, margin):
    signal = Signal(np.arange(20)[:, None], 1.0, np.array([0.0, 100.0]), np.array([0, split]), gain=2.0)
    chunks = list(signal.chunks(length, margin))
    assert np.array_equal(
        np.concatenate([chunk.values[chunk.core, 0] for chunk in chunks]), 2 * np.arange(20)
    )
    assert all(np.array_equal(signal.row_of(chunk.time_s), chunk.values[:, 0] / 2) for chunk in chunks)
    assert np.array_equal(signal.window(99, 2)[:, 0], [np.nan, 2 * split], equal_nan=True)


def test_spike_trains_pool_in_time_order_within_their_intervals():
    trains = SpikeTrains(
        [UnitId("a", 1), UnitId("a", 2)], [np.array([1.0, 5]), np.array([0.5, 2])], Intervals(0, 9)
    )
    times, units = trains.during(Intervals(0, 3)).pooled()
    assert (times.tolist(), units.tolist()) == ([0.5, 1, 2], [1, 0, 1])
    assert trains.take([False, True]).ids == [UnitId("a", 2)]
