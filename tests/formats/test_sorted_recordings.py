"""A sorter counts rows. They get their times from the recording that was sorted."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from batjoint import formats
from batjoint.errors import InputError
from batjoint.formats.gaps import sparse_stamps
from batjoint.formats.recorder_clock import RowTimes
from batjoint.specs.reader_keys import ReadOptions
from tests.support import recorders
from tests.support import vendor_files as vendor
from tests.support.recorders import ROWS, SINCE_FIRST_ROW_S, sorting


@pytest.fixture
def times(read):
    return lambda folder, **keys: read(folder, "units", **keys)[0].time_s


@pytest.mark.parametrize("record", recorders.WITH_OWN_CLOCK)
@pytest.mark.parametrize("found_by", ["folder", "dat_path", "key"])
def test_spikes_have_the_origin_and_the_gap_of_their_recording(times, tmp_path, record, found_by):
    keys, dat_path, origin_s = record(tmp_path)
    if found_by == "folder":
        found = times(sorting(tmp_path / "kilosort4", ROWS))
    elif found_by == "dat_path":
        dat_path = f"../{dat_path}" if isinstance(dat_path, str) else dat_path
        found = times(sorting(tmp_path / "sorted/kilosort4", ROWS, dat_path))
    else:
        found = times(sorting(tmp_path / "a/b/c/kilosort4", ROWS), recording=str(tmp_path / keys["path"]))
    assert_allclose(found, origin_s + SINCE_FIRST_ROW_S, atol=1e-6)


@given(st.lists(st.tuples(st.integers(50, 3000), st.integers(1, 10**6)), min_size=1, max_size=6))
def test_a_few_stamps_give_the_time_of_every_row(stretches):
    lengths, gaps = np.transpose(stretches)
    ticks = np.arange(lengths.sum()) + np.repeat(np.cumsum(gaps), lengths)
    rows, kept = sparse_stamps(ticks[:, None])
    row_times = RowTimes.stamped(rows, kept / 30_000, len(ticks), 30_000)
    assert_allclose(row_times.at(np.arange(len(ticks))), ticks / 30_000, rtol=0, atol=1e-9)


def test_the_calibrated_rate_replaces_the_sorters_though_the_samples_are_gone(times, tmp_path):
    raw = recorders.probe(tmp_path / "run_g0_t0.imec0.ap.bin", 10, 0, 30_000.39, fileSizeBytes=4 * 10**9)
    raw.unlink()
    folder = sorting(tmp_path / "kilosort4", [108_000_000], f"../{raw.name}", 30_000)
    assert times(folder) == pytest.approx(108_000_000 / 30_000.39, abs=1e-9)
    assert times(folder, recording="none") == 3600
    assert times(folder, rate_hz=30_000.1) == pytest.approx(108_000_000 / 30_000.1, abs=1e-9)
    assert raw.with_suffix(".meta") in formats.files_of([folder], "units", ReadOptions())


def test_files_are_counted_in_the_order_in_which_the_sorter_read_them(times, tmp_path):
    _, dat_path, _ = recorders.paused_spikeglx(tmp_path)
    found = times(sorting(tmp_path / "kilosort4", [100, 4200], dat_path[::-1]))
    assert_allclose(found, [-10 + 0.104, 0.1])


def test_a_gap_inside_a_neuralynx_file_is_not_spread_over_the_record_before_it(times, tmp_path):
    vendor.ncs(tmp_path / "CSC1.ncs", [(5, np.ones(700)), (5.9, np.ones(600))], 1000)
    assert_allclose(times(sorting(tmp_path / "ks", [600, 699, 700])), [5.6, 5.699, 5.9])


@pytest.mark.parametrize(
    ("rows", "dat_path", "doubt"),
    [
        ([100, 4000], "temp_wh.dat", "fit in more than one place"),
        ([100, 9000], "temp_wh.dat", "go on for 9 s, but .* holds only 8.192 s"),
        ([100, 8100], "run_g0_tcat.imec0.ap.bin", "sorted from run_g0_tcat"),
    ],
)
def test_a_recording_that_does_not_fit_is_asked_about(times, tmp_path, rows, dat_path, doubt):
    recorders.paused_spikeglx(tmp_path)
    folder = sorting(tmp_path / "kilosort4", rows, dat_path)
    with pytest.raises(InputError, match=f"{doubt}.* recording: none"):
        times(folder)
    assert_allclose(times(folder, recording="none"), np.divide(rows, 1000))


def test_another_recordings_continuous_dat_is_not_taken_for_the_sorted_one(times, tmp_path):
    _, (first, _), _ = recorders.paused_open_ephys(tmp_path)
    folder = sorting(tmp_path / "kilosort4", [100], first.replace("recording1", "recording7"))
    with pytest.raises(InputError, match="cannot be told"):
        times(folder)


def test_separate_sortings_of_two_epochs_do_not_share_their_cluster_numbers(read, tmp_path):
    vendor.ncs(tmp_path / "a.ncs", [(5, np.ones(1024))], 1000)
    vendor.ncs(tmp_path / "b.ncs", [(50, np.ones(1024))], 1000)
    units = read([sorting(tmp_path / f"ks_{name}", [100], f"../{name}.ncs") for name in "ab"], "units")
    assert [unit.time_s.round(6).tolist() for unit in units] == [[5.1], [50.1]]


def table(write, time_s):
    return write("spikes.csv", "time_s,unit_id\n" + "".join(f"{time},1\n" for time in time_s))


def test_spikes_that_are_listed_twice_count_once_in_any_format(read, write, tmp_path, caplog):
    rows = np.sort(np.random.default_rng(0).choice(10**6, 200, replace=False))
    twice = np.sort(np.r_[rows, rows[150:]])
    for path in (table(write, twice / 30_000), sorting(tmp_path / "ks", twice, rate_hz=30_000)):
        caplog.clear()
        assert_allclose(read(path, "units")[0].time_s, rows / 30_000)
        assert "dropped 50 duplicate spikes" in caplog.text


def test_spikes_that_share_a_rounded_time_or_rarely_repeat_are_kept_and_told(read, write, caplog):
    time_s = np.sort(np.random.default_rng(0).uniform(0, 10, 500))
    assert len(read(table(write, time_s.round(2)), "units")[0].time_s) == 500
    assert "rounded to 10 ms" in caplog.text
    assert len(read(table(write, np.repeat(time_s.round(2), 2)), "units")[0].time_s) == 500
    assert len(read(table(write, np.sort(np.r_[time_s, time_s[:10]])), "units")[0].time_s) == 510
    assert "10 spikes have the same time" in caplog.text


def test_an_empty_label_file_and_times_that_tprime_aligned_are_told(read, tmp_path, caplog):
    read(
        vendor.phy(tmp_path / "ks", [1, 2], [0, 1], cluster_group="", spike_times_sec_adj=np.ones(2)), "units"
    )
    assert "cluster_group.tsv: the file is empty, so no cluster has a label" in caplog.text
    assert "spike_times_sec_adj.npy: these times" in caplog.text


@pytest.mark.parametrize("inside", [True, False])
def test_an_open_ephys_stream_times_its_sorting_after_its_samples_are_archived(times, tmp_path, inside):
    recording = tmp_path / "Record Node 101/experiment1/recording1"
    vendor.open_ephys(recording, 5000 + np.r_[0:100, 600:700], np.ones((200, 2)))
    (data,) = recording.glob("continuous/*/continuous.dat")
    data.unlink()
    folder = sorting(data.parent, [10, 150]) if inside else sorting(tmp_path / "a/b/ks", [10, 150], str(data))
    assert_allclose(times(folder), [0.01, 0.65])


def test_another_probes_rate_is_not_taken_for_the_sorted_ones(times, tmp_path):
    recorders.probe(tmp_path / "run_g0_t0.imec0.ap.bin", 10, 0, 30_000.39, fileSizeBytes=4 * 10**9)
    with pytest.raises(InputError, match="sorted from run_g0_t0.imec1.ap.bin, but only run_g0_t0.imec0"):
        times(sorting(tmp_path / "ks", [108_000_000], "D:/run_g0_t0.imec1.ap.bin", 30_000))
