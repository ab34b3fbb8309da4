"""Days in NWB, MATLAB and trackers' files, through ingest and against their known answers."""

import datetime
import importlib.util
from pathlib import Path

import h5py
import numpy as np
import pynwb
import pytest
import yaml
from numpy.testing import assert_allclose

import batjoint as bj
from tests.support import forli_day
from tests.support.nwb_files import nwb
from tests.support.streams import day_with, write_table


@pytest.fixture(scope="module")
def backend():
    return "postgresql"


@pytest.fixture
def ingest(module_lab, shared):
    """Ingest one of the shared cases. Gives its key."""

    def run(name):
        path = shared / "cases/files" / f"{name}.yaml"
        spec = yaml.safe_load(path.read_text())
        bj.ingest(path)
        return {"subject_id": spec["subject"], "session_id": str(spec["session"])}

    return run


@pytest.mark.parametrize("name", ["by-group", "by-variable"])
def test_each_probe_of_an_nwb_file_gets_its_own_units(ingest, name, caplog):
    units = (bj.Unit * bj.ElectrodeGroup & ingest(f"nwb-two-probes/{name}")).frame("region", "unit_id")
    assert units.groupby("region").unit_id.agg(list).to_dict() == {"CA1": [0, 1], "MEC": [2, 3]}
    assert "stored twice" not in caplog.text


@pytest.mark.parametrize("name", ["paused", "paused-8-units", "paused-stated", "per-unit"])
def test_rates_are_over_the_observed_intervals(ingest, name):
    assert_allclose(
        (bj.Unit & ingest(f"nwb-obs-intervals/{name}")).to_arrays("overall_rate_hz"), 10, rtol=0.01
    )


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("nwb-position-per-epoch/epochs", (2400, 2, 2)),
        ("nwb-position-per-epoch/epochs-list", (2400, 1, 2)),
        ("nwb-position-per-epoch/epochs-two-streams", (2400, 1, 2)),
        ("nwb-position-per-epoch/two-leds", (1200, 2, 2)),
        ("nwb-position-per-epoch/two-leds-columns", (1200, 1, 2)),
        ("dlc-nwb/session", (2330, 4, 2)),
    ],
)
def test_positions_in_nwb_are_one_track_at_30_hz(ingest, name, shape):
    markers = (bj.Tracking & ingest(name)).markers()
    assert markers.position_m.shape == shape and np.median(np.diff(markers.time_s)) == pytest.approx(1 / 30)


@pytest.mark.parametrize(
    ("name", "n_spikes"), [("csv-channel-unit/as-told", [20] * 6), ("forli-demo-layout/session", [200] * 3)]
)
def test_units_are_neither_pooled_nor_refused(ingest, name, n_spikes):
    ids, counts = (bj.Unit & ingest(name)).to_arrays("unit_id", "n_spikes")
    assert counts.tolist() == n_spikes and ("forli" not in name or ids.tolist() == [3, 7, 9])


@pytest.mark.parametrize("name", ["time-unit", "clock-hz"])
def test_the_advised_keys_bring_milliseconds_to_the_track(ingest, name):
    stops_s = (bj.Stream & ingest(f"nwb-spikes-in-ms/{name}")).to_arrays("stop_s")
    assert_allclose(*stops_s, rtol=0.05)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("nwb-spikes-in-ms/plain", "time_unit"),
        ("nwb-position-per-epoch/epochs-markers", r"markers: \[led_0_series\]"),
        ("csv-channel-unit/plain", "columns: {time_s: Timestamp, unit_id: Unit}"),
        ("dlc-csv/session", "needs no columns"),
        ("optitrack/session", "needs no columns"),
    ],
)
def test_the_other_ways_say_what_works(ingest, name, advice):
    with pytest.raises(bj.InputError, match=advice):
        ingest(name)


def test_a_clock_in_unix_seconds_exports_with_the_days_date(module_lab, tmp_path):
    spec = day_with(tmp_path, {"kind": "tracking", "path": "unix.csv"}, session="unix")
    write_table(spec.parent / "unix.csv", time_s=1.7e9 + np.arange(100) / 10, x_m=np.arange(100) / 50)
    bj.ingest(spec)
    with pynwb.NWBHDF5IO(bj.export_nwb({"session_id": "unix"}, tmp_path)) as io:
        file = io.read()
        first_s = file.processing["behavior"]["Position"]["position"].timestamps[0]
        first = file.timestamps_reference_time + datetime.timedelta(seconds=first_s)
        assert first == file.session_start_time == datetime.datetime(2025, 3, 14, 9, tzinfo=datetime.UTC)


def test_observed_intervals_move_with_the_clock_and_bound_the_analyses(module_lab, tmp_path, caplog):
    stream = {"kind": "units", "path": "a.nwb", "group": "p", "sync": {"offset_s": 100}}
    spec, key = day_with(tmp_path, stream, session="observed"), {"session_id": "observed"}
    with nwb(spec.parent / "a.nwb") as file:
        for stop_s in (40.0, 10.0):
            file.add_unit(spike_times=np.arange(0.05, stop_s, 0.1), obs_intervals=[[0.0, stop_s]])
    bj.ingest(spec)
    assert_allclose((bj.Unit & key).to_arrays("overall_rate_hz"), 10)
    assert_allclose((bj.Sorting & key).fetch1("recorded_s"), [[100], [110]])
    assert "recorded_s: [[100, 140]]" in caplog.text


def test_a_day_in_the_public_sessions_layout_needs_no_edit(lab, cli, tmp_path):
    day, good = forli_day.write(folder := tmp_path / "Demo_Session")
    assert cli("new", "session", folder).code == 0
    assert cli("ingest", folder, "--lab", lab.folder).code == 0
    assert bj.populate("Flight", "Ensemble", "Ripple", "Wingbeat", "Vocalization")["error_list"] == []
    assert bj.Session.fetch1("subject_id", "session_id") == ("14543", "240419")
    units = bj.Unit.to_dicts()
    assert {(unit["group_id"], unit["unit_id"]) for unit in units} == {(p, i) for p in good for i in good[p]}
    for unit in units:
        assert_allclose(unit["spike_times"].load(), good[unit["group_id"]][unit["unit_id"]])
        assert (unit["site_x_um"], unit["site_y_um"]) == (20, 100 + 20 * (unit["unit_id"] % 99))
    lfp = (bj.Lfp & {"group_id": "probe1"}).signal()
    assert lfp.segment_starts_s[0] == forli_day.NEURAL_START_S and len(lfp.valid) == 2
    with h5py.File(folder / "LFP_probe1.mat") as file:
        assert_allclose(lfp.read(0, 5000), forli_day.MICROVOLTS * file["red_out/lfp"][:, :5000].T, rtol=1e-6)
    assert lfp.positions_um.shape == (8, 2)

    place = importlib.util.spec_from_file_location(
        "forli_demo", Path(__file__).parents[2] / "benchmarks/forli_demo.py"
    )
    place.loader.exec_module(script := importlib.util.module_from_spec(place))
    text = script.comparison(folder)
    assert "ours 8, theirs 8, of which we find 8" in text and "ours 1 pairs, theirs 1, in common 1" in text
    assert "theirs 10, of which we find 10" in text
