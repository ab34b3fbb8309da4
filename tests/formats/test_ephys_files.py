from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from batjoint import formats
from batjoint.errors import InputError
from batjoint.specs.reader_keys import ReadOptions
from tests.support import vendor_files as vendor

COUNTS = np.random.default_rng(0).integers(-500, 500, (6000, 4)).astype(np.int16)


def ramp(start_s, n, rate_hz=2000):
    """A piece whose samples say when they were taken, so that any shift shows."""
    return start_s, round(start_s * rate_hz) + np.arange(n)


def assert_on_time(signal):
    expected = signal.time_of(np.arange(signal.n_samples)) * signal.rate_hz
    assert_allclose(signal.read(), np.tile(expected[:, None], signal.n_channels), atol=0.01)


def test_ncs_keeps_a_2_ms_and_a_3_s_gap(read, tmp_path):
    signal = read(vendor.ncs(tmp_path / "a.ncs", [ramp(1, 2000), ramp(2.002, 1024), ramp(5.514, 900)]), "lfp")
    assert_allclose(signal.segment_starts_s, [1, 2.002, 5.514])
    assert signal.n_samples == 3924
    assert_on_time(signal)


def test_ncs_channels_with_different_gaps_keep_the_time_that_all_have(read, tmp_path, caplog):
    a = vendor.ncs(tmp_path / "CSC2.ncs", [ramp(1, 2000), ramp(2.002, 3996)], name="CSC2")
    b = vendor.ncs(tmp_path / "CSC10.ncs", [ramp(1, 4000), ramp(3.1, 1800)], name="CSC10")
    signal = read([b, a], "lfp")
    assert signal.channel_names == ("CSC2", "CSC10")
    assert_allclose(list(signal.valid), [(1, 2), (2.002, 3), (3.1, 4)])
    assert_on_time(signal)
    assert "different gaps" in caplog.text
    with pytest.raises(InputError, match=r"CSC3.ncs lacks 2\.\d+ s"):
        read([a, vendor.ncs(tmp_path / "CSC3.ncs", [ramp(1, 1024)], name="CSC3")], "lfp")


def test_ncs_pieces_and_channels_are_joined_by_time_and_name(read, tmp_path):
    paths = [
        vendor.ncs(tmp_path / f"CSC{channel}{suffix}.ncs", [ramp(start_s, 1000)], name=f"CSC{channel}")
        for channel in (1, 2)
        for suffix, start_s in (("", 9), ("_0001", 2))
    ]
    signal = read(paths, "lfp")
    assert (signal.samples.shape, signal.segment_starts_s.tolist()) == ((2000, 2), [2, 9])
    assert_on_time(signal)


def test_ncs_runs_at_the_rate_of_its_stamps_and_not_of_its_header(read, tmp_path):
    path = vendor.ncs(tmp_path / "a.ncs", [(0, np.zeros(100_000))], 32556, true_rate_hz=32552.083)
    signal = read(path, "wideband")
    assert len(signal.segment_rows) == 1
    assert signal.rate_hz == pytest.approx(32552.083, abs=0.1)


def test_ncs_whose_clock_steps_back_or_that_is_cut_is_refused(read, tmp_path):
    path = vendor.ncs(tmp_path / "a.ncs", [ramp(5, 2048), ramp(5.5, 4096)])
    with pytest.raises(InputError, match="sample 2049: the clock steps back by 0.524 s"):
        read(path, "lfp")
    assert_on_time(read(path, "lfp", step_back="drop"))
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="truncated: record 12 has 944 of its 1044 bytes"):
        read(path, "lfp")


def test_ntt_units_have_upright_waveforms_and_features_that_separate_them(read, tmp_path):
    paths = [vendor.ntt(tmp_path / f"TT{i}.ntt", np.arange(90) / 10, np.arange(90) % 3) for i in (1, 2)]
    units = read(paths, "units")
    assert [(unit.unit_id, unit.name, unit.label) for unit in units[2:4]] == [
        (3, "TT1_2", ""),
        (4, "TT2_0", "unsorted"),
    ]
    assert units[0].contact == units[2].contact != units[3].contact
    assert units[1].waveform_in_uv and units[1].waveform[8, 1] == pytest.approx(-100, abs=2)
    assert units[1].features[:, 2].min() > units[2].features[:, 2].max()


