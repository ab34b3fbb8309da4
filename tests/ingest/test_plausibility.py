"""Slips of unit are refused at ingest, strays are left out with a warning, and odd but real days pass."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import batjoint as bj
from batjoint.ingest.plausibility import plausible
from batjoint.ingest.session_clock import Aligned
from batjoint.specs.streams import StreamSpec
from batjoint.timeseries import Events, Markers, Signal, SortedUnit
from tests.support.streams import TRACK, UNITS, day_with, shift_times

TIME_S = np.arange(12_000) / 100


@pytest.fixture(autouse=True)
def _warnings_reach_caplog(monkeypatch):
    monkeypatch.setattr(logging.getLogger("batjoint"), "propagate", True)


def checked(kind, data, **keys):
    return plausible(Path("file"), StreamSpec(kind=kind, path="file", **keys), Aligned(data)).data


def shuttle(length_m=4.0, period_s=12.0):
    x_m = length_m / 2 * np.clip(2 * np.sin(2 * np.pi * TIME_S / period_s), -1, 1)
    return np.c_[x_m, 1 + 0.1 * np.sin(x_m), 1.5 + 0.1 * np.cos(x_m)]


def track(position_m, time_s=TIME_S):
    return Markers(time_s, position_m[:, None], ("bat",))


def units(strays_s=(), scale=1.0, start_s=0.0, rate_hz=2.0, duration_s=120.0):
    rng = np.random.default_rng(0)
    trains = [start_s + rng.uniform(0, duration_s, int(rate_hz * duration_s)) for _ in range(3)]
    trains[0] = np.r_[trains[0], strays_s]
    return [SortedUnit(i, np.sort(t) * scale, features=np.ones((len(t), 2))) for i, t in enumerate(trains)]


@given(st.lists(st.floats(300, 1e12) | st.floats(-1e12, -200), min_size=1, max_size=20))
def test_far_spikes_at_either_end_are_left_out(strays_s):
    kept = checked("units", units(strays_s))
    assert np.array_equal(kept[0].time_s, units()[0].time_s) and len(kept[0].features) == 240


def test_a_spike_at_zero_on_a_clock_since_1970_is_a_stray(caplog):
    assert checked("units", units([0.0], start_s=1.7e9))[0].time_s[0] > 1.7e9
    assert "left out 1 stray spikes, the first at 0 s" in caplog.text


def test_a_doubtful_spike_is_kept_with_a_warning(caplog):
    assert checked("units", units([170.0]))[0].time_s[-1] == 170
    assert "kept 1 stray spikes" in caplog.text and "recorded_s" in caplog.text


@pytest.mark.parametrize("axes", [[0], [1], [2], [0, 1], [0, 1, 2]])
@pytest.mark.parametrize("frames", [slice(590, 620), slice(200, 400), slice(0, 50), slice(-300, None)])
@pytest.mark.parametrize("value_m", [9.0, -500.0, 3e38])
def test_points_that_jump_out_of_the_room_are_lost_frames(axes, frames, value_m):
    position_m, expected_m = shuttle(), shuttle()
    position_m[frames, axes], expected_m[frames] = value_m, np.nan
    np.testing.assert_array_equal(checked("tracking", track(position_m)).position_m[:, 0], expected_m)


def test_a_fixed_value_is_a_stray_even_in_most_frames():
    position_m = shuttle()
    is_resting = np.abs(position_m[:, 0]) == 2
    position_m[is_resting] = 9999
    assert is_resting.mean() > 0.6
    assert np.array_equal(np.isnan(checked("tracking", track(position_m)).position_m[:, 0, 0]), is_resting)


def test_a_stray_timestamp_does_not_stretch_the_day(caplog):
    kept = checked("tracking", track(shuttle(), np.r_[-5e4, TIME_S[1:-1], 8e4]))
    assert np.array_equal(kept.time_s, TIME_S[1:-1]) and len(kept.position_m) == len(kept.time_s)
    checked("lfp", Signal(np.zeros((60_000, 1)), 1000, np.array([0, 8e4]), np.array([0, 59_999])))
    checked("calls", Events(np.r_[np.arange(0, 60, 0.1), 8e4]))
    assert all(f"stray {what}" in caplog.text for what in ("frames", "samples", "calls"))


@pytest.mark.parametrize("scale", [1e3, 3e4, 1e6], ids=["ms", "samples", "us"])
@pytest.mark.parametrize("kind", ["tracking", "units", "calls", "lfp", "accelerometer", "wideband", "audio"])
def test_times_in_another_unit_are_refused_unless_vouched_for(kind, scale):
    rates_hz = {"lfp": 30_000, "accelerometer": 500, "wideband": 30_000, "audio": 384_000}
    data = {
        "tracking": track(shuttle(), TIME_S * scale),
        "units": units(scale=scale, rate_hz=20, duration_s=60),
        "calls": Events(np.arange(0, 60, 0.05) * scale),
    }.get(kind) or Signal(np.zeros((1000, 1)), rates_hz[kind] / scale)
    with pytest.raises(bj.InputError, match="^file: .*time_unit.*check_scale: false"):
        checked(kind, data)
    assert checked(kind, data, check_scale=False) is data


def test_a_slow_animal_in_centimetres_gets_a_warning(caplog):
    checked("tracking", track(50 * np.c_[np.sin(TIME_S / 5), np.cos(TIME_S / 7)]))
    assert "spans 100 by 100 m" in caplog.text


def test_unusual_but_real_days_pass_untouched_and_in_silence(caplog):
    tunnel_m = shuttle(200, 150)
    patchy_m = np.where(((tunnel_m[:, :1] > -60) & (tunnel_m[:, :1] < 10)), np.nan, tunnel_m)
    for markers in (
        track(tunnel_m),
        track(patchy_m),
        track(shuttle(0.5, 100)[::50], TIME_S[::50] + 1.7e9),
        track(shuttle(), TIME_S + 3 * 3600 * (TIME_S > 100)),
    ):
        np.testing.assert_array_equal(checked("tracking", markers).position_m, markers.position_m)
    for day in (
        units(rate_hz=0.1, duration_s=12 * 3600),
        units(np.arange(9000, 9060, 0.2), start_s=0),  # a second epoch, hours later
        units(np.cumsum(np.full(20, 3.0)) + 120),  # a last rest in which little fires
    ):
        assert [len(unit.time_s) for unit in checked("units", day)] == [len(unit.time_s) for unit in day]
    assert not caplog.text


def test_a_day_with_strays_gives_the_rates_and_the_grid_of_the_clean_day(lab, tmp_path):
    spec = day_with(tmp_path, TRACK, UNITS, analyses={"main": {"rate_map": {"n_shuffles": 1}}})
    frames = pd.read_csv(spec.parent / "track.csv")
    frames.loc[140:155, ["x_m", "y_m"]] = 500
    frames.to_csv(spec.parent / "track.csv", index=False)
    with (spec.parent / "spikes.csv").open("a") as file:
        file.write("80000,1\n")
    bj.ingest(spec)
    assert bj.populate()["error_list"] == []
    assert bj.Unit.to_arrays("overall_rate_hz").sum() == pytest.approx(10, rel=0.01)
    image = (bj.RateMap.Map & {"unit_id": 1, "direction": "both", "projection": "xy"}).image()
    assert image.size < 200
    assert all("stray" in warnings[0] for warnings in bj.Stream.to_arrays("warnings"))


def test_a_day_wholly_in_milliseconds_is_refused_with_its_line(lab, tmp_path):
    spec = day_with(tmp_path, TRACK, UNITS)
    for name in ("track.csv", "spikes.csv"):
        shift_times(spec.parent / name, scale=1000)
    with pytest.raises(bj.InputError, match=r"session.yaml:\d+: .*track.csv: read in seconds"):
        bj.ingest(spec)
    assert not bj.Session()


def test_one_unit_in_milliseconds_among_others_gets_a_warning(caplog):
    rng = np.random.default_rng(0)
    trains_s = [np.sort(rng.uniform(0, 60, 200)) * scale for scale in (1, 1, 1, 1000)]
    checked("units", [SortedUnit(n, time_s) for n, time_s in enumerate(trains_s)])
    assert "unit 3 fires over" in caplog.text
