"""What tables, MATLAB files and motion capture state beside their numbers is applied, or named."""

import matio
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from batjoint.errors import InputError
from batjoint.formats.readers.matlab_file import MatFile
from batjoint.formats.tables.stream_kinds import from_table
from batjoint.formats.tables.table import Table
from batjoint.specs.reader_keys import ReadOptions
from tests.support.forli_day import cell_column, struct


@given(
    st.lists(st.integers(1, 4), min_size=1, max_size=6), st.sampled_from(["Channel", "tetrode", "Shank ID"])
)
def test_cells_numbered_afresh_on_each_channel_are_never_pooled(counts, header):
    cells = np.array([(channel, unit) for channel, n in enumerate(counts, 1) for unit in range(1, n + 1)] * 3)
    table = Table("a.csv", [header, "unit_id", "time_s"], [*cells.T, np.arange(len(cells)) / 10])
    assert [len(unit.time_s) for unit in from_table(table, "units", ReadOptions())] == [3] * sum(counts)


def test_a_channel_column_can_be_named_or_declined(read, write, caplog):
    rows = "".join(f"{i % 2 + 1},1,{i / 10}\n" for i in range(20))
    path, columns = write("a.csv", "Channel,Unit,Timestamp\n" + rows), {"time_s": 2, "unit_id": 1}
    assert [(u.unit_id, u.contact) for u in read(path, "units", columns=columns)] == [(101, 1), (201, 2)]
    assert len(read(path, "units", columns=columns | {"contact": "none"})) == 1
    assert len(read(write("a.csv", rows), "units", columns=columns)) == 1 and "{contact: 0}" in caplog.text
    assert len(read(path, "units", columns=columns | {"contact": 0})) == 2


def test_each_spikes_largest_channel_does_not_split_its_cell(read, write, caplog):
    rows = "".join(f"{i / 10},{i % 5},{10 * (i % 5) + i % 2}\n" for i in range(40))
    assert len(read(write("a.csv", "time_s,unit_id,channel\n" + rows), "units")) == 5
    assert "{contact: channel}" in caplog.text


def test_a_tables_verdicts_are_labels(read, write):
    units = read(write("a.csv", "time_s,unit_id,KSLabel\n1,1,good\n2,2,noise\n3,3,mua\n"), "units")
    assert [(unit.unit_id, unit.label) for unit in units] == [(1, "good"), (3, "mua")]


def test_units_that_a_header_spells_out_and_a_duration_in_its_own_unit(read, write):
    assert read(write("a.csv", "Time (microseconds)\n1500000\n"), "events").time_s.tolist() == [1.5]
    path = write("a.csv", "sample,duration_ms\n30000,5\n")
    calls = read(path, "calls", columns={"time_s": "sample"}, clock_hz=30_000)
    assert (*calls.time_s, *calls.duration_s) == (1, 0.005)
    path = write("a.csv", "time_s,x (m/s^2),y (m/s^2),z (m/s^2)\n0,0,0,9.80665\n0.01,0,0,9.80665\n")
    assert_allclose(read(path, "accelerometer").read(0, 1), [[0, 0, 1]])


def test_frames_that_a_table_skips_stay_skipped(read, write):
    path = write("a.csv", "frame,x_m,likelihood\n0,0,1\n1,0.1,0.2\n5,0.2,1\n")
    for keys in ({}, {"columns": {"time_s": "frame"}}):
        assert (
            read(write("b.csv", path.read_text() + "6,0.3,1\n"), "tracking", rate_hz=10, **keys).time_s[2]
            == 0.5
        )
    assert np.isnan(read(path, "tracking", rate_hz=10, min_confidence=0.5).position_m[1]).all()


def test_tags_that_take_turns_are_not_one_animal(read, write):
    path = write(
        "a.csv", "time_s,tag,x_m\n" + "".join(f"{i / 10},{'AB'[i % 2]},{i % 2}\n" for i in range(20))
    )
    with pytest.raises(InputError, match=r'markers: \["A"\]'):
        read(path, "tracking")
    assert read(path, "tracking", markers=["B"]).position_m.ravel().tolist() == [1] * 10


def test_numpy_durations_are_seconds(read, tmp_path):
    np.save(tmp_path / "a.npy", np.array([1_500_000_000], "m8[ns]"))
    assert read(tmp_path / "a.npy", "events").time_s.tolist() == [1.5]