def test_a_clu_file_replaces_the_cell_numbers_and_must_fit(read, write, tmp_path):
    path, clu = vendor.ntt(tmp_path / "TT1.ntt", [1, 2, 3], [0, 0, 0]), write("TT1.clu.1", "3\n2\n0\n2\n")
    assert [unit.time_s.tolist() for unit in read(path, "units")] == [[1, 3]]
    assert formats.files_of([path], "units", ReadOptions()) == [path, clu]
    write("TT1.clu.1", "3\n2\n0\n")
    with pytest.raises(InputError, match="assigns 2 spikes, where the tetrode has 3"):
        read(path, "units")


def test_nev_pulses_are_the_rises_of_one_bit_of_one_port(read_sync, tmp_path):
    records = [(1, 0, 1), (1.1, 0, 0), (2, 1, 4), (4, 0, 1), (4.02, 1, 0), (4.05, 0, 3), (4.1, 0, 2)]
    path = vendor.nev(tmp_path / "Events.nev", records)
    edges = read_sync(path, 0)
    assert_allclose([edges.time_s, edges.duration_s], [[1, 4], [0.1, 0.1]])
    assert read_sync(path, "port1_bit2").time_s.tolist() == [2]
    with pytest.raises(InputError, match=r"board0_port0_bit0 \(2 pulses\)"):
        read_sync(path)


def test_plexon_marks_a_channel_with_only_unsorted_spikes_and_keeps_gaps(read, tmp_path):
    spikes = [(400, 1, 0), (800, 1, 1), (1200, 2, 0), (2**32 + 40, 1, 1)]
    fragments = [
        (40 * start, start + np.arange(n)) for start, n in ((5, 100), (105, 37), (142, 200), (900, 50))
    ]
    path = vendor.plx(tmp_path / "a.plx", spikes, fragments)
    units = read(path, "units")
    assert [(unit.unit_id, unit.label, unit.contact) for unit in units] == [
        (100, "unsorted", 1),
        (101, "", 1),
        (200, "unsorted", 2),
    ]
    assert_allclose(units[1].time_s, [0.02, (2**32 + 40) / 40000])
    assert units[0].waveform[2, 0] == pytest.approx(50 * 3000 / 2048 / 2)
    signal = read(path, "lfp", gain=1)
    assert_allclose(signal.segment_starts_s, [0.005, 0.9])
    assert_on_time(signal)
    assert signal.read(120, 140)[:, 0].tolist() == list(range(125, 145))


def test_a_nex_unit_with_no_spikes_is_kept(read, tmp_path):
    units = read(vendor.nex(tmp_path / "a.nex", {"sig001a": [40000], "sig001b": [], "sig002i": [4]}), "units")
    assert [(unit.label, unit.time_s.tolist()) for unit in units] == [
        ("", [1]),
        ("", []),
        ("unsorted", [1e-4]),
    ]


SPIKES = ([300, 600, 900, 1200, 1500], [0, 1, 2, 5, 0])


def test_phy_keeps_good_units_with_the_curators_word_over_kilosorts(read, tmp_path, caplog):
    folder = vendor.phy(
        tmp_path / "ks",
        *SPIKES,
        cluster_KSLabel="cluster_id\tKSLabel\n0\tgood\n1\tgood\n2\tmua\n3\tgood\n",
        cluster_group="cluster_id\tgroup\n1\tnoise\n2\tGood\n",
        cluster_info="cluster_id\tKSLabel\tgroup\tfr\n0\tgood\t\t1\n5\t\t\t\n",  # 5 is a merge of 3 and 4
    )
    (folder / "notes.csv").write_text("anything; at all\n")
    units = read(folder, "units")
    assert [(unit.unit_id, unit.time_s.tolist()) for unit in units] == [(0, [0.01, 0.05]), (2, [0.03])]
    assert "1 noise, 1 unlabelled" in caplog.text
    assert [unit.unit_id for unit in read(folder, "units", variable="KSLabel")] == [0, 1]
    assert len(read(folder, "units", labels="all")) == 4
    assert folder / "notes.csv" not in formats.files_of([folder], "units", ReadOptions())


def test_phy_without_labels_or_params_keeps_every_cluster_given_a_rate(read, tmp_path):
    folder = vendor.phy(tmp_path / "ks", *SPIKES, rate_hz=None)
    with pytest.raises(InputError, match="no params.py .* Add rate_hz:"):
        read(folder, "units")
    assert [unit.unit_id for unit in read(folder, "units", rate_hz=30000)] == [0, 1, 2, 5]


def test_params_py_is_never_run(read, tmp_path):
    folder = vendor.phy(tmp_path / "ks", *SPIKES)
    (folder / "params.py").write_text("raise SystemExit\nsample_rate = 3e4\n")
    assert read(folder, "units")[1].time_s.tolist() == [0.02]


