"""Streams of one device share its clock, and a sorting has that of its recording."""

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose

import batjoint as bj
from batjoint.errors import InputError
from tests.support import recorders
from tests.support import vendor_files as vendor
from tests.support.recorders import ROWS, SINCE_FIRST_ROW_S, sorting
from tests.support.streams import day_with, write_spikes

pytestmark = pytest.mark.parametrize("backend", ["postgresql"], indirect=True)  # clocks are the same on both
FAR = "a/b/c/ks"  # too far from any recording for its folder to tell
SORTED = {"kind": "units", "path": FAR, "group": "p"}
LFP = {"kind": "lfp", "group": "p"}


@pytest.fixture
def day(lab, tmp_path):
    """`day(*streams)` ingests, and gives the spike times. Its files go in `day.folder`."""

    def ingest(*streams, **how):
        bj.ingest(day_with(tmp_path, *streams), **how)
        return np.concatenate([[], *(row["spike_times"].load() for row in bj.Unit.to_dicts())])

    ingest.folder = tmp_path / "day1"
    ingest.folder.mkdir()
    return ingest


@pytest.mark.parametrize("record", [*recorders.WITH_OWN_CLOCK, recorders.paused_flat])
def test_a_sorting_has_the_clock_and_the_alignment_of_its_groups_signal(day, record, caplog):
    keys, _, origin_s = record(day.folder)
    sorting(day.folder / FAR, ROWS)
    found = day(LFP | keys | {"sync": {"offset_s": 100}}, SORTED)
    assert_allclose(found, 100 + origin_s + SINCE_FIRST_ROW_S, atol=1e-6)
    assert (bj.ClockFit & {"stream_id": "units"}).fetch1("sync_method", "aligned_to") == ("same_as", "lfp")
    starts_s, stops_s = bj.Sorting.fetch1("recorded_s")
    assert_allclose([stops_s[0], starts_s[1]], 100 + origin_s + np.array([4.096, 10]))
    assert "WARNING" not in caplog.text


def test_a_later_trigger_keeps_its_place_whether_it_is_sorted_or_read_alone(day):
    _, (_, second), _ = recorders.paused_spikeglx(day.folder)
    sorting(day.folder / FAR, [100], second)
    events = {"kind": "events", "path": "run_g0_t1.imec0.ap.bin"}
    assert_allclose(day(LFP | {"path": "*.lf.bin"}, SORTED, events), [10.1])
    assert (bj.ClockFit & {"stream_id": "events"}).fetch1("offset_s") == pytest.approx(10)


def test_flat_files_that_were_sorted_together_each_have_their_own_alignment(day):
    lfps = []
    for name, offset_s in (("a", 0), ("b", 10)):
        np.ones(recorders.STRETCH, "<i2").tofile(day.folder / f"{name}.dat")
        keys = {"dtype": "int16", "n_channels": 1, "rate_hz": 1000, "gain": 1, "sync": {"offset_s": offset_s}}
        lfps.append({"kind": "lfp", "path": f"{name}.dat"} | keys)
    sorting(day.folder / FAR, ROWS, ["D:\\a.dat", "D:\\b.dat"])
    assert_allclose(day(*lfps, SORTED), SINCE_FIRST_ROW_S)


def test_an_offset_that_placed_the_first_row_by_hand_is_not_applied_twice(day, caplog):
    vendor.ncs(day.folder / "CSC1.ncs", [(20, np.ones(8192))], 1000)
    sorting(day.folder / FAR, ROWS)
    assert_allclose(day(LFP | {"path": "*.ncs"}, SORTED | {"sync": {"offset_s": 20}}), 20 + ROWS / 1000)
    assert "count from the first sorted sample" in caplog.text
    both = {"sync": {"offset_s": -20}}
    assert_allclose(day(LFP | {"path": "*.ncs"} | both, SORTED | both, update=True), ROWS / 1000, atol=1e-9)


def test_ingest_asks_where_the_recording_cannot_be_told_and_each_answer_works(day):
    keys, _, origin_s = recorders.paused_neuralynx(day.folder)
    sorting(day.folder / FAR, ROWS)
    lfp = {"kind": "lfp"} | keys
    with pytest.raises(InputError, match=r"spikes move by up to 25.904 s.* recording: lfp.* recording: none"):
        day(lfp, SORTED)
    for answer in ("lfp", "CSC*.ncs"):
        assert_allclose(day(lfp, SORTED | {"recording": answer}, update=True), origin_s + SINCE_FIRST_ROW_S)
    even = SORTED | {"recording": "none", "sync": {"offset_s": 20}}
    assert_allclose(day(lfp, even, update=True), 20 + ROWS / 1000)


