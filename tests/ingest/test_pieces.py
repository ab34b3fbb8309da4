"""Streams that cover different times are joined, and none is left out or doubled in silence."""

import numpy as np
import pandas as pd
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pynwb import NWBHDF5IO

import batjoint as bj
from batjoint.errors import InputError
from batjoint.formats.assembly.series import as_one
from batjoint.timeseries import Signal
from tests.support import tracker_files
from tests.support import vendor_files as vendor
from tests.support.streams import TRACK, UNITS, day_with, shift_times, write_table


def halves(folder, name):
    """Two entries for a table that is cut at 30 s. The second half counts from its own start."""
    table = pd.read_csv(folder / f"{name}.csv")
    table[table.time_s < 30].to_csv(folder / f"{name}1.csv", index=False)
    table[table.time_s >= 30].to_csv(folder / f"{name}2.csv", index=False)
    shift_times(folder / f"{name}2.csv", -30)
    return table


def in_two(entry, name):
    return entry | {"path": f"{name}1.csv"}, entry | {"path": f"{name}2.csv", "sync": {"offset_s": 30}}


def test_tracks_and_spike_tables_of_two_epochs_are_stored_as_one(lab, tmp_path):
    spec = day_with(tmp_path, *in_two(TRACK, "track"), *in_two(UNITS, "spikes"))
    track, spikes = halves(spec.parent, "track"), halves(spec.parent, "spikes")
    bj.ingest(spec)
    assert_allclose(bj.Tracking().markers().time_s, track.time_s)
    assert bj.Unit.to_arrays("n_spikes").tolist() == spikes.unit_id.value_counts().sort_index().tolist()
    assert bj.Epoch.fetch1("stop_s") == pytest.approx(59.98)
    assert bj.ingest(spec)[0].state == "unchanged"
    shift_times(spec.parent / "track2.csv", 1)
    bj.ingest(spec, update=True)
    assert bj.Tracking().markers().time_s[-1] == pytest.approx(60.98)
    shift_times(spec.parent / "track2.csv", -20)
    with pytest.raises(InputError, match="one tracking stream at a time, but .* overlap by 18.98 s"):
        bj.ingest(spec, update=True)
    bj.ingest(day_with(tmp_path, in_two(TRACK, "track")[0], UNITS), update=True)
    assert bj.Tracking.fetch1("n_frames") == 1500


def test_signals_of_one_group_are_joined_for_the_steps_and_others_are_told(lab, tmp_path, caplog):
    entries = [
        {"kind": kind, "path": f"{part}.npy", "rate_hz": 100, "sync": {"offset_s": start_s}} | more
        for kind, more in (("lfp", {"group": "probe1"}), ("accelerometer", {}))
        for part, start_s in (("a", 0), ("b", 31))
    ]
    analyses = {"main": {"lfp_cycle": {}}}
    spec = day_with(tmp_path, TRACK, *entries, analyses=analyses)
    for part in "ab":
        np.save(
            spec.parent / f"{part}.npy", np.sin(2 * np.pi * 5 * np.arange(2900) / 100 + [[0], [1], [2]]).T
        )
    bj.ingest(spec)
    assert "no step of the day's analyses reads accelerometer" in caplog.text
    assert "no step" not in str(bj.Stream.to_arrays("warnings"))
    assert list(bj.Lfp().signal().valid) == list(bj.Accelerometer().signal().valid) == [(0, 29), (31, 60)]
    with NWBHDF5IO(bj.export_nwb({"session_id": "day1"}, tmp_path / "day.nwb")) as file:
        exported = file.read()
        assert (len(exported.electrodes), len(exported.processing["ecephys"]["LFP"].electrical_series)) == (
            3,
            2,
        )
    bj.populate("LfpCycle")
    assert bj.LfpCycle.fetch1("n_cycles") > 1.5 * 29 * 5
    bj.ingest(
        day_with(tmp_path, TRACK, *(entry | {"group": None} for entry in entries[:2]), analyses=analyses),
        update=True,
    )
    assert "not joined, and ripples and phases come from only one of them" in caplog.text


@given(st.floats(-300, 300), st.floats(-5, 50))
def test_joined_signals_keep_their_times_though_their_clocks_drift_apart(drift_ppm, gap_s):
    def ramp(start_s, rate_hz):
        return Signal(start_s + np.arange(10_000)[:, None] / rate_hz, rate_hz, np.array([start_s]))

    whole = as_one({"a": ramp(0, 100), "b": ramp(100 + gap_s, 100 + drift_ppm / 1e4)})
    time_s = whole.time_of(np.arange(whole.n_samples))
    assert (np.diff(time_s) > 0).all() and time_s[-1] == pytest.approx(200 + gap_s, abs=0.06)
    assert_allclose(whole.read()[:, 0], time_s, atol=0.0101)


def test_a_stream_that_is_listed_twice_or_that_marked_calls_replace_is_told(lab, tmp_path, caplog):
    sound, calls = {"kind": "audio", "path": "mic.wav"}, {"kind": "calls", "path": "calls.csv"}
    spec = day_with(tmp_path, UNITS, UNITS | {"group": "probe2"}, sound, calls)
    soundfile.write(spec.parent / "mic.wav", np.ones(16_000) / 2, 8000)
    write_table(spec.parent / "calls.csv", time_s=[1.0, 2.0])
    bj.ingest(spec)
    assert 'the same data as "units-probe1"' in caplog.text
    assert "mic.wav: no step reads it" in caplog.text


def test_a_file_that_two_streams_read_and_a_tetrodes_copy_are_told(lab, tmp_path, caplog):
    lfps = [{"kind": "lfp", "id": name, "path": path} for name, path in (("all", "*.ncs"), ("one", "b.ncs"))]
    spec = day_with(tmp_path, *lfps, {"kind": "units", "path": "TT*.ntt"})
    for name, start_s in (("a", 0), ("b", 10)):
        vendor.ncs(spec.parent / f"{name}.ncs", [(start_s, np.arange(999))])
        vendor.ntt(spec.parent / f"TT{name}.ntt", np.arange(12) / 50, [1] * 12)
    bj.ingest(spec)
    assert '"all" also reads b.ncs' in caplog.text
    assert "count twice: TTb_1 (as TTa_1)" in caplog.text


def test_a_trackers_confidence_is_stored_frame_by_frame_across_pieces(lab, tmp_path):
    keys = {"kind": "tracking", "path": "a.csv", "rate_hz": 50, "gain": 0.002, "markers": ["nose"]}
    plain = {"kind": "tracking", "id": "early", "path": "b.csv", "markers": ["nose"]}
    spec = day_with(tmp_path, keys | {"id": "late", "sync": {"offset_s": 1}}, plain)
    tracker_files.deeplabcut_csv(spec.parent / "a.csv")
    (spec.parent / "b.csv").write_text("time_s,nose_x_m,nose_y_m\n0,0,1\n0.02,0.01,1\n")
    bj.ingest(spec)
    expected = np.r_[np.nan, np.nan, tracker_files.SURE[:, 0]][:, None]
    np.testing.assert_allclose(bj.Tracking.fetch1("marker_confidence").load(), expected)
    np.testing.assert_allclose(bj.Tracking().markers().confidence, expected)
