import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose, assert_array_equal

from batjoint import formats
from batjoint.errors import InputError
from batjoint.specs.streams import StreamSpec
from tests.support import bridged_files as files


def trains(units):
    return {unit.unit_id: unit.time_s.round(6).tolist() for unit in units}


def test_a_neuroscope_field_potential_has_its_own_rate(read, tmp_path, caplog):
    path = files.neuroscope(tmp_path, skip=1)
    lfp, wideband = read(path, "lfp"), read(path.with_suffix(".dat"), "wideband")
    assert (lfp.rate_hz, wideband.rate_hz) == (1250, 20_000) and "channels 2 are marked" in caplog.text
    assert_allclose(lfp.read(), files.COUNTS * 20e3 / 2**16, rtol=1e-6)
    assert read(tmp_path / "day.evt.rip", "events").time_s.tolist() == [0.1005, 0.15]


def test_the_keys_that_are_advised_for_12_bits_read_the_samples(read, tmp_path):
    path = files.neuroscope(tmp_path)
    settings = path.with_suffix(".xml")
    settings.write_text(settings.read_text().replace("<nBits>16", "<nBits>12"))
    with pytest.raises(InputError, match="nBits 12") as refusal:
        read(path, "lfp")
    keys = yaml.safe_load("{" + str(refusal.value).split("samples, with ")[1].rstrip(".") + "}")
    assert_allclose(
        read(path.with_suffix(".lfp"), "lfp", **keys).read(), files.COUNTS * 20e3 / 2**12, rtol=1e-6
    )


def test_klusters_keeps_cluster_numbers_and_shanks_apart(read, tmp_path):
    path = files.neuroscope(tmp_path)
    assert trains(read(tmp_path / "day.clu.1", "units")) == {
        1: [0.10005],
        2: [0.15005, 0.25005],
        5: [0.20005],
    }
    assert list(trains(read(path, "units"))) == [1001, 1002, 1005, 2001, 2002, 2005]
    assert len(read(sorted(tmp_path.glob("*.res.*")), "units")) == 6
    with pytest.raises(InputError, match="hold the same spikes"):
        read(sorted(tmp_path.glob("day.*.1")), "units")


def test_klusters_spike_times_can_be_read_as_a_plain_column(read, tmp_path):
    files.neuroscope(tmp_path)
    path = tmp_path / "day.res.1"
    expected_s = np.loadtxt(path) / 20_000
    assert_allclose(read(path, "units", columns={"time_s": 0}, clock_hz=20_000)[0].time_s, expected_s)
    entry = StreamSpec(kind="events", path=str(path), clock_hz=20_000)
    assert_allclose(formats.read([path], "events", entry).time_s, expected_s)


def test_mclust_cells_of_two_tetrodes_are_not_pooled_and_64_bits_are_found(read, tmp_path):
    files.mclust(tmp_path / "TT1_1.t", [1, 2])
    files.mclust(tmp_path / "TT2_1.t", [1.7e9, 1.7e9 + 1, 1.7e9 + 2], ">u8")
    assert trains(read(tmp_path, "units")) == {101: [1, 2], 201: [1.7e9, 1.7e9 + 1, 1.7e9 + 2]}


@pytest.mark.parametrize(
    "write",
    [
        files.mountainsort,
        files.saved_sorting,
        lambda f: files.saved_sorting(f, "npz_folder"),
        lambda f: files.saved_sorting(f.with_suffix(".zarr"), "zarr"),
        files.sorter_output,
        files.analyzer,
        lambda f: files.analyzer(f.with_suffix(".zarr"), "zarr"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_sorting_that_counts_rows_takes_the_clock_of_its_recording(read, tmp_path, write):
    path = write(tmp_path / "sorted")
    assert trains(read(path, "units")) == {i: (rows / 20_000).tolist() for i, rows in files.TRAINS.items()}
    np.save(tmp_path / "clock.npy", 50 + np.arange(10_000) / 20_000 + 7 * (np.arange(10_000) >= 5000))
    assert trains(read(path, "units", timestamps=str(tmp_path / "clock.npy")))[8] == [50.05, 57.3]


def test_a_saved_recording_keeps_gains_offsets_starts_and_contacts_without_unpickling(read, tmp_path, caplog):
    folder = files.saved_recording(tmp_path / "saved", (5.0, 9.0))
    signal = read(folder, "lfp")
    assert (signal.segment_starts_s.tolist(), signal.positions_um[3].tolist()) == ([5, 9], [0, 60])
    assert_array_equal(signal.read(600, 1200), files.COUNTS * [1, 2, 3, 4] - 10)
    sorting = files.saved_sorting(tmp_path / "sorted")
    assert [unit.label for unit in read(sorting, "units")] == ["good", "mua"]
    np.save(sorting / "properties/quality.npy", np.array([{}, {}]))
    assert [unit.label for unit in read(sorting, "units")] == ["", ""] and "pickled" in caplog.text


@pytest.mark.filterwarnings("ignore")
def test_zarr_stores_equal_the_plain_folders_and_their_pickles_are_refused(read, tmp_path):
    signal = read(files.saved_recording(tmp_path / "a.zarr", (5.0, 9.0), "zarr"), "lfp")
    assert (signal.segment_starts_s.tolist(), signal.positions_um[3].tolist()) == ([5, 9], [0, 60])
    assert_array_equal(signal.read(600, 1200), files.COUNTS * [1, 2, 3, 4] - 10)
    sorting = files.saved_sorting(tmp_path / "b.zarr", "zarr")
    assert [unit.label for unit in read(sorting, "units")] == ["good", "mua"]
    (sorting / "properties/quality/.zarray").write_text('{"filters": [{"id":"pickle"}]}')
    with pytest.raises(InputError, match="quality holds a Python pickle"):
        read(sorting, "units")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "format"), [("a", "binary"), ("a.zarr", "zarr")])
def test_a_saved_time_vector_gives_the_gaps_and_a_filter_is_named(read, tmp_path, caplog, name, format):
    from spikeinterface.core import NumpyRecording

    recording = NumpyRecording([files.COUNTS], 20_000.0)
    recording.set_times(3 + np.arange(600) / 20_000 + (np.arange(600) >= 200))
    recording.annotate(is_filtered=True)
    recording.save(folder=tmp_path / name, format=format, progress_bar=False)
    assert_allclose(read(tmp_path / name, "lfp", gain=1).segment_starts_s, [3, 4.01])
    assert "filtered before it was saved" in caplog.text


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "format"), [("a", "binary_folder"), ("a.zarr", "zarr")])
def test_a_recording_that_was_cut_before_sorting_is_named(read, tmp_path, caplog, name, format):
    read(files.analyzer(tmp_path / name, format, first_row=500), "units")
    assert "cut to start at sample 500" in caplog.text


