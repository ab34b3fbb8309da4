import struct

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from batjoint.errors import InputError
from tests.support import vendor_files as vendor

VALUES = np.random.default_rng(0).integers(-2000, 2000, (3000, 3)).astype(np.int16)


@pytest.fixture
def npy(tmp_path):
    def npy(values, name="a.npy"):
        np.save(tmp_path / name, values)
        return tmp_path / name

    return npy


@pytest.fixture(params=["v5", "v7.3"])
def mat(tmp_path, request):
    def mat(**variables):
        if request.param == "v7.3":
            return vendor.mat73(tmp_path / "a.mat", **variables)
        for name, value in variables.items():
            if isinstance(value, list):
                variables[name] = np.empty(len(value), object)
                variables[name][:] = [np.asarray(item) for item in value]
        savemat(tmp_path / "a.mat", variables)
        return tmp_path / "a.mat"

    return mat


@pytest.mark.parametrize("stored", [VALUES, np.asfortranarray(VALUES), VALUES.T.copy(), VALUES.astype(">f4")])
def test_an_npy_signal_reads_the_same_in_any_layout(read, npy, stored):
    signal = read(npy(stored), "lfp", rate_hz=1000, unit="mV", channels=[2, 0])
    assert_array_equal(signal.read(100, 200), 1000.0 * VALUES[100:200, [2, 0]])


def test_an_npy_file_is_refused_without_a_rate_when_cut_and_when_pickled(read, npy):
    with pytest.raises(InputError, match="Add rate_hz:"):
        read(path := npy(VALUES), "lfp")
    path.write_bytes(path.read_bytes()[:-6])
    with pytest.raises(InputError, match="truncated"):
        read(path, "lfp", rate_hz=1000)
    with pytest.raises(InputError, match="pickled"):
        read(npy(np.array([{}])), "units")


def test_npy_tables_need_no_columns_where_the_layout_is_evident(read, npy):
    assert [unit.unit_id for unit in read(npy([[3, 0.5], [4, 0.7], [3, 0.9]]), "units")] == [3, 4]
    with pytest.raises(InputError, match="Add columns:"):
        read(npy([[3, 5], [4, 7], [3, 9]]), "units")
    rows = np.c_[np.arange(20) / 10, np.ones((20, 2))]
    assert read(npy(rows), "tracking").position_m.shape == (20, 1, 2)
    assert read(npy(np.rec.fromarrays(rows.T, names="time_s,x_m,y_m")), "tracking").time_s[-1] == 1.9


def test_files_without_a_clock_are_channels_or_pieces_as_the_spec_says(read, npy):
    paths = [npy(VALUES[:, i], f"ch{number}.npy") for i, number in enumerate((1, 2, 10))]
    assert_array_equal(read(paths[::-1], "lfp", rate_hz=1000).read(), VALUES)
    chained = read(paths, "lfp", rate_hz=1000, join="time")
    assert_array_equal(chained.read(2990, 6010)[:, 0], VALUES.T.ravel()[2990:6010])
    assert len(chained.segment_rows) == 1
    with pytest.raises(InputError, match="join: channels"):
        read(paths, "audio", rate_hz=1000)


def test_flat_binary_needs_its_description_and_checks_it(read, write, npy):
    path = write("a.dat", b"head" + (VALUES + 2048).astype("<u2").tobytes())
    keys = {"dtype": "uint16", "n_channels": 3, "header_bytes": 4, "gain": 0.5, "zero_count": 2048}
    assert_array_equal(read(path, "lfp", rate_hz=1000, **keys).read(), VALUES / 2)
    clock = npy(np.r_[np.arange(1000), 2000 + np.arange(2000)])
    assert read(path, "lfp", timestamps=str(clock), clock_hz=1000, **keys).segment_starts_s.tolist() == [0, 2]
    with pytest.raises(InputError, match="needs dtype:"):
        read(path, "lfp", rate_hz=1000)
    with pytest.raises(InputError, match="not a whole number of samples"):
        read(path, "lfp", rate_hz=1000, **keys | {"n_channels": 7})


