"""Real vendor files through `batjoint ingest`, against their known answers."""

import numpy as np
import pytest
import soundfile
from scipy.io import loadmat

import batjoint as bj
from tests.support.streams import day_with


@pytest.fixture(scope="module")
def backend():
    """One database is enough here: the same tables meet both with simulated days."""
    return "postgresql"


@pytest.fixture
def ingest(module_lab, shared, tmp_path, cli):
    """Ingest one day of these streams, whose paths start at the real recordings. Gives its key."""

    def run(*streams):
        located = [stream | {"path": str(shared / "data" / stream["path"])} for stream in streams]
        spec = day_with(tmp_path, *located, session=tmp_path.name)
        result = cli("ingest", spec, "--lab", module_lab.folder)
        assert result.code == 0, result.err
        return {"session_id": tmp_path.name}

    return run


@pytest.mark.parametrize(
    "path, options, n_units, n_spikes",
    [
        ("plexon/16sp_lfp_with_2coords.plx", {}, 8, 9294),
        ("plexon/File_plexon_3.plx", {}, 30, 8351),
        ("plexon/File_neuroexplorer_2.nex", {}, 7, 50813),
        ("phy", {"rate_hz": 40000}, 8, 510863),
        ("nwb/A8604-211122.nwb", {}, 3, 11020 + 4690 + 5644),
        ("neuralynx/Sample1.ntt", {}, 1, 9796),
    ],
)
def test_units_arrive_whole(ingest, path, options, n_units, n_spikes):
    key = ingest({"kind": "units", "path": path, "labels": "all", **options})
    assert bj.Ensemble.populate(key)["error_list"] == []
    spikes = (bj.Ensemble & key).spikes()
    assert (len(spikes), len(spikes.pooled()[0])) == (n_units, n_spikes)


def test_a_pause_in_a_real_recording_is_not_counted_as_recorded(ingest):
    key = ingest({"kind": "units", "path": "phy", "labels": "mua", "rate_hz": 40000})
    bj.Ensemble.populate(key)
    spikes = (bj.Ensemble & key).spikes()
    assert (bj.Ensemble & key).fetch1("dropout_s") == pytest.approx(326.5 + 217.0 + 76.1, abs=0.2)
    assert np.diff(spikes.valid.elapsed(spikes.pooled()[0])).max() < 0.5


def test_a_real_tetrode_gets_its_quality_measures(ingest):
    key = ingest({"kind": "units", "path": "neuralynx/sampleneuralynxtt.ntt", "rate_hz": 32000})
    units = (bj.Unit & key).frame()
    assert len(units) == 8
    assert units["trough_to_peak_s"].between(0.0001, 0.0008).all()
    assert ((units["isolation_distance"] > 15) == (units["l_ratio"] < 0.07)).all()
    assert (units["isolation_distance"] > 15).sum() == 4
    assert (bj.ElectrodeGroup.Tetrode & key).fetch1("n_tetrodes") == 1


def test_neuralynx_signals_keep_their_gaps_and_their_time_when_resampled(ingest):
    files = {"whole": "LAHC1.ncs", "gaps": "LAHC1_3_gaps.ncs", "fast": "LAHCu1.ncs"}
    key = ingest(
        *({"kind": "lfp", "id": name, "path": f"neuralynx/pegasus/{file}"} for name, file in files.items())
    )
    whole, gaps, fast = ((bj.Lfp & key).signals()[name] for name in files)
    assert (whole.n_samples, gaps.n_samples, len(gaps.valid), fast.rate_hz) == (11691, 11561, 4, 1250)
    np.testing.assert_array_equal(gaps.read(), whole.read()[whole.row_of(gaps.time_of(np.arange(11561)))])
    assert list(fast.valid)[0] == pytest.approx(list(whole.valid)[0], abs=0.002)


def test_events_tracking_and_sound_arrive_whole(ingest, shared):
    key = ingest(
        {"kind": "events", "path": "neuralynx/nev-cheetah/Events.nev", "sync": {"offset_s": -1015}},
        {"kind": "tracking", "path": "spikegadgets/1.pos_online.dat", "gain": 0.002, "unit": "m"},
        {"kind": "lfp", "path": "plexon/16sp_lfp_with_2coords.plx", "sync": {"offset_s": 100}},
        {"kind": "audio", "path": "bat-calls/buzz1.flac", "sync": {"offset_s": 100}},
    )
    assert len((bj.EventTimes & key).events()) == 582
    assert (bj.Tracking & key).fetch1("n_frames") == 32658
    assert (bj.Lfp & key).fetch1("n_channels", "rate_hz") == (16, 1000)
    sound, _ = soundfile.read(shared / "data/bat-calls/buzz1.flac", 1000, 192000, always_2d=True)
    np.testing.assert_allclose((bj.Audio & key).signal().window(101, 1000), sound, atol=1e-7)


def test_a_real_flight_session_is_aligned_to_its_declared_pulse_train(ingest, shared):
    path, sync = "bat-flights/Gal_200311_fly-1_track.mat", {"channel": 1, "train_intervals_s": 3}
    key = ingest({"kind": "tracking", "path": path, "sync": sync | {"same_first_pulse": True}})
    assert (bj.ClockFit & key).fetch1("n_pulses", "n_matched", "n_missing") == (1006, 1006, 0)
    line = loadmat(shared / "data" / path, variable_names=["AnalogSignals"])["AnalogSignals"][:, 1]
    first_high_s = (bj.Tracking & key).markers().time_s[1:][np.diff(1 * (line > 2.45)) > 0]
    assert np.abs(first_high_s - 1 / 240 - 3 * np.arange(1006)).max() < 1 / 120
