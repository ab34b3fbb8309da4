"""What a recorder's file states about its times and values is applied, or named in a warning."""

import struct

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose

from batjoint.errors import InputError
from tests.support import recorders
from tests.support import vendor_files as vendor

ONES = np.ones((100, 3))


def test_spikeglx_gains_and_places_are_those_of_the_saved_channels(read, tmp_path):
    path = recorders.probe(tmp_path / "a_g0_t0.imec0.lf.bin", 9, 0, 2500, (10, 200), {200: (500, 50)})
    signal = read(path, "lfp")
    assert_allclose(signal.read()[0], [0.6e6 / 512 / 250, 0.6e6 / 512 / 50])
    assert signal.positions_um[:, 1].tolist() == [100, 2000]


@pytest.mark.parametrize(
    ("tags", "microvolts"),
    [
        ({"~imroTbl": "(1110,2,0,1000,250,1)(0 0 0)", "imDatPrb_type": 1110}, 0.6e6 / 512 / 1000),
        ({"~imroTbl": "(24,384)(0 0 0 1 0)", "imDatPrb_type": 24, "imAiRangeMax": 0.5}, 0.5e6 / 8192 / 80),
        (
            {"imDatPrb_type": 2013, "imAiRangeMax": 0.62, "imMaxInt": 2048, "imChan0apGain": 100},
            0.62e4 / 2048,
        ),
    ],
)
def test_each_family_of_probes_has_its_own_scale(read, tmp_path, tags, microvolts):
    tags = tags | {"~snsGeomMap": "(NP,1,0,70)(0:27:0:1)"}
    path = recorders.probe(tmp_path / "a_g0_t0.imec0.ap.bin", 9, 0, 30_000, **tags)
    assert read(path, "wideband").gain == pytest.approx(microvolts)


def test_an_input_card_has_its_gains_and_names_its_sync_line(read, read_sync, tmp_path):
    words = np.arange(100) // 10 % 4
    tags = {"typeThis": "nidq", "niSampRate": 100, "niAiRangeMax": 5, "niMaxInt": 2048, "niMNGain": 200}
    tags |= {"syncSourceIdx": 1, "syncNiChan": 1, "syncNiChanType": 0}
    tags["~snsChanMap"] = "(1,0,1,1,1)(MN0C0;0:0)(XA0;1:1)(XD0;2:2)"
    path = recorders.meta(tmp_path / "a_g0_t0.nidq.bin", np.c_[ONES[:, :2], words], **tags)
    assert_allclose(read(path, "lfp").gain, [5e6 / 2048 / 200, 5e6 / 2048])
    assert_allclose(read_sync(path).time_s, [0.2, 0.6])


@pytest.mark.parametrize(
    "tags", [{"imErrFlags0_IS_CT_SR_LK_PP_SY": "1 0 0 0 12 0"}, {"imIsSvyRun": "true"}, {"imStdby": "0:3"}]
)
def test_spikeglx_tags_that_speak_against_the_samples_are_named(read, tmp_path, caplog, tags):
    read(recorders.probe(tmp_path / "a_g0_t0.imec0.lf.bin", 9, 0, 2500, **tags), "lfp")
    assert next(iter(tags)) in caplog.text


def test_a_line_that_rose_between_two_triggers_gives_no_pulse(read_sync, tmp_path):
    paths = [
        recorders.probe(tmp_path / f"a_g0_t{i}.imec0.lf.bin", 100, 1000 * i, 100, high=high)
        for i, high in enumerate((slice(10, 20), slice(0, 20)))
    ]
    assert_allclose(read_sync(paths).time_s, [0.1])


def test_files_of_two_runs_are_not_joined_in_silence(read, tmp_path, caplog):
    paths = [
        recorders.probe(
            tmp_path / f"a_g{i}_t0.imec0.lf.bin", 100, 1000 * i, 100, fileCreateTime=f"2025-03-14T{hour}"
        )
        for i, hour in enumerate(("09:00:00", "11:00:00"))
    ]
    read(paths, "lfp")
    assert "another run" in caplog.text
    for number, first in ((1, 0), (2, 500)):
        vendor.open_ephys(tmp_path / f"node/experiment{number}/recording1", first + np.arange(100), ONES)
    with pytest.raises(InputError, match="counted anew in each experiment"):
        read(tmp_path / "node", "lfp")
    assert read(tmp_path / "node/experiment2", "lfp").n_samples == 100