def test_contact_positions_come_from_a_table_or_a_probe_file(read, npy, write, tmp_path):
    from probeinterface import generate_linear_probe, write_probeinterface

    probe = generate_linear_probe(3, ypitch=20)
    probe.set_device_channel_indices([2, 0, 1])
    write_probeinterface(tmp_path / "probe.json", probe)
    for file in (tmp_path / "probe.json", write("probe.csv", "x_um,y_um\n0,20\n0,40\n0,0\n")):
        signal = read(npy(VALUES), "lfp", rate_hz=1000, probe=str(file), channels=[1, 2])
        assert signal.positions_um.tolist() == [[0, 40], [0, 0]]


def test_matlab_variables_are_found_by_name_in_structs_and_matrices(read, mat):
    time_s, xy = np.arange(20) / 50, np.c_[np.arange(20), np.ones(20)]
    path = mat(pos={"t": time_s, "xy": xy}, table=np.c_[time_s, xy], other=np.arange(5))
    for keys in (
        {"columns": {"time_s": "pos.t", "x_m": "pos.xy.0", "y_m": "pos.xy.1"}},
        {"variable": "table", "columns": {"time_s": 0, "x_m": 1, "y_m": 2}},
        {"variable": "table"},
    ):
        assert_allclose(read(path, "tracking", unit="cm", **keys).position_m[:, 0], xy / 100)
    with pytest.raises(InputError, match="equally many"):
        read(path, "tracking", columns={"time_s": "pos.t", "x_m": "other"})


def test_a_matlab_signal_takes_its_rate_or_times_and_its_scaling_from_the_file(read, mat):
    assert_array_equal(read(mat(EEG=VALUES.T, Fs=250), "lfp").read(5, 9), VALUES[5:9])
    with pytest.raises(InputError, match="sampled at 250 Hz"):
        read(mat(EEG=VALUES, Fs=250), "lfp", rate_hz=1000)
    path = mat(red_out={"lfp": VALUES, "t_ds": 7 + np.arange(3000) / 500, "voltage_scaling": 0.25})
    signal = read(path, "lfp", variable="red_out.lfp", columns={"time_s": "red_out.t_ds"})
    assert (signal.rate_hz, signal.segment_starts_s.tolist()) == (500, [7])
    assert_array_equal(signal.read(), VALUES / 4)


def test_a_cell_array_holds_one_unit_per_cell_even_an_empty_one(read, mat):
    units = read(mat(spikes=[np.array([1.0, 2]), np.array([]), np.array([3.0])]), "units")
    assert [(unit.unit_id, unit.time_s.tolist()) for unit in units] == [(1, [1, 2]), (2, []), (3, [3])]


def test_the_cortex_export_is_millimetres_with_zeros_for_lost_markers(read, read_sync, mat):
    stored = np.zeros((40, 3, 3))
    stored[10:, 1] = [0, 1500, 2000]
    path = mat(Markers=stored, VideoFrameRate=120, AnalogSignals=VALUES[:40], AnalogFrameRate=120)
    markers = read(path, "tracking")
    assert np.isfinite(markers.position_m[:, :, 0]).sum() == 30
    assert (markers.time_s[12], markers.position_m[12, 1].tolist()) == (0.1, [0, 1.5, 2])
    assert_array_equal(read_sync(path, 1).read()[:, 0], VALUES[:40, 1])


@pytest.mark.parametrize(
    ("container", "subtype"),
    [("WAV", "PCM_16"), ("WAV", "PCM_24"), ("WAV", "FLOAT"), ("WAVEX", "PCM_32"), ("RF64", "PCM_16"),
     ("W64", "PCM_16"), ("FLAC", "PCM_16"), ("FLAC", "PCM_24")],
)  # fmt: skip
def test_sound_is_read_in_full_scale_and_refused_when_cut(read, read_sync, tmp_path, container, subtype):
    path, sound = tmp_path / "mic", np.tile(VALUES, (5, 1)) / 32768
    soundfile.write(path, sound, 192_000, subtype, format=container)
    signal = read(path, "audio")
    assert (signal.rate_hz, signal.samples.shape) == (192_000, (15000, 3))
    assert_allclose(signal.read(9000, 9100), sound[9000:9100], atol=1e-7)
    assert_allclose(read_sync(path, -1).read()[:, 0], sound[:, 2], atol=1e-7)
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(InputError, match="truncated"):
        read(path, "audio")


