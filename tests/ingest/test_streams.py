"""Days with several clocks, and days as they really come, through ingest."""

import shutil

import numpy as np
import pytest
import soundfile

import batjoint as bj
from batjoint.simulate.signals.pulses import square_wave
from tests.support.streams import TRACK, UNITS, day_with, shift_times, write_table

PULSES_S = np.cumsum(np.random.default_rng(0).uniform(0.5, 2.0, 44))
TTL = {"kind": "events", "id": "ttl", "path": "ttl.csv"}
LFP = {"kind": "lfp", "path": "lfp.npy", "rate_hz": 1000}


def stored_files(lab):
    return sorted(path for path in lab.store.rglob("*.npy"))


def write_synced_day(folder):
    """Every device notes an event at 30 s of session time, on its own clock."""
    spec = day_with(
        folder,
        TRACK | {"sync": {"path": "camera_ttl.csv", "reference": "ttl"}},
        UNITS | {"sync": {"same_as": "lfp"}},
        LFP | {"rate_hz": 5000, "group": "probe1", "sync": {"channel": -1, "reference": "ttl"}},
        {
            "kind": "audio",
            "path": "mic.wav",
            "microphones_m": [[1, 2, 3]],
            "sync": {"channel": 0, "reference": "lfp"},
        },
        {"kind": "calls", "path": "calls.csv", "sync": {"offset_s": 25}},
        TTL,
    )
    day = spec.parent
    write_table(day / "ttl.csv", time_s=np.delete(PULSES_S, 7))
    write_table(day / "camera_ttl.csv", time_s=np.sort(np.r_[PULSES_S[1:], 20.123]) * 1.0001 + 500)
    shift_times(day / "track.csv", 500, 1.0001)
    write_table(day / "spikes.csv", time_s=(np.array([1, 30, 59]) + 2) * 0.9999, unit_id=1)
    write_table(day / "calls.csv", time_s=[5.0])
    bump = np.exp(-0.5 * ((np.arange(65 * 5000) / 5000 - 32 * 0.9999) / 0.01) ** 2)
    np.save(day / "lfp.npy", 100 * np.c_[bump, square_wave((PULSES_S + 2) * 0.9999, 65, 5000)])
    sound = [square_wave((times_s - 4) * 1.0001, 50, 8000) for times_s in (PULSES_S, np.array([30.0]))]
    soundfile.write(day / "mic.wav", np.transpose(sound) / 2, 8000)
    return spec


def test_streams_on_five_clocks_agree_within_a_millisecond(lab, tmp_path):
    bj.ingest(write_synced_day(tmp_path))
    lfp, audio = bj.Lfp().signal(), bj.Audio().signal()
    times_s = {
        "tracking": bj.Tracking().markers().time_s[1500],
        "units": bj.Unit.fetch1("spike_times").load()[1],
        "lfp": np.average(lfp.time_of(np.arange(lfp.n_samples)), weights=lfp.read()[:, 0] ** 2),
        "audio": audio.time_of(np.argmax(audio.read()[:, 0] > 0.25)),
        "calls": bj.CallTimes().events().time_s[0],
    }
    assert times_s == pytest.approx(dict.fromkeys(times_s, 30), abs=0.0003)
    assert (lfp.n_channels, audio.n_channels, round(lfp.rate_hz)) == (1, 1, 1250)
    assert bj.Audio.Microphone.fetch1("channel", "z_m") == (0, 3)
    fits = bj.ClockFit.frame().set_index("stream_id")
    assert fits.loc["tracking", ["n_pulses", "n_matched", "aligned_to"]].tolist() == [44, 42, "ttl"]
    assert fits.loc[["tracking", "units", "ttl"], "drift_ppm"].tolist() == pytest.approx(
        [-100, 100, 0], abs=2
    )
    assert 0 < fits.loc["lfp", "max_residual_s"] < 1 / 5000


def test_a_changed_reference_stores_again_exactly_the_streams_that_rest_on_it(lab, tmp_path):
    spec = write_synced_day(tmp_path)
    bj.ingest(spec)
    shift_times(spec.parent / "ttl.csv", 1.0)
    [report] = bj.ingest(spec, update=True)
    assert {text.split()[1] for text in report.changes} == {"tracking:", "units:", "lfp:", "audio:", "ttl:"}
    assert 'stream units: "lfp", against which it is aligned, changed' in report.changes
    assert bj.Unit.fetch1("spike_times").load()[1] == pytest.approx(31, abs=0.001)
    shift_times(spec.parent / "camera_ttl.csv", 0.5)
    assert bj.ingest(spec, update=True)[0].changes == ["stream tracking: camera_ttl.csv changed"]
    assert bj.Tracking().markers().time_s[1500] == pytest.approx(30.5, abs=0.001)