def test_open_ephys_events_come_from_every_processor(read, read_sync, tmp_path, caplog):
    folder = vendor.open_ephys(tmp_path, 1000 + np.arange(100), ONES, [1010, 1015], [1, -1])
    others = {
        "Crossing-104.Rhythm Data/TTL": ("states", np.int16([1, -1])),
        "MessageCenter": ("text", [b"go", b"stop"]),
    }
    for place, (name, values) in others.items():
        (folder / "events" / place).mkdir(parents=True)
        np.save(folder / "events" / place / name, values)
        np.save(folder / "events" / place / "sample_numbers", [1050, 1060])
    recorders.edit_index(
        folder, lambda index: index["events"].extend({"folder_name": name} for name in others)
    )
    events = read(folder, "events")
    assert events.label.tolist() == ["TTL1", "Crossing-104_TTL1"]
    assert_allclose(events.time_s, [0.01, 0.05])
    assert_allclose(read_sync(folder, 1).time_s, [0.01])
    assert "variable: messages" in caplog.text
    assert read(folder, "events", variable="messages").label.tolist() == ["go", "stop"]


def test_open_ephys_files_that_were_never_closed_are_read_to_their_ends(read, tmp_path, caplog):
    folder = vendor.open_ephys(tmp_path, np.arange(98), ONES, [10, 15], [1, -1])
    for file in folder.glob("events/*/TTL/*.npy"):
        file.write_bytes(file.read_bytes().replace(b"(2,)", b"(0,)"))
    assert (len(read(folder, "events")), read(folder, "lfp").n_samples) == (1, 100)
    assert "98 sample numbers for 100 samples" in caplog.text
    with pytest.raises(InputError, match="100 samples, but .* has 50 times"):
        read(vendor.open_ephys(tmp_path / "cut", np.arange(50), ONES), "lfp")


def test_a_drift_against_open_ephyss_main_stream_is_named(read, tmp_path, caplog):
    folder = vendor.open_ephys(tmp_path, np.arange(100), ONES)
    read(folder, "lfp")
    assert not caplog.text
    np.save(next(folder.glob("continuous/*")) / "timestamps.npy", np.arange(100) / 900)
    read(folder, "lfp")
    assert (
        "timestamps.npy: by these times, which were not used, the main stream's clock gains 0.011 s"
        in caplog.text
    )


def test_old_open_ephys_events_take_their_rate_from_the_channels(read, tmp_path):
    path = recorders.legacy_events(tmp_path / "all_channels.events", [(500, 0, 1), (550, 0, 0), (900, 2, 1)])
    with pytest.raises(InputError, match="Add rate_hz:"):
        read(path, "events")
    assert_allclose(read(path, "events", rate_hz=500).time_s, [1, 1.8])
    recorders.paused_continuous(tmp_path)
    events = read(path, "events")
    assert (events.time_s.tolist(), events.label.tolist()) == ([0.5, 0.9], ["TTL1", "TTL3"])


@pytest.mark.parametrize(
    ("shown", "saves_all"),
    [(range(4, 64), False), (range(16, 48), False), ([40, 3, 33], True), (range(64), False)],
)
def test_each_rec_channel_holds_its_own_electrode(read, tmp_path, caplog, shown, saves_all):
    turns = np.arange(64).reshape(2, 32).T.ravel()
    packet = [channel for channel in turns if saves_all or channel in shown]
    header = recorders.rec_header(shown, 64, saves_all)
    path = vendor.rec(tmp_path / "a.rec", np.arange(99), np.tile(packet, (99, 1)), header=header)
    assert read(path, "lfp").read()[50].tolist() == list(shown)
    assert ("channel_order: rising" in caplog.text) == (len(shown) == 60)
    vendor.rec(path, np.arange(99), np.tile(sorted(packet), (99, 1)), header=header)
    assert read(path, "lfp", channel_order="rising").read()[50].tolist() == list(shown)


def test_rec_devices_lie_in_their_stated_order_and_absent_ones_take_no_room(read, tmp_path):
    devices = (
        '<Device name="sensor" numBytes="8" packetOrderPreference="30"/>'
        '<Device name="ECU" numBytes="32" packetOrderPreference="20" available="0"/>'
        '<Device name="MCU" numBytes="1" packetOrderPreference="10">'
        '<Channel id="Din1" dataType="digital" startByte="0" bit="0"/></Device>'
    )
    header, ticks = recorders.rec_header([0], 1, devices=devices), np.arange(100)
    path = vendor.rec(tmp_path / "a.rec", ticks, ONES[:, :1], din=ticks >= 70, header=header)
    assert_allclose(read(path, "events").time_s, [0.07])


