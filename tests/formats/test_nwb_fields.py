import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from batjoint import formats
from batjoint.errors import InputError
from batjoint.specs.streams import StreamSpec
from tests.support.nwb_files import add_positions, add_voltage, nwb, whole_day


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return whole_day(tmp_path_factory.mktemp("nwb") / "day.nwb")


def stream(path, kind, **keys):
    return formats.read([path], kind, StreamSpec(kind=kind, path=str(path), **keys))


@pytest.mark.parametrize("keys", [{"group": "probeB"}, {"group": "mine", "variable": "probeB"}])
def test_a_group_gets_only_its_own_units(day, keys):
    assert [(unit.unit_id, len(unit.time_s)) for unit in stream(day, "units", **keys)] == [(2, 24), (3, 25)]


def test_groups_that_are_read_as_one_are_named(day, caplog):
    assert len(stream(day, "units", group="all")) == 4 and stream(day, "lfp").n_channels == 8
    assert "probeA, probeB; in CA1, MEC" in caplog.text and "spans the electrode groups" in caplog.text
    assert_allclose(stream(day, "lfp", group="probeB").read(0, 1), [[4, 5, 6, 7]])


def test_epochs_of_a_marker_are_joined_and_markers_stay_apart(day):
    markers = stream(day, "tracking")
    assert markers.names == ("led_0_series", "led_1_series")
    assert_allclose(markers.time_s, np.arange(60) / 30)
    assert_allclose(markers.position_m[30], [[0, 1], [0.02, 1.02]])
    one = stream(day, "tracking", variable=["led_1_series_1", "led_1_series_2"])
    assert_allclose(one.position_m, markers.position_m[:, 1:])
    with pytest.raises(InputError, match=r"Write markers: \[led_0_series\]"):
        stream(day, "tracking", markers=["led_0_series_1", "led_0_series_2"])


def test_a_digital_line_gives_its_rises_and_not_every_change(day):
    events = stream(day, "events", variable="poke")
    assert (events.time_s.tolist(), events.duration_s.tolist()) == ([0.25, 1.0], [0.25, 0.125])


@pytest.mark.filterwarnings("ignore:SpatialSeries")
def test_four_columns_in_pixels_by_frame_number(tmp_path):
    data = np.tile([10.0, 20, 30, 40], (9, 1))
    with nwb(path := tmp_path / "a.nwb") as file:
        add_positions(file, leds=(np.arange(9), data, {"unit": "pixels", "offset": 100.0}))
    with pytest.raises(InputError, match="Add gain:"):
        stream(path, "tracking")
    markers = stream(path, "tracking", gain=0.001, rate_hz=30)
    assert_allclose(markers.position_m[0], [[0.11, 0.12], [0.13, 0.14]])
    assert_allclose(markers.time_s, np.arange(9) / 30)
    assert_allclose(
        stream(path, "tracking", gain=0.001, columns={"x_m": 3, "y_m": 2}).position_m[0], [[0.14, 0.13]]
    )


def test_series_of_one_probe_that_follow_each_other_are_joined(tmp_path):
    with nwb(path := tmp_path / "a.nwb") as file:
        add_voltage(file, "run", range(4), start_s=10.0, offset=5e-6, channel_conversion=[1.0, 2.0, 3.0, 4.0])
        add_voltage(file, "sleep", range(4))
        add_voltage(file, "other", range(4, 8))
    signal = stream(path, "lfp", group="probeA")
    assert signal.segment_starts_s.tolist() == [0, 10]
    assert_allclose(signal.read(999, 1001), [[0, 1, 2, 3], [5, 7, 11, 17]])
    with pytest.raises(InputError, match="3 objects for lfp"):
        stream(path, "lfp")


def test_units_in_milliseconds_with_repeated_ids_and_waveforms_that_are_no_volts(tmp_path, caplog):
    with nwb(path := tmp_path / "a.nwb") as file:
        for start in (1000.0, 3000.0):
            file.add_unit(
                spike_times=[start + 500], obs_intervals=[[start, start + 1000]], waveform_mean=[0.0, -80, 20]
            )
        file.add_invalid_time_interval(100.0, 200.0)
    with h5py.File(path, "r+") as file:
        file["units/id"][...] = 7
        file["units/waveform_mean"].attrs["sampling_rate"] = 30_000.0
    units = stream(path, "units", time_unit="ms")
    assert [(unit.unit_id, *unit.time_s, *unit.observed.start_s) for unit in units] == [
        (1, 1.5, 1),
        (2, 3.5, 3),
    ]
    assert not units[0].waveform_in_uv and "exclude: {intervals: [[0.1, 0.2]]}" in caplog.text


