"""What params.py, and the file that it names, show of a sorter's input."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import recorders
from tests.support import vendor_files as vendor
from tests.support.recorders import ROWS, SINCE_FIRST_ROW_S, sorting


@pytest.fixture
def times(read):
    return lambda folder, **keys: read(folder, "units", **keys)[0].time_s


def with_input(folder, rows, name, n_rows):
    """A sorting beside the flat file of four channels that it was given."""
    np.zeros((n_rows, 4), "<i2").tofile(sorting(folder, rows, name) / name)
    return folder


@pytest.mark.parametrize("record", recorders.WITH_OWN_CLOCK)
def test_a_copy_whose_gaps_were_filled_counts_evenly_from_the_recordings_start(
    read, tmp_path, record, caplog
):
    _, _, origin_s = record(tmp_path)
    (unit,) = read(with_input(tmp_path / "ks", [100, 11_000], "day.dat", 14_096), "units")
    assert_allclose(unit.time_s, origin_s + np.array([0.1, 11]), atol=1e-6)
    assert_allclose(unit.between_pauses.start_s, origin_s + np.array([0, 10]), atol=1e-6)
    assert "taken as filled" in caplog.text


@pytest.mark.parametrize(("name", "n_rows"), [("copy.bin", 8192), ("temp_wh.dat", 65_600)])
def test_a_whole_copy_keeps_the_gaps_without_a_warning(times, tmp_path, name, n_rows, caplog):
    recorders.paused_rec(tmp_path)
    assert_allclose(times(with_input(tmp_path / "ks", ROWS, name, n_rows)), 20 + SINCE_FIRST_ROW_S)
    assert not caplog.text


def test_an_excerpt_is_told_by_its_length(times, tmp_path, caplog):
    recorders.probe(tmp_path / "run_g0_t0.imec0.ap.bin", 9000, 0, 1000)
    times(with_input(tmp_path / "ks", [100], "cut.bin", 2000))
    assert "cut.bin, which was sorted, holds 2 s, but run_g0_t0.imec0.ap.meta" in caplog.text


def test_edges_that_catgt_trimmed_are_told_when_the_original_files_time_the_spikes(times, tmp_path, caplog):
    recorders.paused_spikeglx(tmp_path)
    joined = tmp_path / "supercat/run_g0_tcat.imec0.ap.bin"
    recorders.probe(joined, 7500, 7000, 1000, catGTCmdline="<CatGT -supercat={a,b} -supercat_trim_edges>")
    times(sorting(joined.parent / "ks", [100], f"../{joined.name}"), recording=str(tmp_path / "*.ap.meta"))
    assert "holds 7.5 s" in caplog.text and "8.192 s" in caplog.text


@pytest.mark.parametrize(("dat_path", "time_s"), [("../run_g0_t0.imec0.ap.bin", 2.1), ("other.bin", 0.1)])
def test_an_offset_skips_rows_only_of_the_file_that_it_is_about(times, tmp_path, dat_path, time_s):
    recorders.probe(tmp_path / "run_g0_t0.imec0.ap.bin", 9000, 0, 1000, channels=(0, 1, 2))
    with (sorting(tmp_path / "ks", [100], dat_path) / "params.py").open("a") as params:
        params.write("dtype = 'int16'\noffset = 16000\n")
    assert_allclose(times(tmp_path / "ks"), [time_s])


def test_a_sorter_that_was_told_a_wrong_rate_still_counted_the_files_rows(times, tmp_path, caplog):
    recorders.probe(tmp_path / "run_g0_t0.imec0.ap.bin", 60_000, 0, 25_000)
    assert_allclose(times(sorting(tmp_path / "ks", [50_000], "../run_g0_t0.imec0.ap.bin", 30_000)), [2])
    assert "told 30000 Hz" in caplog.text


def test_a_channel_at_another_rate_than_the_sorters_is_told(times, tmp_path, caplog):
    raw = vendor.ncs(tmp_path / "CSC1.ncs", [(5, np.ones(1024))], 32_000)
    times(sorting(tmp_path / "ks", [100], rate_hz=30_000), recording=str(raw))
    assert "If it was not resampled" in caplog.text
    assert_allclose(times(sorting(tmp_path / "ks", [960], rate_hz=31_800), recording=str(raw)), [5.03])