@pytest.mark.parametrize("header", ["RF64", "wrapped", "greatest"])
def test_a_wav_of_over_4_gb_is_read_to_its_end(read, tmp_path, header):
    n_bytes = 2**32 + 4_000_000
    layout = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 2, 192_000, 768_000, 4, 16)
    large = struct.pack("<4sIQQQI", b"ds64", 28, n_bytes + 72, n_bytes, n_bytes // 4, 0) * (header == "RF64")
    stated = struct.pack("<I", n_bytes % 2**32 if header == "wrapped" else 2**32 - 1)
    with (tmp_path / "long.wav").open("wb") as file:  # sparse, so it takes no room
        file.write((b"RF64" if large else b"RIFF") + stated + b"WAVE" + large + layout + b"data" + stated)
        file.seek(n_bytes - 4, 1)
        file.write(struct.pack("<2h", 16384, -8192))
    signal = read(tmp_path / "long.wav", "audio")
    assert signal.n_samples == n_bytes // 4
    assert signal.read(signal.n_samples - 1).tolist() == [[0.5, -0.25]]


@pytest.fixture
def chunks(tmp_path):
    """Writes 12 s chunks of a 1 kHz sound whose last channel has a pulse every 3 s."""
    sound = np.c_[np.random.default_rng(0).normal(0, 0.01, 50_000), (np.arange(50_000) - 700) % 3000 < 50]

    def chunks(starts, numbers, noise=0):
        paths = [tmp_path / f"audio_trial_{number}.mat" for number in numbers]
        for start, path in zip(starts, paths, strict=True):
            savemat(path, {"recbuf": sound[start : start + 12_000] + noise * start, "fs": 1000})
        return paths, sound[: starts[-1] + 12_000]

    return chunks


def test_overlapping_chunks_are_spliced_by_content_whatever_their_names(read, read_sync, chunks):
    paths, sound = chunks([0, 10_300, 21_950, 32_100], [3, 1, 4, 2])
    signal = read(paths, "audio")
    assert len(signal.segment_rows) == 1
    assert_allclose(signal.read(), sound[:, :1], atol=1e-7)
    assert_array_equal(read_sync(paths).read()[:, 0], sound[:, 1])


def test_chunks_that_share_no_samples_are_placed_by_their_pulses(read, chunks):
    paths, sound = chunks([0, 10_300, 22_500], [1, 2, 3], noise=1e-9)
    signal = read(paths, "audio")
    assert (signal.segment_starts_s.tolist(), signal.segment_rows.tolist()) == ([0, 22.5], [0, 22_300])
    assert_allclose(signal.window(10, 5000)[:, 0], sound[10_000:15_000, 0], atol=1e-4)


def test_a_missing_chunk_is_refused(read, chunks):
    with pytest.raises(InputError, match="may be missing"):
        read(chunks([0, 10_300, 32_100], [1, 2, 4])[0], "audio")


def test_a_wav_whose_header_was_left_behind_is_not_read_short(read, tmp_path):
    import soundfile

    soundfile.write(path := tmp_path / "cut.wav", np.full(1000, 0.25), 250_000, "PCM_16")
    whole = path.read_bytes()
    path.write_bytes(whole + b"iXML" + (8000).to_bytes(4, "little") + 8000 * b"x")
    assert read(path, "audio").n_samples == 1000
    path.write_bytes(whole + 4 * whole[-2000:])
    with pytest.raises(InputError, match="header_bytes: 44"):
        read(path, "audio")
    keys = {"format": "binary", "header_bytes": 44, "dtype": "int16", "n_channels": 1, "rate_hz": 250_000}
    assert read(path, "audio", **keys).read().ravel().tolist() == [0.25] * 5000