def test_a_signal_that_is_added_later_and_moves_no_spike_leaves_the_results(day):
    recorders.probe(day.folder / "run_g0_t0.imec0.lf.bin", 2500, 900, 250)
    sorting(day.folder / FAR, ROWS)
    day(SORTED)
    bj.Ensemble.populate()
    day(SORTED, LFP | {"path": "*.lf.bin"}, update=True)
    assert len(bj.Ensemble()) == 1


def test_spikes_in_their_own_groups_gap_and_a_signal_that_is_aligned_alone_are_told(day):
    keys, _, _ = recorders.paused_neuralynx(day.folder)
    write_spikes(day.folder / "cells.csv", {1: [21, 26, 27, 33]})
    day(LFP | keys | {"sync": {"offset_s": 0.5}}, SORTED | {"path": "cells.csv"})
    told = " ".join((bj.Stream & {"stream_id": "units"}).fetch1("warnings"))
    assert "2 of its 4 spikes, the first at 26.000000 s, lie in gaps" in told
    assert "sync: {same_as: lfp}" in told


def test_two_devices_with_no_sync_are_told_until_the_spec_says_that_they_agree(day, caplog):
    vendor.ncs(day.folder / "CSC1.ncs", [(0, np.ones(8192))], 1000)
    soundfile.write(day.folder / "mic.wav", np.ones(8000) / 2, 8000)
    audio = {"kind": "audio", "path": "mic.wav"}
    day(LFP | {"path": "*.ncs"}, audio)
    assert 'clock of sound recorder and "lfp" on that of Neuralynx' in caplog.text
    caplog.clear()
    day(LFP | {"path": "*.ncs"}, audio | {"sync": {"offset_s": 0}}, update=True)
    assert all("no step" in message for message in caplog.messages)


@pytest.mark.parametrize("option", ["-zerofillmax=0", "-supercat={a,run_g0}{a,run_g1}", "-g=0"])
def test_catgts_output_times_a_sorting_only_where_it_kept_the_breaks(day, option):
    keys, _, _ = recorders.paused_spikeglx(day.folder)
    is_filled = option == "-g=0"
    joined = day.folder / "catgt/run_g0_tcat.imec0.ap.bin"
    recorders.probe(joined, 14_096 if is_filled else 8192, 7000, 1000, catGTCmdline0=f"<CatGT {option}>")
    sorting(
        joined.parent / "ks",
        1000 * SINCE_FIRST_ROW_S.round(3) + 0.1 if is_filled else ROWS,
        f"../{joined.name}",
    )
    units = SORTED | {"path": "catgt/ks"}
    if not is_filled:
        with pytest.raises(InputError, match="sorted from run_g0_tcat.* recording: lfp"):
            day(LFP | keys, units)
        units |= {"recording": "lfp"}
    assert_allclose(day(LFP | keys, units), SINCE_FIRST_ROW_S)


def test_spikes_that_outlast_their_groups_signal_get_the_other_triggers_in_their_folder(day):
    recorders.paused_spikeglx(day.folder)
    sorting(day.folder / "ks", ROWS)
    assert_allclose(day(LFP | {"path": "*t0*.lf.bin"}, SORTED | {"path": "ks"}), SINCE_FIRST_ROW_S)


@pytest.mark.parametrize("sync", [None, {"same_as": "events"}])
def test_ingest_asks_where_only_the_pulses_show_that_the_recording_paused(day, sync):
    keys, _, _ = recorders.paused_spikeglx(day.folder)
    sorting(day.folder / FAR, ROWS)
    events, units = {"kind": "events"} | keys, SORTED | {"sync": sync}
    with pytest.raises(InputError, match="spikes move by up to 5.904 s"):
        day(events, units)
    assert_allclose(day(events, units | {"recording": "*.ap.meta"}), SINCE_FIRST_ROW_S)