def test_a_moved_folder_keeps_its_results_and_its_audio(lab, tmp_path):
    bj.ingest(write_synced_day(tmp_path / "old"))
    bj.Ensemble.populate()
    sound, files = bj.Audio().signal().read(), stored_files(lab)
    shutil.move(tmp_path / "old", tmp_path / "new")
    with pytest.raises(bj.InputError, match="mic.wav is gone"):
        bj.Audio().signal()
    assert bj.ingest(tmp_path / "new" / "day1")[0].state == "updated"
    assert (len(bj.Ensemble), stored_files(lab)) == (1, files)
    np.testing.assert_array_equal(bj.Audio().signal().read(), sound)
    with (tmp_path / "new/day1/mic.wav").open("r+b") as file:
        file.seek(5000)
        file.write(b"other")
    with pytest.raises(bj.InputError, match="mic.wav has changed"):
        bj.Audio().signal()


def test_identical_pulses_are_refused_until_the_spec_settles_them(lab, tmp_path):
    def ingest(**sync):
        spec = day_with(tmp_path, TRACK | {"sync": {"path": "p.csv", "train_intervals_s": 3, **sync}})
        write_table(spec.parent / "p.csv", time_s=7 + 3 * np.arange(17))
        bj.ingest(spec, update=True)
        return bj.ClockFit.fetch1("offset_s")

    with pytest.raises(bj.InputError, match=r"session.yaml:\d+: .*p.csv.*more than one way.*-7.000"):
        ingest()
    assert not bj.Session()
    assert ingest(same_first_pulse=True) == pytest.approx(-7)
    assert ingest(offset_s=-3.5) == pytest.approx(-4)
    assert ingest(offset_s=3e6, train_start_s=0.5) == pytest.approx(3e6 - 0.5)


def write_trials(folder, triggers_s, **sync):
    """Trials of 2 s whose tracked x and whose sound both tell the session time."""
    sync = {"trigger": "ttl", **sync}
    streams = [{"kind": "tracking", "path": "track_*.csv"}, {"kind": "audio", "path": "mic_*.wav"}]
    calls = {"kind": "calls", "path": "calls_*.csv", "sync": sync | {"trigger_at_s": 2}}
    spec = day_with(folder, TTL, calls, *(stream | {"sync": sync} for stream in streams))
    for number, trigger_s in enumerate(triggers_s, start=8):
        frames_s = np.arange(601) / 300
        write_table(spec.parent / f"track_{number}.csv", time_s=frames_s, x_m=(frames_s + trigger_s - 2) / 10)
        write_table(spec.parent / f"calls_{number}.csv", time_s=[0.25, 1.75])
        sound = (np.arange(2001) / 1000 + trigger_s - 2) / 100
        soundfile.write(spec.parent / f"mic_{number}.wav", sound, 1000, subtype="FLOAT")
    return spec


def test_trial_files_end_at_their_triggers_even_where_they_overlap(lab, tmp_path):
    spec = write_trials(tmp_path, [10, 11.5, 40])
    write_table(spec.parent / "ttl.csv", time_s=[10, 11.5, 20, 40])
    with pytest.raises(bj.InputError, match='3 trial files, but "ttl" has 4 triggers.*trials:'):
        bj.ingest(spec)
    bj.ingest(write_trials(tmp_path, [10, 11.5, 40], trials=[1, 2, 4]))
    markers, audio = bj.Tracking().markers(), bj.Audio().signal()
    assert np.diff(markers.time_s).min() == pytest.approx(1 / 300)
    np.testing.assert_allclose(markers.position_m[:, 0, 0] * 10, markers.time_s, atol=1e-6)
    np.testing.assert_allclose(list(audio.valid.bridged(1e-6)), [(8, 11.501), (38, 40.001)])
    np.testing.assert_allclose(audio.read()[:, 0] * 100, audio.time_of(np.arange(5502)), atol=1e-4)
    assert bj.CallTimes().events().time_s.tolist() == [8.25, 9.75, 11.25, 38.25, 39.75]


def test_missing_samples_become_gaps_and_the_probe_is_stored(lab, tmp_path):
    hardware = {"group": "p", "region": "CA1", "reference": "ground screw", "probe": "sites.csv"}
    spec = day_with(tmp_path, TRACK, LFP | hardware)
    values = np.random.default_rng(0).normal(0, 50, (60_000, 2))
    values[10_000:13_000], values[20_000:20_002, 1] = np.nan, np.inf
    np.save(spec.parent / "lfp.npy", values)
    write_table(spec.parent / "sites.csv", x_um=[8, -24], y_um=[100, 120])
    bj.ingest(spec)
    lfp = bj.Lfp().signal()
    np.testing.assert_allclose(list(lfp.valid), [(0, 10), (13, 20), (20.002, 60)])
    np.testing.assert_allclose(lfp.window(20.002, 5), values[20_002:20_007], rtol=1e-6)
    assert "became gaps" in (bj.Stream & {"kind": "lfp"}).fetch1("warnings")[0]
    assert bj.ElectrodeGroup.fetch1("region", "referenced_to") == ("CA1", "ground screw")
    assert bj.ElectrodeGroup.Probe.fetch1("site_positions_um").tolist() == [[8, 100], [-24, 120]]


