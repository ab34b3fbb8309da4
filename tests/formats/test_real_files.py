"""Real files against answers from their vendors' exports, from other readers, or from their authors."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

from batjoint.errors import InputError
from batjoint.formats.inspection import inspect
from batjoint.specs.reader_keys import ReadOptions
from tests.support import vendor_files as vendor


@pytest.fixture
def data(shared):
    return shared / "data"


def counts(units):
    return [len(unit.time_s) for unit in units]


@pytest.mark.parametrize(
    ("name", "n_samples", "n_gaps"), [("LAHC1", 11691, 0), ("LAHC1_3_gaps", 11561, 3), ("LAHCu1", 187071, 0)]
)
def test_ncs_equals_the_vendors_export(read, data, name, n_samples, n_gaps):
    signal = read(data / f"neuralynx/pegasus/{name}.ncs", "lfp")
    export = loadmat(data / f"neuralynx/pegasus/{name}.mat", squeeze_me=True)
    n_valid = export["NumberOfValidSamples"].astype(int)
    assert (signal.n_samples, len(signal.segment_rows) - 1) == (n_samples, n_gaps)
    assert_array_equal(signal.samples[:][:, 0], export["Samples"].T[np.arange(512) < n_valid[:, None]])
    assert_allclose(
        signal.time_of(np.cumsum(n_valid) - n_valid), export["Timestamps"] / 1e6, rtol=0, atol=5e-6
    )


def test_ncs_microvolts_and_sign_are_neos(read, data):
    from neo.rawio import NeuralynxRawIO

    peer = NeuralynxRawIO(data / "neuralynx/pegasus", include_filenames=["LAHC1.ncs"])
    peer.parse_header()
    expected = peer.rescale_signal_raw_to_float(peer.get_analogsignal_chunk(stream_index=0), stream_index=0)
    assert_allclose(
        read(data / "neuralynx/pegasus/LAHC1.ncs", "lfp").read(0, len(expected)), expected, rtol=1e-6
    )


def test_ntt_files_with_a_new_and_an_old_header(read, data):
    (unit,) = read(data / "neuralynx/Sample1.ntt", "units")
    assert (len(unit.time_s), unit.label, unit.waveform_in_uv) == (9796, "unsorted", True)
    units = read(data / "neuralynx/sampleneuralynxtt.ntt", "units")
    assert counts(units) == [859, 104, 1602, 587, 127, 168, 181, 86]
    assert not units[0].waveform_in_uv


def test_nev_events(read, data):
    events = read(data / "neuralynx/nev-cheetah/Events.nev", "events")
    assert (len(events), int(np.ptp(events.time_s))) == (582, 3065)
    export = loadmat(data / "neuralynx/pegasus/Events.mat", squeeze_me=True)
    assert_array_equal(
        read(data / "neuralynx/pegasus/Events.nev", "events").time_s, np.sort(export["Timestamps"]) / 1e6
    )


@pytest.mark.parametrize(
    ("name", "n_units", "n_spikes"),
    [
        ("16sp_lfp_with_2coords.plx", 8, 9294),
        ("File_plexon_3.plx", 30, 8351),
        ("File_neuroexplorer_2.nex", 7, 50813),
    ],
)
def test_plexon_units(read, data, name, n_units, n_spikes):
    units = read(data / "plexon" / name, "units")
    assert (len(units), sum(counts(units))) == (n_units, n_spikes)


def test_nex_fragments_are_gaps_and_amplified_waveforms_are_not_microvolts(read, data):
    path = data / "plexon/File_neuroexplorer_2.nex"
    signal, unit = read(path, "lfp", channels="ContChannel02"), read(path, "units")[-1]
    assert (signal.n_samples, len(signal.segment_rows)) == (70031, 4)
    assert (unit.name, unit.label, unit.waveform_in_uv) == ("sig01i_wf", "unsorted", False)


def test_plexon_signals_and_spike_times_are_neos(read, data):
    from neo.rawio import PlexonRawIO

    path = data / "plexon/16sp_lfp_with_2coords.plx"
    peer = PlexonRawIO(path, progress_bar=False)
    peer.parse_header()
    signal = read(path, "lfp")
    assert (signal.n_channels, signal.rate_hz) == (16, 1000)
    millivolts = peer.rescale_signal_raw_to_float(peer.get_analogsignal_chunk(stream_index=0), stream_index=0)
    assert_allclose(signal.read(0, 15956), 1000 * millivolts[:15956], rtol=1e-5)  # neo loses the last block
    assert_allclose(read(path, "units")[2].time_s, peer.get_spike_timestamps(0, 0, 2) / 40000)
    assert "16.12205 s" in inspect(path)


def test_the_phy_folder_without_params_or_good_units(read, data):
    with pytest.raises(InputError, match=r"only 8 mua. To use those, add labels: \[mua\]"):
        read(data / "phy", "units", rate_hz=40000)
    units = read(data / "phy", "units", rate_hz=40000, labels="mua")
    assert (len(units), sum(counts(units))) == (8, 510863)


def test_trodes_position_and_digital_input(read, read_sync, data):
    markers = read(data / "spikegadgets/1.pos_online.dat", "tracking", gain=0.002)
    assert (markers.position_m.shape, markers.time_s[0]) == ((32658, 1, 2), 1436261 / 20000)
    din = data / "spikegadgets/20190718_beans_01_s1.dio_Din1.dat"
    assert "records: 15" in inspect(din)
    edges = read_sync(din)  # the first record is the line's state at the start, and 14 are changes
    assert (len(edges), edges.time_s[0]) == (7, 9599570 / 20000)


def test_a_real_rec_header_with_simulated_packets_agrees_with_probeinterface(read, data, tmp_path):
    from probeinterface import read_spikegadgets_neuropixels

    (header,) = data.glob("spikegadgets/*.rec")
    assert "2 Neuropixels probes" in inspect(header)
    slots = np.tile(np.arange(768), (100, 1))
    path = vendor.rec(tmp_path / "a.rec", np.arange(100), slots, header=header.read_bytes(), other_bytes=138)
    signal, probe = read(path, "wideband", variable="probe2"), read_spikegadgets_neuropixels(header).probes[1]
    assert_array_equal(signal.samples[:1][0], probe.device_channel_indices)
    assert_allclose(np.diff(signal.positions_um[:, 1]), np.diff(probe.contact_positions[:, 1]))


def test_a_cortex_c3d_equals_its_trc(read, data):
    binary, text = (read(data / f"mocap/Res16bits.{suffix}", "tracking") for suffix in ("c3d", "trc"))
    assert_allclose(binary.time_s, text.time_s)
    assert_allclose(binary.position_m, text.position_m, rtol=0, atol=5.1e-9)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["Gait.c3d", "PiG_Motion-FlatFoot-Hole.c3d"])
def test_dec_and_vicon_c3d_equal_the_c3d_librarys_reading_with_their_gaps(read, read_sync, data, name):
    c3d = pytest.importorskip("c3d")
    with (data / "mocap" / name).open("rb") as file:
        peer = c3d.Reader(file)
        numbers, points, analog = map(np.array, zip(*peer.read_frames(), strict=True))
    labels = [label.strip() for label in peer.point_labels]
    unique = [i for i, label in enumerate(labels) if labels.count(label) == 1]
    markers = read(data / "mocap" / name, "tracking", markers=[labels[i] for i in unique], check_scale=False)
    expected = np.where(
        (points[..., 3:4] < 0) | ~points[..., :3].any(axis=2, keepdims=True), np.nan, points[..., :3]
    )
    assert np.isnan(markers.position_m).any()
    assert_allclose(markers.position_m, expected[:, unique] / 1000, atol=1e-6)
    assert_allclose(markers.time_s, (numbers - 1) / 100)
    assert_allclose(read_sync(data / "mocap" / name, 2).read()[:, 0], analog[:, 2].ravel(), atol=1e-3)


def test_ragged_trc_and_the_vicon_export(read, read_sync, data):
    assert read(data / "mocap/Gait.trc", "tracking").position_m.shape == (487, 33, 3)
    markers = read(data / "mocap/abridged_data.csv", "tracking")
    assert markers.names == ("HV", "CM_E", "CL_E", "ELAST_DP")
    assert_allclose(markers.position_m[1, :2], [[0.209475, 1.21982, 1.78088], [np.nan] * 3])
    assert read_sync(data / "mocap/abridged_data.csv", "VL").read(0, 1) == pytest.approx(0.0037236)


def test_nwb_units(read, data):
    assert counts(read(data / "nwb/A8604-211122.nwb", "units")) == [11020, 4690, 5644]


@pytest.mark.parametrize("trial", [1, 10])
def test_pixels_and_coefficients_reproduce_dltdvs_own_points(read, data, trial):
    folder, keys = data / "bat-dltdv", {"rate_hz": 100, "markers": ["pt1", "pt2"], "check_scale": False}
    ours = read(
        folder / f"trial_{trial}_xypts.csv",
        "tracking",
        calibration=str(folder / "cal04_DLTcoefs.csv"),
        **keys,
    )
    assert_allclose(
        ours.position_m,
        read(folder / f"trial_{trial}_xyzpts.csv", "tracking", **keys).position_m,
        rtol=0,
        atol=1e-6,
    )


def test_the_rat_sessions(read, data):
    markers = read(data / "rat-hc11/position.txt", "tracking", columns={"time_s": 0, "x_m": 1})
    assert (len(markers.time_s), np.isnan(markers.position_m).sum(), markers.time_s[0]) == (
        80762,
        44,
        18079.5,
    )
    units = read(data / "rat-hc11/spikes.txt", "units")
    assert (len(units), sum(counts(units))) == (120, 270829)
    assert len(read(data / "rat-hc11/spikes_unrounded.npy", "units")) == 54
    assert counts(read(data.glob("rat-hafting2008/*T?C?.mat"), "units")) == [5772, 4512, 3703]
    assert read(data.glob("rat-hafting2008/*_e??.mat"), "lfp").samples.shape == (269000, 4)
    with pytest.raises(InputError, match="set unit: cm"):
        read(data.glob("rat-hafting2008/*POS.mat"), "tracking", columns={"time_s": "post", "x_m": "posx"})


@pytest.mark.parametrize(
    ("name", "length_s", "n_pulses"), [("Gal", 3034, 1006), ("Zoom2", 3628, 1204), ("Zuzu", 320, 105)]
)
def test_cortex_exports_and_their_sync_pulses(read, read_sync, data, name, length_s, n_pulses):
    (path,) = data.glob(f"bat-flights/{name}*")
    markers, level = read(path, "tracking"), read_sync(path, 1).read()[:, 0]
    assert round(markers.time_s[-1]) == length_s
    assert np.isfinite(markers.position_m).any() == (name != "Zuzu")
    assert (np.diff((level > level.max() / 2).astype(int)) > 0).sum() == n_pulses


def test_head_markers_give_the_authors_head_direction(read, data):
    (path,) = data.glob("bat-head-markers/*bat_pos.mat")
    front, left, right = read(path, "tracking", rate_hz=200).position_m.swapaxes(0, 1)
    ours, theirs = front - (left + right) / 2, loadmat(path)["head_vec"]
    cosine = (ours * theirs).sum(axis=1) / np.linalg.norm(ours, axis=1) / np.linalg.norm(theirs, axis=1)
    assert np.nanmin(cosine) > 0.9999


def test_sound_and_marked_calls(read, data):
    assert read(data / "bat-calls/buzz1.flac", "audio").rate_hz == 192_000
    assert [len(read(data / f"bat-calls/buzz{i}_calls.csv", "calls")) for i in (1, 2, 3)] == [43, 29, 20]


def test_the_converted_rodent_days_equal_their_plain_numbers(read, data):
    import pandas as pd

    for name in ("eeg", "eg2", "eg3", "eg4"):
        path = data / f"rat-hafting2008/11684-20020710_{name}.mat"
        assert_allclose(read(path, "lfp").read()[:, 0], loadmat(path)["EEG"].ravel(), rtol=1e-6)
    path = data / "rat-hafting2008/11684-20020710_POS.mat"
    markers = read(path, "tracking", columns={"time_s": "post", "x_m": "posx", "y_m": "posy"}, unit="cm")
    assert_allclose(markers.position_m[:, 0], np.c_[loadmat(path)["posx"], loadmat(path)["posy"]] / 100)
    for day in ("rat-barry-openfield", "mouse-ripples"):
        for keys in yaml.safe_load((data / day / "session.yaml").read_text())["streams"]:
            path, kind = data / day / keys["path"], keys["kind"]
            ours = read(path, kind, **{key: keys[key] for key in set(keys) & set(ReadOptions.model_fields)})
            if kind == "units":
                assert counts(ours) == pd.read_csv(path).iloc[:, 1].value_counts().sort_index().tolist()
            elif kind == "tracking":
                theirs = pd.read_csv(path).to_numpy()
                is_lost = (theirs[:, 1:3] == keys.get("missing")).all(axis=1, keepdims=True)
                assert_allclose(ours.time_s, theirs[:, 0])
                assert_allclose(
                    ours.position_m[:, 0], np.where(is_lost, np.nan, keys.get("gain", 1) * theirs[:, 1:3])
                )
            else:
                theirs = np.load(path) if path.suffix == ".npy" else loadmat(path)[keys["variable"]]
                assert_allclose(ours.read().ravel(), keys.get("gain", 1) * theirs.ravel(), rtol=1e-6)


def test_marked_times_equal_their_plain_numbers(read, data):
    import pandas as pd

    path = data / "bat-click-times/extracted_beam_dirs_rousettus_20150825.mat"
    trials = [np.sort(own[np.isfinite(own)]) for own in loadmat(path)["voc_t"].ravel()]
    assert (len(trials), sum(map(len, trials))) == (28, 300)
    for i in (0, 27):
        assert_array_equal(read(path, "calls", variable=f"voc_t.{i}").time_s, trials[i])
    path = data / "other-vendors/neuroscope/A2929-200711.evt.py.rip"
    assert_allclose(read(path, "events").time_s, np.sort(pd.read_csv(path, sep="\t", header=None)[0]) / 1000)
    path = data / "mouse-ripples/authors_ripples.csv"
    assert_allclose(read(path, "events").time_s, pd.read_csv(path).iloc[:, 0])


def test_every_real_sound_equals_libsndfiles_samples(read, data):
    import soundfile

    for path in (*data.glob("bat-calls/*.wav"), *data.glob("bat-calls/*.flac")):
        signal, (samples, rate_hz) = read(path, "audio"), soundfile.read(path, always_2d=True)
        assert signal.rate_hz == rate_hz
        assert_allclose(signal.read(), samples, atol=1e-7)