def test_a_clusters_waveform_is_the_template_of_its_spikes_and_not_of_its_rank(read, tmp_path):
    templates = np.zeros((5, 61, 5), np.float32)
    templates[np.arange(5), 20, np.arange(5)] = -1
    folder = vendor.phy(
        tmp_path / "ks",
        *SPIKES,
        templates=templates,
        spike_templates=np.array([0, 1, 2, 4, 0]),
        channel_map=10 + np.arange(5),
        channel_positions=np.c_[np.zeros(5), 20 * np.arange(5)],
    )
    merged = read(folder, "units")[-1]
    assert (merged.unit_id, merged.contact, merged.position_um, merged.waveform_rate_hz) == (
        5,
        14,
        (0, 80),
        30000,
    )


def test_kilosort_times_are_rows_of_the_trodes_timestamp_file(read, tmp_path):
    ticks = np.r_[90_000 + np.arange(1000), 150_000 + np.arange(1000)].astype(np.uint32)
    clock = vendor.trodes(tmp_path / "S.rec/S.kilosort/S.timestamps.dat", time=ticks)
    folder = vendor.phy(tmp_path / "S.rec/kilosort4_outdir_probe1", *SPIKES)
    assert_allclose(read(folder, "units")[0].time_s, ticks[[300, 1500]] / 30000, rtol=0, atol=1e-9)
    assert clock in formats.files_of([folder], "units", ReadOptions())
    vendor.trodes(clock, time=ticks[:1000])
    with pytest.raises(InputError, match="spike at sample 1500, but .* has 1000 times"):
        read(folder, "units")


def test_trodes_lfp_takes_rate_gaps_and_repeats_from_its_timestamps(read, tmp_path):
    rows = np.r_[np.arange(2000), 1999, np.arange(2000, 3000), np.arange(4500, 6000)]
    folder, start = tmp_path / "S.LFP", 2**32 - 50_000
    vendor.trodes(folder / "S.timestamps.dat", time=((start + 20 * rows) % 2**32).astype(np.uint32))
    for contact in (1001, 1004, 2001):
        vendor.trodes(
            folder / f"S.LFP_nt{contact}ch1.dat", {"Voltage_scaling": 0.5}, voltage=2 * rows.astype(np.int16)
        )
    with pytest.raises(InputError, match="variable: probe1"):
        read(folder, "lfp")
    signal = read(folder, "lfp", variable="probe1")
    assert (signal.rate_hz, signal.samples.shape, signal.segment_rows.tolist()) == (
        1500,
        (4500, 2),
        [0, 3000],
    )
    assert signal.positions_um.tolist() == [[8, 100], [-8, 120]]
    assert_on_time(signal.retimed(-start / 30000))
    cut = folder / "S.LFP_nt1004ch1.dat"
    cut.write_bytes(cut.read_bytes()[:-200])
    with pytest.raises(InputError, match="nt1004ch1.dat has 4401 samples .* truncated"):
        read(folder.glob("*_nt1*"), "lfp")


def test_the_trodes_analog_folder_gives_the_accelerometer_in_g(read, tmp_path):
    folder = tmp_path / "S.analog"
    vendor.trodes(folder / "S.timestamps.dat", time=np.arange(6000, dtype=np.uint32))
    for name, values in zip(("AccelX", "AccelY", "AccelZ", "GyroX"), COUNTS.T, strict=True):
        vendor.trodes(folder / f"S.analog_Headstage_{name}.dat", voltage=values)
    assert_allclose(read(folder, "accelerometer").read(), COUNTS[:, :3] * 0.000061, rtol=1e-6)


def test_a_rec_file_gives_electrodes_accelerometer_and_digital_lines_on_one_clock(read, read_sync, tmp_path):
    ticks = np.r_[30_000 + np.arange(3000), 36_000 + np.arange(3000)]
    path = vendor.rec(tmp_path / "a.rec", ticks, COUNTS, din=2 * (ticks % 1500 >= 1200))
    signal = read(path, "wideband")
    assert signal.segment_starts_s.tolist() == [1, 1.2]
    assert_allclose(signal.read(), 0.195 * COUNTS[:, [2, 0, 3, 1]], rtol=1e-6)
    accelerometer = read(path, "accelerometer")
    assert_allclose(accelerometer.read()[:, 2], 1, atol=1e-4)
    assert_on_time(read(path, "accelerometer", gain=1, channels=[0]))
    assert_allclose(read_sync(path, 2).time_s, [1.04, 1.09, 1.24, 1.29])


