"""Real recordings of spikes, potentials and sound against other readers, or against their plain bytes."""

import shutil
import struct
import zipfile

import numpy as np
import pandas as pd
import pytest
import soundfile
from neo import rawio
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, wavfile


@pytest.fixture
def data(shared):
    return shared / "data"


def parsed(peer):
    peer.parse_header()
    return peer


def alone(path, folder):
    """neo reads a whole Neuralynx folder, so the file gets one of its own."""
    shutil.copyfile(path, folder / path.name)
    return parsed(rawio.NeuralynxRawIO(folder, keep_original_times=True))


def spike_ticks(peer):
    trains = (peer.get_spike_timestamps(0, 0, i) for i in range(peer.spike_channels_count()))
    return [train for train in trains if len(train)]


def test_a_tetrodes_spikes_and_waveform_are_neos(read, data, tmp_path):
    path = data / "neuralynx/Sample1.ntt"
    peer, (unit,) = alone(path, tmp_path), read(path, "units")
    assert_allclose(unit.time_s, spike_ticks(peer)[0] / 1e6, rtol=0, atol=1e-9)
    counts = peer.get_spike_raw_waveforms(0, 0, 0).mean(axis=0).T
    assert_allclose(
        unit.waveform[:, 0], counts[:, 0] * peer.header["spike_channels"]["wf_gain"][0], rtol=1e-5
    )


def test_an_old_tetrodes_clusters_are_those_of_its_plain_bytes(read, data):
    path = data / "neuralynx/sampleneuralynxtt.ntt"
    stamps = np.array([stamp for (stamp,) in struct.iter_unpack("<Q296x", path.read_bytes()[16384:])])
    clusters = np.loadtxt(path.with_suffix(".clu.1"), int)[1:]
    for unit in read(path, "units"):
        assert_allclose(unit.time_s, stamps[clusters == unit.unit_id] / 1e6, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "name", ["neuralynx/nev-cheetah/Events.nev", "rat-vandermeer-r050/R050-2014-04-02-Events.nev"]
)
def test_cheetahs_events_are_neos(read, data, tmp_path, name):
    peer, events = alone(data / name, tmp_path), read(data / name, "events")
    stamps = np.concatenate(
        [peer.get_event_timestamps(0, 0, i)[0] for i in range(peer.event_channels_count())]
    )
    assert_allclose(events.time_s, np.sort(stamps) / 1e6, rtol=0, atol=1e-9)


def test_a_video_track_equals_its_plain_bytes(read, data, tmp_path):
    with zipfile.ZipFile(data / "rat-vandermeer-r050/R050-2014-04-02-VT1.zip") as archive:
        archive.extractall(tmp_path)
    with (tmp_path / "VT1.nvt").open("rb") as file:
        file.seek(16384)
        records = iter(lambda: file.read(1828), b"")
        plain = np.array([struct.unpack_from("<6xQ1602xii", record) for record in records], float)
    markers = read(tmp_path / "VT1.nvt", "tracking", gain=0.00377)
    (tmp_path / "VT1.nvt").unlink()
    is_lost = ~plain[:, 1:].any(axis=1)
    assert (len(plain), is_lost.sum()) == (137_645, 4412)
    assert_allclose(markers.time_s, plain[:, 0] / 1e6, rtol=0, atol=1e-9)
    assert_allclose(
        markers.position_m[:, 0], np.where(is_lost[:, None], np.nan, 0.00377 * plain[:, 1:]), 1e-6
    )


@pytest.mark.parametrize(
    "name", ["16sp_lfp_with_2coords.plx", "File_plexon_3.plx", "File_neuroexplorer_2.nex"]
)
def test_every_plexon_spike_is_neos(read, data, name):
    path = data / "plexon" / name
    is_plx = path.suffix == ".plx"
    peer = parsed(
        rawio.PlexonRawIO(path, progress_bar=False) if is_plx else rawio.NeuroExplorerRawIO(str(path))
    )
    theirs = {tuple(peer.rescale_spike_timestamp(ticks, "float64").round(7)) for ticks in spike_ticks(peer)}
    assert {tuple(unit.time_s.round(7)) for unit in read(path, "units")} == theirs