@pytest.mark.parametrize("per_tick", [1, 0.001])
def test_a_copy_of_open_ephyss_timestamps_counts_from_the_same_zero_as_its_signal(day, per_tick):
    numbers = 5000 + np.r_[0:1000, 3000:4000]
    vendor.open_ephys(day.folder / "recording1", numbers, np.ones((2000, 2)))
    np.save(sorting(day.folder / FAR, [10, 1500]) / "timestamps.npy", numbers * per_tick)
    assert_allclose(day(LFP | {"path": "recording1"}, SORTED), [0.01, 3.5])


def test_a_stated_drift_does_not_hide_the_recordings_gaps(day, caplog):
    keys, _, _ = recorders.paused_spikeglx(day.folder)
    sorting(day.folder / FAR, ROWS)
    assert_allclose(day(LFP | keys, SORTED | {"sync": {"drift_ppm": 10}}), 1.00001 * ROWS / 1000)
    assert "counted evenly, across the 1 gaps" in caplog.text


def test_a_sorting_keeps_its_times_when_its_recording_is_archived(day):
    _, _, origin_s = recorders.paused_rec(day.folder)
    units = SORTED | {"path": sorting(day.folder / "ks", ROWS).name}
    day(units)
    (day.folder / "day.rec").unlink()
    assert_allclose(day(units, update=True), origin_s + SINCE_FIRST_ROW_S)
    np.save(day.folder / "ks/spike_clusters.npy", [0, 0, 1, 1])
    with pytest.raises(InputError, match="day.rec, which gave it its clock, is not found"):
        day(units, update=True)


def test_spikes_that_outlast_the_file_in_their_folder_get_the_triggers_of_their_group(day):
    keys, _, _ = recorders.paused_spikeglx(day.folder)
    (day.folder / "run_g0_t1.imec0.ap.meta").unlink()
    sorting(day.folder / "ks", ROWS)
    assert_allclose(day(LFP | keys, SORTED | {"path": "ks"}), SINCE_FIRST_ROW_S)


@pytest.mark.parametrize(
    ("name", "first_sample", "tags"),
    [
        ("run_g0_tcat", 7000, {"catGTCmdline0": "<CatGT -startsecs=3.0>"}),
        ("run_g0_tcat", 10_000, {"catGTCmdline0": "<CatGT -startsecs=3.0>"}),
        ("run_g0_t0.exported", 10_000, {}),
    ],
)
def test_an_excerpt_keeps_its_place_in_its_run(day, name, first_sample, tags):
    recorders.probe(day.folder / "run_g0_t0.imec0.lf.bin", 4000, 3500, 500)
    cut = recorders.probe(day.folder / f"cut/{name}.imec0.ap.bin", 2000, first_sample, 1000, **tags)
    sorting(cut.parent / "ks", [100, 1500], f"../{cut.name}")
    assert_allclose(day(LFP | {"path": "*.lf.bin"}, SORTED | {"path": "cut/ks"}), [3.1, 4.5])


@pytest.mark.parametrize("name", ["sample_numbers.npy", "timestamps.npy"])
@pytest.mark.parametrize("is_copied", [False, True])
def test_a_later_open_ephys_recordings_timestamps_count_as_its_stream_does(day, name, is_copied):
    keys, _, _ = recorders.paused_open_ephys(day.folder)
    (clock,) = day.folder.glob(f"*/*/recording2/continuous/*/{name}")
    if is_copied:
        np.save(day.folder / "copy.npy", np.load(clock))
    sorting(day.folder / FAR, [100, 4000])
    found = day(LFP | keys, SORTED | {"timestamps": "copy.npy" if is_copied else str(clock)})
    assert_allclose(found, [10.1, 14])


def test_a_sorting_without_its_recording_is_told_of_a_probes_calibrated_rate(day, caplog):
    recorders.probe(day.folder / "run_g0_t0.imec0.lf.bin", 5000, 0, 500.25)
    sorting(day.folder / FAR, ROWS)
    day(LFP | {"path": "*.lf.bin"}, SORTED | {"group": "other"})
    assert "its recording was not found" in caplog.text


def test_a_run_and_catgts_copy_of_it_are_told(day, caplog):
    for name in ("t0", "tcat"):
        recorders.probe(day.folder / f"run_g0_{name}.imec0.lf.bin", 4000, 3500, 500, high=slice(len(name)))
    day(*(LFP | {"id": name, "path": f"*_{name}.*.bin"} for name in ("t0", "tcat")))
    assert "the same channels of the same run" in caplog.text