def test_spikeglx_triggers_are_joined_with_gains_positions_and_sync(read, read_sync, tmp_path):
    samples = COUNTS.copy()
    samples[:, 3] = 64 * (np.arange(6000) % 2500 >= 1250) + np.arange(6000) % 2
    paths = [
        vendor.spikeglx(tmp_path / f"run_g0_t{i}.imec0.lf.bin", samples, 7000 + 10_000 * i) for i in (0, 1)
    ]
    signal = read(tmp_path, "lfp")
    assert (signal.channel_names, signal.segment_starts_s.tolist()) == (("LF0", "LF1", "LF2"), [0, 4])
    assert_allclose(signal.read(0, 6000), COUNTS[:, :3] * 0.6e6 / 512 / 250)
    assert signal.positions_um[:, 1].tolist() == [0, 0, 20]
    with paths[0].with_suffix(".meta").open("a") as meta:
        meta.write("~snsGeomMap=(NP2014,4,250,70)(0:27:0:1)(0:59:0:1)(1:27:15:1)\n")
    assert read(paths, "lfp").positions_um.tolist() == [[27, 0], [59, 0], [277, 15]]
    assert_allclose(read_sync(paths).time_s, [0.5, 1.5, 4.5, 5.5])
    paths[1].write_bytes(paths[1].read_bytes()[:-800])
    with pytest.raises(InputError, match="t1.imec0.lf.bin: the file is truncated"):
        read(paths, "lfp")


def test_open_ephys_recordings_count_from_their_first_sample(read, read_sync, tmp_path):
    experiment = tmp_path / "Record Node 101" / "experiment1"
    numbers = np.r_[5000 + np.arange(3000), 8100 + np.arange(3000)]
    vendor.open_ephys(experiment / "recording1", numbers, COUNTS, [5500, 5550, 6000], [1, -1, 2])
    vendor.open_ephys(experiment / "recording2", numbers + 20_000, COUNTS, [25_500], [1])
    signal = read(tmp_path, "lfp")
    assert_allclose(signal.segment_starts_s, [0, 3.1, 20, 23.1])
    assert_allclose(signal.read(6000), 0.195 * COUNTS[:, :3], rtol=1e-6)
    assert_allclose(read_sync(tmp_path, 1).time_s, [0.5, 20.5])
    assert read_sync(tmp_path, "ADC1").read(0, 1) == pytest.approx(150.0 * COUNTS[0, 3])


def test_open_ephys_microvolts_are_neos(read, tmp_path):
    from neo.rawio import OpenEphysBinaryRawIO

    vendor.open_ephys(
        tmp_path / "Record Node 101/experiment1/recording1", np.arange(6000), COUNTS, [5, 9], [1, -1]
    )
    peer = OpenEphysBinaryRawIO(tmp_path)
    peer.parse_header()
    expected = peer.rescale_signal_raw_to_float(peer.get_analogsignal_chunk(stream_index=0), stream_index=0)
    assert_allclose(read(tmp_path, "lfp").read(), expected, rtol=1e-6)


def test_an_old_open_ephys_channel_keeps_its_gap(read, tmp_path):
    starts = [1000, 2024, 9000]
    path = vendor.continuous(
        tmp_path / "100_CH1.continuous", starts, [start + np.arange(1024) for start in starts]
    )
    assert_on_time(signal := read(path, "lfp", gain=1))
    assert signal.read(1020, 1030)[:, 0].tolist() == list(range(2020, 2030))


def test_logger_files_are_centred_inverted_and_placed_by_their_log(read, read_sync, write, tmp_path):
    counts = np.tile(COUNTS[:1000], 4)
    for number in range(3):
        stored = (counts + 2048).astype("<u2")
        stored[600 if number == 1 else 1000 :] = 0xFFFF  # recording was paused in the second file
        write(f"NEUR_{number:03}.DAT", stored.tobytes())
    with pytest.raises(InputError, match="Add rate_hz: and gain:"):
        read(tmp_path, "wideband")
    with pytest.raises(InputError, match="NEUR_002.DAT follows a missing file or a pause"):
        read(tmp_path, "wideband", rate_hz=1000, gain=-3.3)
    write(
        "EVENTLOG.CSV",
        "ADC Period = 1000us; ADC Resolution = 3.3uV\n"
        "1,,36000000,Logger,File started,File index: 000\n2,,36001001,Logger,File started,File index: 001\n"
        "3,,36001200,Logger,PC-generated comment,CD=0.25 s\n4,,36001300,Transceiver,Digital in,rising edge on pin 1\n"
        "5,,36009000,Logger,File started,File index: 002\n",
    )
    signal = read(tmp_path, "wideband")
    assert_allclose(list(signal.valid), [(36000, 36001.6), (36009, 36010)])
    assert_allclose(signal.read(1600), -3.3 * counts, atol=1e-2)
    assert_allclose(read_sync(tmp_path).time_s, [36001.55])