def test_a_trodes_export_has_its_byte_order_and_its_channel_map(read, tmp_path):
    folder = tmp_path / "S.raw"
    vendor.trodes(folder / "S.timestamps.dat", time=np.arange(50, dtype=np.uint32))
    settings = {"Voltage_scaling": 2, "Byte_order": "big endian"}
    vendor.trodes(folder / "S.raw_probe1.dat", settings, voltage=np.arange(50, dtype=np.int16).byteswap())
    vendor.trodes(folder / "S.channelmap_probe1.dat", ml=np.int32([8]), dv=np.int32([100]), ap=np.int32([0]))
    signal = read(folder, "wideband")
    assert (signal.read()[:, 0].tolist(), signal.positions_um.tolist()) == (
        list(range(0, 100, 2)),
        [[8, 100]],
    )


def with_header(path, encoding="latin-1", **keys):
    data = path.read_bytes()
    lines = "".join(f"\r\n-{key.replace('_us', '_µs')} {value}" for key, value in keys.items()).encode(
        encoding
    )
    path.write_bytes((data[:16384].rstrip(b"\0") + lines).ljust(16384, b"\0") + data[16384:])
    return path


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8"])
@pytest.mark.parametrize(("compensation", "late_s"), [("Disabled", 0.003984), ("Enabled", 0)])
def test_neuralynxs_filter_delay_is_taken_off_unless_it_already_was(
    read, tmp_path, encoding, compensation, late_s
):
    keys = {"DspDelayCompensation": compensation, "DspFilterDelay_us": 3984}
    channel = with_header(vendor.ncs(tmp_path / "a.ncs", [(5, np.ones(600))]), encoding, **keys)
    tetrode = with_header(vendor.ntt(tmp_path / "a.ntt", [5], [1]), encoding, **keys)
    assert_allclose([read(channel, "lfp").time_of(0), read(tetrode, "units")[0].time_s[0]], 5 - late_s)


def test_a_neuralynx_scale_comes_from_the_input_range_and_a_gain_that_hides_inversion_is_told(
    read, tmp_path, caplog
):
    path = vendor.ncs(tmp_path / "a.ncs", [(5, np.ones(600))])
    path.write_bytes(path.read_bytes().replace(b"ADBitVolts", b"OtherVolts"))
    with_header(path, InputRange=1000, ADMaxValue=2000, InputInverted=True)
    assert read(path, "lfp").gain == -0.5
    read(path, "lfp", gain=0.5)
    assert "InputInverted" in caplog.text


def test_a_plexon_stereotrodes_spike_is_stored_once_and_pauses_are_kept(read, tmp_path):
    path = vendor.plx(tmp_path / "a.plx", [(tick, wire, 1) for tick in (400, 90_000) for wire in (1, 2)], [])
    assert len(read(path, "units")) == 2
    data = bytearray(path.read_bytes())
    data[200] = 2  # Trodalness
    marks = ((0, 258), (40_000, 259), (80_000, 258), (120_000, 259))
    path.write_bytes(data + b"".join(struct.pack("<HHI4H", 4, 0, *mark, 0, 0, 0) for mark in marks))
    (unit,) = read(path, "units")
    assert (unit.waveform.shape[1], list(unit.between_pauses)) == (2, [(0, 1), (2, 3)])


def test_nex_variables_of_one_name_are_all_kept(read, tmp_path):
    path = vendor.nex(tmp_path / "a.nex", {"sig001a": [4], "sig001b": [8]})
    path.write_bytes(path.read_bytes().replace(b"sig001b", b"sig001a"))
    assert len(read(path, "units")) == 2


def logger(write, settings, files, starts_ms=(36_000_000,), rows="", name="NEUR{:04}.DAT"):
    for number, counts in enumerate(files):
        path = write(name.format(number), counts.astype("<u2").tobytes())
    started = "".join(
        f"{i + 2},,{ms},Logger,File started,File index: {i:03}\n" for i, ms in enumerate(starts_ms)
    )
    write("EVENTLOG.csv", f"1,,{starts_ms[0] - 9},Logger,Recording parameters,{settings}\n{started}{rows}")
    return path.parent


WAVE = np.tile([[100], [-100]], (500, 2))
SETTINGS = "Number of channels=2; sampling frequency=1000Hz; resolution=1.95E-7V/bit; "


@pytest.mark.parametrize(
    ("settings", "zero"),
    [
        ("ADC data format=16-bit signed;", 0),
        ("ADC data format=16-bit unsigned; ADC nominal offset=32768 bits;", 32768),
    ],
)
def test_a_loggers_log_gives_its_sign_offset_rate_and_channels(read, write, settings, zero):
    stored = np.r_[WAVE + zero, np.full((300, 2), 0xABCD)]
    signal = read(logger(write, f"{SETTINGS}{settings} Erased data in hex=ABCD;", [stored]), "lfp")
    assert list(signal.valid) == [(36_000, 36_001)]
    assert_allclose(signal.read(), -0.195 * WAVE, atol=1e-2)