def test_axona_spikes_are_split_by_their_cut_file(read, tmp_path):
    assert trains(read(files.axona(tmp_path), "units")) == {1000: [2], 1002: [1, 3]}


@pytest.mark.parametrize(
    ("name", "head", "words"),
    [
        ("a.pl2", b"\0\1", "Plexon PL2"),
        ("a.eeg", b"trial_date\0", "Axona EEG"),
        ("a.tak", b"\0\1", "OptiTrack take"),
    ],
)
def test_a_known_format_that_is_not_read_is_named(read, write, name, head, words):
    with pytest.raises(InputError, match=words):
        read(write(name, head + bytes(range(256))), "lfp")


@pytest.fixture
def vendors(shared):
    return shared / "data/other-vendors"


@pytest.mark.filterwarnings("ignore")
def test_real_intan_and_blackrock_files_equal_neos_objects(read, vendors, tmp_path):
    import neo.io

    theirs = neo.io.IntanIO(vendors / "intan/asdf.rhd").read_segment().analogsignals[0]
    assert_allclose(read(vendors / "intan/asdf.rhd", "wideband").read(), theirs.magnitude, atol=1e-2)
    theirs = neo.io.BlackrockIO(str(vendors / "blackrock/example_2.ns2")).read_segment().analogsignals[0]
    assert_array_equal(read(vendors / "blackrock/example_2.ns2", "lfp").read(), theirs.magnitude)
    segment = neo.io.BlackrockIO(str(vendors / "blackrock/example_1.nev")).read_segment()
    units = read(vendors / "blackrock/example_1.nev", "units", labels=["all"])
    assert [unit.name for unit in units] == [train.name for train in segment.spiketrains]
    assert_allclose(
        np.concatenate([u.time_s for u in units]), np.concatenate([t.magnitude for t in segment.spiketrains])
    )
    assert_allclose(read(vendors / "blackrock/example_1.nev", "events").time_s, segment.events[0].magnitude)


def test_real_sortings_equal_their_plain_numbers(read, vendors, shared):
    from matio import load_from_mat

    rows, clusters = (np.loadtxt(vendors / f"neuroscope/A2929-200711.{name}.1") for name in ("res", "clu"))
    units = read(vendors / "neuroscope/A2929-200711.res.1", "units", labels=["all"])
    assert [unit.unit_id for unit in units] == list(range(9)) and sum(len(u.time_s) for u in units) == 103_761
    assert_allclose(units[4].time_s, rows[clusters[1:] == 4] / 20_000)
    folder = shared / "data/rat-vandermeer-r050"
    units, ticks = (
        read(folder / "mclust", "units"),
        np.loadtxt(folder / "spikes.csv", delimiter=",", skiprows=1)[:, 0],
    )
    assert len(units) == 92
    assert_allclose(np.sort(np.concatenate([unit.time_s for unit in units])), np.sort(ticks) / 1e4)
    for own in (vendors / "cellexplorer").iterdir():
        metrics, (unit,) = load_from_mat(own)["cell_metrics"][0, 0], read(own, "units")
        assert (unit.unit_id, unit.contact) == (metrics["UID"].item(), metrics["maxWaveformCh"].item())
        assert_array_equal(unit.time_s, metrics["spikes"]["times"].item().item().ravel())
    assert_array_equal(read(vendors / "mountainsort/test1.mda", "lfp", rate_hz=1000).read(), np.ones((5, 4)))


def test_a_doubtful_mclust_cell_is_read_where_it_is_named(read, tmp_path):
    assert trains(read(files.mclust(tmp_path / "TT1_2._t", [1.5, 2.5]), "units")) == {102: [1.5, 2.5]}