def test_tracking_may_overhang_the_recording_by_a_second(lab, tmp_path, caplog):
    spec = day_with(tmp_path, TRACK, UNITS, LFP)
    np.save(spec.parent / "lfp.npy", np.ones((60_000, 1), np.int16))
    shift_times(spec.parent / "track.csv", -1, 62 / 60)
    bj.ingest(spec)
    bj.Ensemble.populate()
    assert all("no step" in message for message in caplog.messages)
    assert bj.Tracking.fetch1("n_frames") == 3000
    np.testing.assert_allclose(list(bj.Ensemble().spikes().valid), [(0, 60)], atol=0.8)


def test_a_truncated_last_file_stores_nothing_and_the_retry_succeeds(lab, tmp_path):
    spec = day_with(tmp_path, TRACK, UNITS, LFP)
    path, before = spec.parent / "lfp.npy", stored_files(lab)
    np.save(path, np.ones((60_000, 2), np.int16))
    whole = path.read_bytes()
    path.write_bytes(whole[:-1001])
    with pytest.raises(bj.InputError, match="lfp.npy.*truncated"):
        bj.ingest(spec)
    assert (len(bj.Session), len(bj.Unit), stored_files(lab)) == (0, 0, before)
    path.write_bytes(whole)
    bj.ingest(spec)
    assert (len(bj.Unit), bj.Lfp.fetch1("n_samples")) == (3, 60_000)


def test_delete_edit_and_ingest_again(lab, tmp_path):
    spec = day_with(tmp_path, TRACK, UNITS)
    bj.ingest(spec)
    bj.Ensemble.populate()
    bj.Session().delete(prompt=False)
    assert not (bj.Stream() or bj.Unit() or bj.Ensemble() or bj.ClockFit())
    write_table(spec.parent / "spikes.csv", time_s=[1, 2, 50], unit_id=9)
    bj.ingest(spec)
    bj.Sorting().delete(prompt=False)
    assert bj.ingest(spec)[0].changes == ["stream units: its rows were deleted"]
    bj.Ensemble.populate()
    assert [(unit.unit_id, times.tolist()) for unit, times in bj.Ensemble().spikes()] == [(9, [1, 2, 50])]


SYNCED = {"path": "ttl.csv", "reference": "ttl"}


def test_days_that_would_give_wrong_results_are_refused_with_the_cause(lab, tmp_path):
    for streams, message in [
        (
            [TRACK, UNITS | {"sync": {"offset_s": 18000}}],
            r"spikes.csv runs from 180.*do not overlap at all.*sync:",
        ),
        ([TRACK | {"sync": {"offset_s": 18000}}, LFP], "lfp.npy runs from 0 to 60 s.*do not overlap"),
        ([TRACK, UNITS | {"clock_hz": 0.0001, "columns": {"time_s": 0}}], "clock_hz"),
        ([TRACK | {"id": "a"}, TRACK | {"id": "b"}], "one tracking stream"),
        ([UNITS | {"id": "a"}, UNITS | {"id": "b"}], "gets its units from"),
        ([UNITS, LFP | {"group": "Probe1"}], "differ only by case"),
        ([UNITS | {"region": "CA1"}, LFP | {"group": "probe1", "region": "CA3"}], 'says "CA1"'),
        ([TRACK | {"sync": SYNCED | {"reference": "tll"}}, TTL], 'lacks. Did you mean "ttl"'),
        ([TRACK | {"sync": SYNCED}, TTL | {"sync": {"same_as": "tracking"}}], "circle"),
        ([TRACK, LFP | {"sync": {"channel": 0}}], "nothing to match it with"),
        (
            [LFP | {"sync": {"channel": 0, "reference": "ttl"}}, TTL],
            "lfp.npy, reading sync pulses: There are none",
        ),
        ([TRACK | {"sync": SYNCED | {"drift_ppm": 3}}, TTL], "drift_ppm has no meaning beside reference"),
        ([TRACK | {"microphones_m": [[0, 0, 0]]}], "for streams of kind audio"),
        ([LFP | {"kind": "wideband"}], "too slow to sort"),
        ([LFP | {"kind": "wideband", "rate_hz": 30000, "sorter": "tridesclous3"}], "no sorter.*Did you mean"),
        ([LFP | {"kind": "wideband", "rate_hz": 30000, "sorter_params": {"sed": 1}}], 'Did you mean "seed"'),
    ]:
        spec = day_with(tmp_path, *streams)
        write_table(spec.parent / "ttl.csv", time_s=PULSES_S)
        np.save(spec.parent / "lfp.npy", np.ones((60_000, 1), np.int16))
        with pytest.raises(bj.InputError, match=message):
            bj.ingest(spec)
    assert not bj.Session()