def test_nwb_gives_every_kind_as_pynwb_wrote_it(read, tmp_path):
    import pynwb
    from pynwb.behavior import SpatialSeries
    from pynwb.ecephys import ElectricalSeries

    nwb = pynwb.NWBFile("simulated", "a", datetime(2025, 3, 14, tzinfo=UTC))
    group = nwb.create_electrode_group("probe", "", "CA1", nwb.create_device("probe"))
    for i in range(4):
        nwb.add_electrode(group=group, location="CA1", rel_x=0.0, rel_y=20.0 * i)
    electrodes = nwb.create_electrode_table_region([0, 1, 2, 3], "all")
    time_s = np.r_[np.arange(3000), 5000 + np.arange(3000)] / 1000
    nwb.add_acquisition(
        ElectricalSeries(name="LFP", data=COUNTS, electrodes=electrodes, timestamps=time_s, conversion=2e-6)
    )
    nwb.add_acquisition(
        pynwb.TimeSeries(name="accel", data=np.full((9, 3), 9.80665), unit="m/s^2", rate=500.0)
    )
    xy = np.c_[np.arange(9.0), np.ones(9)]
    nwb.add_acquisition(
        SpatialSeries(
            name="bat", data=xy, unit="centimeters", rate=10.0, starting_time=2.0, reference_frame="room"
        )
    )
    nwb.add_unit_column("quality", "")
    nwb.add_unit(id=4, spike_times=[], electrodes=[1], quality="good")
    nwb.add_unit(id=9, spike_times=[1.0, 2.0], electrodes=[3], quality="mua")
    nwb.add_unit_column("group_id", "", data=["tt1", "tt2"])
    nwb.add_unit_column("unit_id", "", data=[1, 1])
    nwb.add_trial(1.0, 1.5)
    with pynwb.NWBHDF5IO(path := tmp_path / "a.nwb", "w") as file:
        file.write(nwb)

    signal = read(path, "lfp")
    assert (signal.segment_starts_s.tolist(), signal.positions_um[3].tolist()) == ([0, 5], [0, 60])
    assert_array_equal(signal.read(10, 20), 2 * COUNTS[10:20])
    assert_allclose(read(path, "accelerometer").read(), 1)
    markers = read(path, "tracking")
    assert_allclose([markers.time_s[5], markers.position_m[5, 0, 0]], [2.5, 0.05])
    units = [(unit.unit_id, len(unit.time_s), unit.label, unit.position_um) for unit in read(path, "units")]
    assert units == [(4, 0, "good", (0, 20)), (9, 2, "mua", (0, 60))]
    assert [(unit.unit_id, unit.label) for unit in read(path, "units", variable="tt2")] == [(1, "mua")]
    assert read(path, "events").duration_s.tolist() == [0.5]
    with pytest.raises(InputError, match="0 objects for audio"):
        read(path, "audio")


def test_a_ports_first_pulse_is_kept_when_another_line_rises_during_it(read_sync, tmp_path):
    records = [(t + lag, 0, word) for t in (1, 2) for lag, word in ((0, 1), (0.1, 3), (0.2, 1), (0.3, 0))]
    paths = [vendor.nev(tmp_path / "Events.nev", records), vendor.nev(tmp_path / "Events_0001.nev", [])]
    edges = read_sync(paths, 0)
    assert_allclose([edges.time_s, edges.duration_s], [[1, 2], [0.3, 0.3]])


def test_an_ncs_header_with_the_wrong_rate_does_not_make_a_gap_of_every_record(read, tmp_path, caplog):
    lfp = read(vendor.ncs(tmp_path / "a.ncs", [(5, np.arange(10_240))], 32_000, true_rate_hz=2000), "lfp")
    assert len(lfp.valid) == 1 and lfp.rate_hz == pytest.approx(2000) and "SamplingFrequency" in caplog.text


def test_phy_labels_of_clusters_that_are_gone_are_told(read, tmp_path, caplog):
    vendor.phy(tmp_path / "sorted", [100, 200], [7, 8])
    (tmp_path / "sorted/cluster_KSLabel.tsv").write_text("cluster_id\tKSLabel\n0\tgood\n1\tmua\n")
    assert len(read(tmp_path / "sorted", "units")) == 2 and "of other clusters" in caplog.text
