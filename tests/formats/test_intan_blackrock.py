import shutil

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from batjoint.errors import InputError
from tests.support.intan_blackrock import AMPLIFIER, intan, nev, nsx

AUX = "RHD2000 auxiliary input channel"
COUNTS = np.full((1000, 1), 400)  # 100 uV


@pytest.mark.parametrize("version", [(2, 0), (3, 0)])
@pytest.mark.parametrize("layout", ["attached", "signal", "channel"])
def test_every_intan_layout_gives_the_same_times_and_values(read, tmp_path, layout, version):
    path = intan(tmp_path / ("day.rhd" if layout == "attached" else "info.rhd"), -400, layout, version)
    wideband = read(path, "wideband")
    assert_allclose(wideband.read(), 0.195 * AMPLIFIER, atol=1e-3)
    assert_allclose(wideband.time_of(0), -0.02)
    assert_allclose(read(path, "events").time_s, [-0.015, 0.015])
    aux = read(path, "accelerometer", variable=AUX, gain=0.001, zero_count=45_000)
    assert_allclose(aux.time_of(aux.n_samples), 0.044)
    assert_allclose(aux.window(0.0, 1), [[0.1]], atol=1e-4)


def test_an_intan_channel_is_given_its_own_file(read, tmp_path, caplog):
    path = intan(tmp_path / "info.rhd", layout="channel")
    shutil.copytree(intan(tmp_path / "other/info.rhd", layout="channel").parent, tmp_path / "third")
    assert_allclose(read(path, "wideband").read(), 0.195 * AMPLIFIER, atol=1e-3)
    (tmp_path / "amp-A-000.dat").unlink()
    wideband = read(path, "wideband")
    assert wideband.channel_names == ("A-001",) and "amp-A-000.dat" in caplog.text
    assert_allclose(wideband.read(), 0.195 * AMPLIFIER[:, 1:], atol=1e-3)


def test_an_intan_file_that_is_far_shorter_than_its_times_is_refused(read, tmp_path):
    path = intan(tmp_path / "info.rhd", layout="signal")
    np.arange(40_000, dtype="<i4").tofile(tmp_path / "time.dat")
    with pytest.raises(InputError, match="truncated"):
        read(path, "wideband")


def test_the_keys_that_are_advised_without_intans_stim_file_read_the_samples(read, tmp_path):
    with pytest.raises(InputError, match="Stim channel") as refusal:
        read(intan(tmp_path / "info.rhs", layout="signal"), "wideband")
    keys = yaml.safe_load("{" + str(refusal.value).split("samples, with ")[1].rstrip(".") + "}")
    assert_allclose(read(tmp_path / "amplifier.dat", "wideband", **keys).read(), 0.195 * AMPLIFIER, atol=1e-3)


@pytest.mark.parametrize(("version", "told"), [((2, 0), "was not applied"), ((3, 0), "saved through")])
def test_intans_notch_filter_is_named(read, tmp_path, caplog, version, told):
    read(intan(tmp_path / "day.rhd", version=version, notch=2), "wideband")
    assert "60 Hz notch" in caplog.text and told in caplog.text


def test_intan_lines_run_on_from_file_to_file(read, read_sync, tmp_path):
    rows = (1200, 0, 1260, 0)  # the last two are one pulse
    paths = [intan(tmp_path / f"day_{i}.rhs", 1280 * i, rises={2: row}) for i, row in enumerate(rows)]
    for line in (read(paths, "events"), read_sync(paths)):
        assert_allclose([line.time_s, line.duration_s], [[0.06, 0.064, 0.191], [0.001, 0.001, 0.002]])
    with pytest.raises(InputError, match="overlap in time"):
        read([paths[0], intan(tmp_path / "again.rhs", rises={2: 50})], "events")


def test_a_rise_inside_an_intan_gap_has_no_time(read, tmp_path):
    path = intan(tmp_path / "day.rhd", rises={2: 640, 3: 700}, jump=2000)
    assert_allclose(read(path, "events").time_s, [0.135])


def test_blackrock_keeps_pauses_and_leaves_analog_inputs_out(read, tmp_path, caplog):
    both = np.c_[COUNTS, COUNTS]
    path = nsx(tmp_path / "day.ns2", [(3000, both), (90_000, both)], ((1, "uV", 8191), (129, "mV", 5000)))
    lfp = read(path, "lfp")
    assert lfp.channel_names == ("chan1",) and "ainp129" in caplog.text
    assert_allclose(lfp.segment_starts_s, [0.1, 3])
    assert_allclose(lfp.read(), 100)
    assert_allclose(read(path, "lfp", channels=["ainp129"]).read(), 400 * 5e6 / 32764, rtol=1e-6)


@pytest.mark.parametrize("zero_s", [1000, 1_700_000_000])
def test_blackrock_samples_follow_their_own_stamps(read, tmp_path, zero_s):
    ticks = 10**9 * zero_s + 1_000_500 * np.arange(8000) + 10**9 * (np.arange(8000) >= 6000)
    path = nsx(tmp_path / "day.ns2", [(t, COUNTS[:1]) for t in ticks], version=(3, 0), ticks_hz=10**9)
    assert_allclose(read(path, "lfp").time_of(np.arange(8000)), ticks / 1e9, rtol=0, atol=1e-4)


def test_each_bit_of_blackrocks_port_is_a_sync_line(read_sync, tmp_path):
    words = [(6000, 1), (6300, 0), (9000, 1), (9100, 3), (9300, 2), (9900, 0)]
    path = nev(tmp_path / "day.nev", words=words, comments=[(12_000, "start")])
    assert_allclose(read_sync(path, 0).time_s, [0.2, 0.3])
    with pytest.raises(InputError, match=r"digital_input_port_bit1 \(1 pulses"):
        read_sync(path)
    assert_allclose(read_sync(nev(tmp_path / "one.nev", words=words[:2])).time_s, [0.2])


def test_a_late_packet_neither_splits_a_nev_nor_costs_a_spike(read, tmp_path):
    ticks = 90_000 + 1001 * np.arange(200)
    comments = [(tick - 900, "a") for tick in ticks[::2]]
    path = nev(tmp_path / "day.nev", [(tick, 1, 1) for tick in ticks], comments=comments, late=950)
    assert_allclose(read(path, "units")[0].time_s, ticks / 30_000)
    assert_allclose(read(path, "events").time_s, (ticks[::2] - 900) / 30_000)


@pytest.mark.parametrize("kind", ["units", "events"])
def test_nev_files_that_each_start_their_clock_are_not_pooled_in_silence(read, tmp_path, caplog, kind):
    read([nev(tmp_path / f"{i}.nev", [(30_000 + i, 1, 1)], [(300 + i, 1)]) for i in (1, 2)], kind)
    assert "overlap those of 2.nev" in caplog.text
