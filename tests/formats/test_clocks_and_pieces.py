import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from batjoint.errors import InputError
from batjoint.formats.gaps import sparse_stamps, stamped
from batjoint.specs.reader_keys import ReadOptions


@pytest.fixture
def track(write):
    def track(time_s, x_m=None, name="track.csv"):
        x_m = np.linspace(0, 1, len(time_s)) if x_m is None else x_m
        return write(name, "time_s,x_m\n" + "".join(f"{t},{x}\n" for t, x in zip(time_s, x_m, strict=True)))

    return track


def test_a_clock_that_steps_back_is_refused_until_the_spec_says_what_to_do(read, track):
    path = track(np.r_[np.arange(50), np.arange(40, 90)] / 10)
    with pytest.raises(InputError, match=r"line 52: the clock steps back by 0.9 s"):
        read(path, "tracking")
    assert_allclose(read(path, "tracking", step_back="drop").time_s, np.arange(90) / 10)


def test_rows_in_another_order_can_be_sorted(read, track):
    order = np.random.default_rng(0).permutation(50)
    assert_allclose(
        read(track(order / 10, order / 50), "tracking", step_back="sort").position_m.ravel(),
        np.arange(50) / 50,
    )


@pytest.mark.parametrize("wrong", [1.9, 0.0, 1e6], ids=["repeated", "too early", "too late"])
def test_one_wrong_time_costs_one_frame_and_a_warning(read, track, caplog, wrong):
    time_s = np.arange(50) / 10
    markers = read(track(np.where(np.arange(50) == 20, wrong, time_s)), "tracking")
    assert_allclose(markers.time_s, np.delete(time_s, 20))
    assert "line 22" in caplog.text


def test_several_rows_per_time_are_refused(read, track):
    with pytest.raises(InputError, match="the time repeats"):
        read(track(np.repeat(np.arange(20), 2)), "tracking")


@pytest.mark.parametrize(("divisor", "keys"), [(1, {"time_unit": "us"}), (1e6, {})])
def test_a_32_bit_clock_is_unwrapped(read, track, divisor, keys):
    ticks = 2**32 - 250_000 + 10_000 * np.arange(50)
    assert_allclose(
        read(track(ticks % 2**32 / divisor), "tracking", **keys).time_s, ticks / 1e6, rtol=0, atol=1e-6
    )


def test_spikes_listed_unit_by_unit_are_not_mistaken_for_a_wrap(read, write):
    units = read(write("s.csv", "time_s,unit_id\n1,1\n2000,1\n4290,1\n2,2\n2100,2\n"), "units")
    assert units[1].time_s.tolist() == [2, 2100]


def test_pieces_are_ordered_by_their_times_and_not_their_names(read, track):
    late, early = track([5, 5.1], [3, 3.1], "a.csv"), track([1, 1.1], [2, 2.1], "b.csv")
    assert read([late, early], "tracking").position_m.ravel().tolist() == [2, 2.1, 3, 3.1]
    with pytest.raises(InputError, match="overlap in time"):
        read([early, track([1.05, 2], name="c.csv")], "tracking")


def test_spike_tables_that_follow_each_other_share_units_and_simultaneous_ones_do_not(read, write):
    a, b, c = (
        write(f"{name}.csv", f"time_s,unit_id\n{t},1\n{t + 2},1\n")
        for name, t in zip("abc", (10, 0, 1), strict=True)
    )
    assert [unit.time_s.tolist() for unit in read([a, b], "units")] == [[0, 2, 10, 12]]
    assert [(unit.unit_id, unit.name) for unit in read([b, c], "units")] == [(1, "b:1"), (2, "c:1")]


@pytest.mark.parametrize(("factor", "unit"), [(1000, "mm"), (100, "cm")])
def test_a_track_in_smaller_units_declared_as_metres_is_refused(read, track, factor, unit):
    time_s = np.arange(0, 120, 0.02)
    x_m = np.clip(3 * (time_s - 60), 0, 5)  # a single flight in two minutes
    path = track(time_s, x_m * factor)
    with pytest.raises(InputError, match=f"set unit: {unit}"):
        read(path, "tracking")
    assert_allclose(read(path, "tracking", unit=unit).position_m.ravel(), x_m)


def test_a_long_tunnel_with_tracker_glitches_is_not_refused(read, track):
    time_s = np.arange(0, 300, 0.05)
    x_m = np.abs(8 * time_s % 1400 - 700)
    x_m[np.random.default_rng(0).random(len(x_m)) < 0.05] = 0
    assert read(track(time_s, x_m), "tracking").position_m.max() == pytest.approx(700, abs=1)


@given(
    rate_hz=st.sampled_from([120, 250, 800, 1000, 1500, 2034.5, 30000]),
    origin_s=st.sampled_from([0, -12.3, 18079.5, 1.7e9]),
    gaps=st.lists(st.integers(2, 5000), max_size=4),
    resolution=st.sampled_from([0.01, 0.3, 0.8]),
)
def test_every_sample_stays_within_one_period_of_its_rounded_stamp(
    tmp_path, rate_hz, origin_s, gaps, resolution
):
    steps = np.ones(3000)
    steps[500 * (1 + np.arange(len(gaps)))] += gaps
    time_s = origin_s + np.round(np.cumsum(steps) / resolution) * resolution / rate_hz
    signal = stamped(tmp_path, np.zeros((3000, 1)), np.arange(3000), time_s, ReadOptions())
    assert (signal.n_samples, len(signal.segment_rows)) == (3000, len(gaps) + 1)
    assert np.abs(signal.time_of(np.arange(3000)) - time_s).max() < 1 / rate_hz


def test_a_few_stamps_describe_millions_of_ticks_exactly():
    ticks = 2**32 - 10**6 + np.arange(3_000_000)
    ticks[2**21 :] += 60
    ticks[70_000:] += 1
    rows, kept = sparse_stamps((ticks % 2**32).astype(np.uint32)[:, None])
    assert len(rows) < 5000
    assert_array_equal(np.interp(np.arange(len(ticks)), rows, kept), ticks)


def test_a_drifting_clock_never_moves_a_sample_by_more_than_a_period(tmp_path):
    rows = np.arange(100_000)
    time_s = rows / 1000 + 0.02 * (rows / len(rows)) ** 2
    signal = stamped(tmp_path, time_s[:, None], rows, time_s, ReadOptions())
    assert np.abs(signal.time_of(np.arange(signal.n_samples)) - signal.samples[:][:, 0]).max() <= 1e-3
    assert signal.n_samples > 99_980


def test_uneven_samples_are_interpolated_and_a_long_gap_stays(read, write, caplog):
    rng = np.random.default_rng(1)
    time_s = np.flatnonzero(rng.random(2000) > 0.08) / 100
    time_s[time_s > 10] += 2
    text = "time_s,a\n" + "".join(f"{t:.2f},{100 * t:.1f}\n" for t in time_s)
    signal = read(write("lfp.csv", text), "lfp")
    assert len(signal.segment_rows) == 2 and "interpolated" in caplog.text
    assert_allclose(signal.read()[:, 0], 100 * signal.time_of(np.arange(signal.n_samples)), atol=0.01)