def test_a_nex_signal_has_neos_voltages(read, data):
    path = data / "plexon/File_neuroexplorer_2.nex"
    peer = parsed(rawio.NeuroExplorerRawIO(str(path)))
    for index, channel in enumerate(peer.header["signal_channels"]):
        counts = peer.get_analogsignal_chunk(stream_index=index)
        millivolts = peer.rescale_signal_raw_to_float(counts, "float64", stream_index=index)
        assert_allclose(
            read(path, "lfp", channels=str(channel["name"])).read(), 1000 * millivolts, 1e-5, 1e-3
        )


def test_a_phy_folder_equals_spikeinterfaces_reading(read, data, tmp_path):
    from spikeinterface.extractors import read_phy

    for file in (data / "phy").iterdir():
        shutil.copyfile(file, tmp_path / file.name)
    (tmp_path / "params.py").write_text("sample_rate = 40000\n")
    peer, units = read_phy(tmp_path), read(tmp_path, "units", labels="all")
    assert [unit.unit_id for unit in units] == list(peer.unit_ids)
    for unit in units:
        assert_array_equal(unit.time_s, peer.get_unit_spike_train(unit.unit_id) / 40_000)


def test_trodes_exports_equal_their_plain_bytes(read, data):
    def plain(path, layout):
        return np.array(list(struct.iter_unpack(layout, path.read_bytes().partition(b"<End settings>\n")[2])))

    path = data / "spikegadgets/1.pos_online.dat"
    frames, markers = plain(path, "<I4H"), read(path, "tracking", gain=0.002)
    assert_array_equal(markers.time_s, frames[:, 0] / 20_000)
    assert_allclose(np.nan_to_num(markers.position_m[:, 0]), 0.002 * frames[:, 1:3], rtol=1e-6)
    for path in data.glob("spikegadgets/*.dio_Din*.dat"):
        ticks, state = plain(path, "<IB").T
        assert_array_equal(read(path, "events").time_s, ticks[1:][np.diff(state) > 0] / 20_000)


def test_a_rec_with_a_real_header_and_all_its_channels_equals_neos_reading(read, shared):
    path = shared / "cases/files/rec-120-of-128/all128.rec"
    peer = parsed(rawio.SpikeGadgetsRawIO(str(path)))
    stream = peer.header["signal_streams"]["id"].tolist().index("trodes")
    channels = peer.header["signal_channels"]
    hw_channels = channels["id"][channels["stream_id"] == "trodes"].astype(int)
    # Each simulated sample holds its own hwChan, so both readers must find that number in it.
    assert_array_equal(peer.get_analogsignal_chunk(i_stop=1, stream_index=stream)[0], hw_channels)
    assert sorted(read(path, "wideband", gain=1).read(0, 1)[0]) == sorted(hw_channels)


@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
def test_every_sound_equals_another_readers(read, data):
    paths = [*data.glob("bat-calls/*.wav"), *data.glob("bat-calls/*.flac")]
    assert len(paths) == 6
    for path in paths:
        if path.suffix == ".wav":
            rate_hz, counts = wavfile.read(path)
            values = counts / -float(np.iinfo(counts.dtype).min)
        else:
            values, rate_hz = soundfile.read(path)
        signal = read(path, "audio")
        assert signal.rate_hz == rate_hz
        assert_allclose(signal.read().ravel(), values.ravel(), rtol=0, atol=1e-7)


def test_the_rats_potentials_and_spikes_equal_their_plain_numbers(read, data):
    for path in data.glob("rat-hafting2008/*_e??.mat"):
        signal = read(path, "lfp")
        assert signal.rate_hz == 250
        assert_allclose(signal.read().ravel(), loadmat(path)["EEG"].ravel(), rtol=1e-6)
    for path in data.glob("rat-hafting2008/*T?C?.mat"):
        assert_array_equal(read(path, "units")[0].time_s, loadmat(path)["cellTS"].ravel())
    path = data / "rat-barry-openfield/eeg3.npy"
    assert_allclose(read(path, "lfp", rate_hz=250).read().ravel(), np.load(path).ravel())
    table = pd.read_csv(path := data / "rat-barry-openfield/spikes.csv")
    for unit in read(path, "units", columns={"time_s": "tick", "unit_id": "cell"}, clock_hz=96_000):
        assert_allclose(unit.time_s, np.sort(table.tick[table.cell == unit.unit_id]) / 96_000)
    plain = pd.read_csv(path := data / "rat-hc11/spikes.txt", sep=r"\s+", header=None).to_numpy()
    for unit in read(path, "units"):
        assert_allclose(unit.time_s, np.sort(plain[plain[:, 1] == unit.unit_id, 0]), rtol=0, atol=1e-9)
