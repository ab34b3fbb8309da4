"""A day's folder as a rig leaves it, through `new session` and `ingest` with no edit."""

import numpy as np
import pytest
import soundfile
import yaml
from numpy.testing import assert_allclose

import batjoint as bj
from tests.support import bridged_files, nwb_files, recorders
from tests.support import vendor_files as vendor
from tests.support.streams import write_table

pytestmark = pytest.mark.filterwarnings("ignore")
PAUSED_S = recorders.SINCE_FIRST_ROW_S


@pytest.fixture(scope="module")
def backend():
    return "postgresql"


def track(folder, start_s=0.0):
    write_table(folder / "track.csv", time_s=start_s + np.arange(150) / 10, x_m=np.arange(150) / 50)


def strays(folder):
    (folder / "notes.txt").write_text("09:05 bat 2 flew 40 times\n09:30 fed 12 g\n")
    (folder / "to do.txt").write_text("Check the second camera, and order more markers.\n")
    (folder / "video").mkdir()
    for name in ("cam1.mp4", "cam2.avi", "Thumbs.db", ".DS_Store"):
        (folder / "video" / name).write_bytes(bytes(range(256)))
    (folder / "empty.csv").touch()


# Each writes a day, and returns the kinds of its streams and the spike times of its first unit.
def spikeglx(folder):
    probe = folder / "run_g0/run_g0_imec0"
    recorders.sorting(probe / "kilosort4", recorders.ROWS, recorders.paused_spikeglx(probe)[1])
    soundfile.write(folder / "mic.wav", np.sin(np.arange(200_000)) / 9, 192_000)
    track(folder)
    return {"units", "lfp", "audio", "tracking"}, PAUSED_S


def open_ephys(folder):
    recorders.sorting(folder / "kilosort4", recorders.ROWS, recorders.paused_open_ephys(folder)[1])
    (folder / "Record Node 101/settings.xml").write_text("<SETTINGS/>")
    track(folder)
    return {"units", "lfp", "tracking"}, PAUSED_S


def neuralynx(folder):
    recorders.paused_neuralynx(folder)
    for tetrode in (1, 2):
        vendor.ntt(folder / f"TT{tetrode}.ntt", 20 + PAUSED_S, np.ones(4, int), tetrode)
    vendor.nev(folder / "Events.nev", [(21, 0, 1), (32, 0, 0)])
    (folder / "CheetahLogFile.txt").write_text("-* NOTICE  *-  09:00:00.123 - 1234567 - Started\n" * 9)
    track(folder, 20)
    return {"units", "lfp", "events", "tracking"}, 20 + PAUSED_S


def trodes(folder):
    recorders.paused_rec(folder)
    recorders.sorting(folder / "kilosort4", recorders.ROWS, "../day.rec")
    ticks = (20_000 + np.arange(14_000)).astype("u4")
    vendor.trodes(folder / "day.LFP/day.timestamps.dat", {"Clockrate": 1000}, time=ticks)
    vendor.trodes(
        folder / "day.LFP/day.LFP_nt1ch1.dat",
        {"Clockrate": 1000, "Voltage_scaling": 2},
        voltage=ticks.astype("i2"),
    )
    (folder / "day.trodesconf").write_text("<Configuration/>")
    track(folder, 20)
    return {"units", "lfp", "tracking"}, 20 + PAUSED_S


def nwb(folder):
    nwb_files.whole_day(folder / "day.nwb")
    return {"units", "lfp", "events", "tracking"}, np.linspace(0.01, 1.9, 20)


def spikeinterface(folder):
    bridged_files.analyzer(folder / "analyzer.zarr", "zarr")
    track(folder)
    return {"units", "lfp", "tracking"}, bridged_files.TRAINS[3] / 20_000


@pytest.mark.parametrize("write", [spikeglx, open_ephys, neuralynx, trodes, nwb, spikeinterface])
def test_the_written_spec_ingests_with_the_spikes_on_their_clock(module_lab, cli, tmp_path, write):
    (folder := tmp_path / f"bat07/{write.__name__}").mkdir(parents=True)
    kinds, spike_s = write(folder)
    strays(folder)
    listed = yaml.safe_load(cli("inspect", folder).out)
    assert "cam1.mp4" in cli("new", "session", folder).err
    streams = yaml.safe_load((folder / "session.yaml").read_text())["streams"]
    assert {entry["kind"] for entry in streams} == {entry["kind"] for entry in listed} == kinds
    assert sum(entry["kind"] == "lfp" for entry in streams) == 1 + (write is nwb)
    bj.ingest(folder)
    first = (bj.Unit & {"session_id": write.__name__}).to_dicts()[0]
    assert_allclose(first["spike_times"].load(), spike_s)


def test_tracks_that_follow_each_other_are_all_kept_and_a_copy_is_not(module_lab, cli, tmp_path):
    for name, start_s in (("light", 0), ("dark", 100), ("dark-copy", 100)):
        time_s = start_s + np.arange(150) / 10
        write_table(tmp_path / f"pieces/track-{name}.csv", time_s=time_s, x_m=np.arange(150) / 50)
    cli("new", "session", tmp_path / "pieces")
    bj.ingest(tmp_path / "pieces")
    assert (bj.Tracking & {"session_id": "pieces"}).fetch1("n_frames") == 300


def test_a_blank_that_is_left_in_is_named(module_lab, cli, tmp_path):
    np.save(tmp_path / "lfp.npy", np.ones((500, 8)))
    assert "Replace each FILL_IN" in cli("new", "session", tmp_path).err
    with pytest.raises(bj.InputError, match="rate_hz: replace FILL_IN with the value"):
        bj.ingest(tmp_path)