def test_every_source_of_events_is_read_or_named(tmp_path, caplog):
    from pynwb.misc import IntervalSeries

    with nwb(path := tmp_path / "a.nwb") as file:
        file.add_acquisition(
            IntervalSeries(name="light", data=[1, 2, -1, -2], timestamps=[1.0, 2.0, 4.0, 8.0])
        )
        file.add_trial_column("reward_time", "")
        file.add_trial(1.0, 2.0, reward_time=1.5)
        file.add_trial(3.0, 4.0, reward_time=np.nan)
    light = stream(path, "events", variable="light")
    assert (light.time_s.tolist(), light.duration_s.tolist()) == ([1, 2], [3, 6])
    assert (
        len(stream(path, "events", variable="trials")) == 2
        and "columns: {time_s: reward_time}" in caplog.text
    )
    assert stream(path, "events", variable="trials", columns={"time_s": "reward_time"}).time_s.tolist() == [
        1.5
    ]


@pytest.mark.parametrize("kind", ["units", "lfp"])
def test_a_group_is_never_given_the_data_of_the_only_other_one(tmp_path, kind):
    with nwb(path := tmp_path / "a.nwb") as file:
        file.add_unit(spike_times=[1.0, 2.0], electrodes=[0])
        add_voltage(file, "LFP", range(4))
    with pytest.raises(InputError, match="nothing of the electrode group probeB.*Set group: probeA"):
        stream(path, kind, group="probeB")
    assert stream(path, kind, group="probeA") is not None


def test_every_scale_of_a_voltage_is_applied(tmp_path):
    with nwb(path := tmp_path / "a.nwb") as file:
        file.electrodes.add_column("offset", "", data=1e-6 * np.arange(8))
        add_voltage(file, "LFP1", [1, 2], 7.0, conversion=2e-6, offset=-1e-5, channel_conversion=[1.0, 3.0])
        add_voltage(file, "LFP2", [5, 6])
    first, second = (stream(path, "lfp", variable=name) for name in ("LFP1", "LFP2"))
    assert first.segment_starts_s[0] == 7
    assert_allclose([first.read(0, 1)[0], second.read(0, 1)[0]], [[2 - 10, 12 - 10], [10, 12]], rtol=1e-6)


def test_tags_and_the_types_that_a_table_points_to_are_labels(tmp_path):
    from hdmf.common import DynamicTable

    with nwb(path := tmp_path / "a.nwb") as file:
        file.add_epoch(0.0, 1.0, ["light"])
        file.add_epoch(1.0, 2.0, ["dark"])
        types, events = DynamicTable(name="types", description=""), DynamicTable(name="log", description="")
        types.add_column("event_name", "")
        events.add_column("timestamp", "")
        events.add_column("event_type", "", table=types)
        for name in ("reward", "lick"):
            types.add_row(event_name=name)
        for time_s, row in ((0.5, 1), (0.7, 0)):
            events.add_row(timestamp=time_s, event_type=row)
        file.create_processing_module("task", "").add([types, events])
    assert stream(path, "events", variable="epochs").label.tolist() == ["light", "dark"]
    assert stream(path, "events", variable="log", channels=["reward"]).time_s.tolist() == [0.7]


def test_a_sampled_line_gives_its_rises_and_never_its_samples(read, tmp_path, caplog):
    from pynwb import TimeSeries

    lines = {"idle": np.zeros(100), "volts": 5.0 * (np.arange(100) % 50 >= 40), "both": np.zeros((100, 2))}
    with nwb(path := tmp_path / "day.nwb") as file:
        for name, data in lines.items():
            file.add_acquisition(TimeSeries(name=name, data=data, unit="V", rate=10.0))
        for i in range(30):
            file.add_invalid_time_interval(100.0 + i, 100.5 + i)
    assert not len(read(path, "events", variable="idle"))
    assert read(path, "events", variable="volts").time_s.tolist() == [4, 9]
    with pytest.raises(InputError, match="several channels"):
        read(path, "events", variable="both")
    assert "[128, 128.5], [129, 129.5]]}" in caplog.text