def test_what_lies_beside_a_matlab_signal_is_applied_or_named(read, tmp_path, caplog):
    data = {"lfp": np.ones((100, 2)), "Fs": 100, "t": 95 + np.arange(100) / 100, "units": "mV", "offset": 3}
    savemat(tmp_path / "a.mat", data)
    signal = read(tmp_path / "a.mat", "lfp", variable="lfp")
    assert (signal.segment_starts_s[0], signal.read(0, 1)[0, 0]) == (95, 1000)
    assert "offset (3) was not applied" in caplog.text
    assert (
        read(tmp_path / "a.mat", "lfp", variable="lfp", columns={"time_s": "t"}, zero_count=3).read()[0, 0]
        == -2000
    )


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_matlab_tables_and_struct_arrays_in_both_versions(read, tmp_path, version):
    units = pd.DataFrame({"cluster_id": [7.0, 3.0], "times_ms": cell_column([[1500.0], [10.0, 20.0]])})
    cells = np.concatenate([struct(times=np.array([[1.0, 2.0]])), struct(times=np.array([[3.0]]))], axis=1)
    track = pd.DataFrame({"time_s": [0, 0.5], "x_cm": [100.0, 110.0]})
    matio.save_to_mat(
        path := tmp_path / "a.mat", {"units": units, "cells": cells, "track": track}, version=version
    )
    assert [(u.unit_id, *u.time_s) for u in read(path, "units", variable="units")] == [
        (7, 1.5),
        (3, 0.01, 0.02),
    ]
    assert_allclose(read(path, "tracking", variable="track").position_m.ravel(), [1, 1.1])
    assert [len(unit.time_s) for unit in read(path, "units", variable="cells.times")] == [2, 1]
    for name in ("cells.1.times", "cells.times.1"):
        assert read(path, "events", columns={"time_s": name}).time_s.tolist() == [3]


@pytest.mark.parametrize(
    "names",
    [
        ("jl_struct_v7", "jl_struct_v7.3"),
        ("jl_struct_table_datetime_v7", "jl_struct_table_datetime_v7.3"),
        ("test_tables_v7", "test_tables_v73"),
    ],
)
def test_twins_that_matlab_wrote_have_the_same_names_and_values(shared, names):
    old, new = (MatFile(shared / f"data/matlab/{name}.mat") for name in names)
    assert set(old.variables) == set(new.variables) and set(old.by_field) == set(new.by_field)
    for name in old.variables:
        assert_array_equal(old.array(name).ravel(), new.array(name).ravel(), name)


@pytest.mark.parametrize("name", ["LAHC1", "LAHC1_3_gaps"])
def test_neuralynxs_matlab_export_equals_its_channel(read, shared, name):
    exported, own = (
        read(shared / f"data/neuralynx/pegasus/{name}{suffix}", "lfp") for suffix in (".mat", ".ncs")
    )
    assert_array_equal(exported.read(), own.read())
    assert_allclose(exported.segment_starts_s, own.segment_starts_s, rtol=0, atol=1e-5)


def test_a_trc_marker_without_a_name_keeps_its_columns(read, write):
    top = "PathFileType\t4\nDataRate\tNumFrames\tUnits\n100\t2\tm\nFrame#\tTime\t\t\t\tB\t\t\n\n\n"
    markers = read(
        write("a.trc", top + "1\t0\t1\t1\t1\t2\t2\t2\n2\t0.01\t1\t1\t1\t2\t2\t2\n"), "tracking", markers="B"
    )
    assert markers.position_m[0].tolist() == [[2, 2, 2]]


def test_vicon_events_units_and_subjects(read, write, caplog):
    events = "Events\n100\nSubject,Context,Name,Time (s),Description\nBat,General,Landing,1.25,\n\n"
    top = "Trajectories\n100\n,,A:m,,,B:m,,\nFrame,Sub Frame,X,Y,Z,X,Y,Z\n,,mm,mm,mm,m,m,m\n"
    path = write("a.csv", events + top + "1,0,1000,1000,1000,1,1,1\n2,0,1000,1000,1000,1,1,1\n")
    assert_allclose(read(path, "tracking").position_m, 1)
    assert read(path, "events").time_s.tolist() == [1.25] and "markers of A, B" in caplog.text


def test_real_c3d_events_equal_ezc3ds(read, shared):
    import ezc3d

    path = shared / "data/mocap/PiG_Motion-FlatFoot-Hole.c3d"
    minutes, seconds = ezc3d.c3d(str(path))["parameters"]["EVENT"]["TIMES"]["value"]
    assert_allclose(read(path, "events").time_s, np.sort(60 * minutes + seconds))


def test_a_slip_in_one_label_neither_decides_a_unit_nor_hides_an_event(read, write, caplog):
    (unit,) = read(write("a.csv", "time_s,unit_id,label\n1,4,noise\n2,4,good\n3,4,\n4,4,Good\n"), "units")
    assert (unit.label, len(unit.time_s)) == ("good", 4) and "labels good, noise" in caplog.text
    events = read(
        write("b.csv", "time_s,label\n1,reward\n2,Reward.\n3,light\n"), "events", channels=["reward"]
    )
    assert len(events) == 1 and "labelled Reward. were left out" in caplog.text