def test_a_loggers_model_is_told_by_its_file_names(read, write):
    folder = logger(
        write, "ADC Period = 1000us; ADC Resolution = 0.2uV", [np.full((50, 64), 32778)], name="NEUR{:04}.DT4"
    )
    assert_allclose(read(folder, "lfp", gain=0.2).read(), np.full((50, 64), 2), atol=1e-2)


def test_a_loggers_rate_follows_its_clock_and_its_events_go_on_past_midnight(read, write, caplog):
    starts_ms = (86_370_000 + np.round(np.arange(9) * 9998.5).astype(int)) % 86_400_000
    rows = f"20,,{starts_ms[-1] + 500},Logger,Digital in,rising edge\n21,,{starts_ms[-1] + 600},Logger,Dropped block,\n"
    folder = logger(
        write, SETTINGS + "Channel Map = 1;", [np.tile(WAVE, (10, 1)) + 2048] * 9, starts_ms, rows
    )
    signal = read(folder, "lfp")
    assert len(signal.valid) == 1
    assert signal.time_of(80_500) == pytest.approx(read(folder, "events", channels=0).time_s[0], abs=0.001)
    assert "dropped data" in caplog.text and "add channels: [1]" in caplog.text


def wav(path, name, content):
    soundfile.write(path, np.zeros(100), 38_400)
    data = path.read_bytes()[8:] + name + struct.pack("<I", len(content)) + content
    path.write_bytes(b"RIFF" + struct.pack("<I", len(data)) + data)
    return path


def test_a_sound_files_notes_give_its_time_expansion_and_its_time_of_day(read, tmp_path, caplog):
    assert read(wav(tmp_path / "a.wav", b"guan", b"GUANO|Version: 1.0\nTE: 10\n"), "audio").rate_hz == 384_000
    read(wav(tmp_path / "b.wav", b"bext", struct.pack("<338xQ256x", 38_400 * 60)), "audio")
    assert "TimeReference puts its first sample 60.000000 s after midnight" in caplog.text


def test_an_empty_stream_and_repeated_events_are_told(read, write, tmp_path, caplog):
    read(vendor.open_ephys(tmp_path / "a", np.arange(100), 0 * ONES), "events")
    read(tmp_path / "a", "lfp")
    read([write(f"{name}.csv", "time_s\n1\n2\n") for name in "ab"], "calls")
    for words in ("holds no events", "is zero", "2 of its 4 calls repeat"):
        assert words in caplog.text


def test_every_input_of_a_phase_3a_probe_gives_events(read, read_sync, tmp_path):
    path = recorders.probe(tmp_path / "a_g0_t0.imec.lf.bin", 100, 0, 100, high=slice(10, 20), imProbeOpt=3)
    samples = np.fromfile(path, "<i2").reshape(100, 2)
    samples[:, 1] &= 64
    samples[50:60, 1] = 4
    samples.tofile(path)
    events = read(path, "events")
    assert (events.label.tolist(), events.time_s.tolist()) == (["SY0", "SY0_bit2"], [0.1, 0.5])
    assert (read_sync(path).time_s, read_sync(path, "SY0_bit2").time_s) == (0.1, 0.5)


def test_old_open_ephys_messages_are_events(read, write, tmp_path):
    recorders.paused_continuous(tmp_path)
    path = write(
        "messages.events", b"987654 Software time: 987654@1000000Hz\n20500 light on\0\n21000 reward\n"
    )
    events = read(path, "events")
    assert (events.label.tolist(), events.time_s.tolist()) == (["light on", "reward"], [20.5, 21])


def test_open_ephys_events_of_a_stream_that_was_not_recorded_are_named(read, tmp_path, caplog):
    folder = vendor.open_ephys(tmp_path, np.arange(100), ONES, [10, 15], [1, -1])
    (folder / "events/NI-102.PXI/TTL").mkdir(parents=True)
    np.save(folder / "events/NI-102.PXI/TTL/states", np.int16([1, -1]))

    def add_source(index):
        index["continuous"][0]["stream_name"] = "Rhythm Data"
        index["events"].append({"folder_name": "NI-102.PXI/TTL/", "stream_name": "PXI"})

    recorders.edit_index(folder, add_source)
    assert len(read(folder, "events")) == 1
    assert "left out the events in events/NI-102.PXI/TTL" in caplog.text
