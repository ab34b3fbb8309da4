"""Days with real vendor headers, or in the shape of other labs' reports, against their known answers."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import batjoint as bj
from batjoint import formats
from batjoint.specs.reader_keys import ReadOptions

on_one_database = pytest.mark.parametrize("backend", ["postgresql"], indirect=True)


@pytest.fixture
def cases(shared):
    return shared / "cases" / "files"


@pytest.fixture
def read(cases):
    return lambda pattern, kind, **keys: formats.read(list(cases.glob(pattern)), kind, ReadOptions(**keys))


@on_one_database
@pytest.mark.parametrize(
    ("spec", "unit_id", "last_s"),
    [
        ("ks-concatenated-spikeglx/day.yaml", 7, [10, 30, 70, 90]),
        ("ks-concatenated-spikeglx/same-as.yaml", 7, [10, 30, 70, 90]),
        ("sglx-drift/session.yaml", 0, [3599.953]),
    ],
)
def test_spikes_agree_with_their_own_lfp(lab, cases, spec, unit_id, last_s):
    bj.ingest(cases / spec)
    time_s = (bj.Unit & {"unit_id": unit_id}).fetch1("spike_times").load()
    assert_allclose(time_s[-len(last_s) :], last_s, rtol=0, atol=2e-4)


@on_one_database
def test_an_lfp_for_each_epoch_gives_all_the_ripples_and_spikes(lab, cases):
    bj.ingest(cases / "lfp-per-epoch/two-streams.yaml")
    bj.populate("Ripple", "PhaseLock")
    assert bj.Ripple.fetch1("n_ripples") == 20
    assert (bj.PhaseLock.Cell & {"reference": "lfp"}).fetch1("n_spikes") == 961


@pytest.mark.parametrize("name", ["r120", "r96", "all128", "r16of32"])
def test_each_sample_of_a_rec_is_its_hwchan(read, cases, name):
    (path,) = cases.glob(f"rec-*/{name}.rec")
    wired = [int(channel) for channel in re.findall(rb'hwChan="(\d+)"', path.read_bytes())]
    assert read(f"rec-*/{name}.rec", "wideband", gain=1).read()[-1].tolist() == wired


def test_real_spikeglx_headers_give_each_channel_its_gain(read):
    assert_allclose(read("sglx-subset-gain/*.bin", "wideband").gain[:2], [4.6875, 2.34375])
    assert_allclose(read("sglx-np1110/*.bin", "wideband").gain, 2.34375)


@pytest.mark.parametrize(("name", "width"), [("offset", 16), ("signed", 16), ("dt4", 64)])
def test_logger_files_swing_around_zero(read, name, width):
    values = read(f"deuteron-{name}", "wideband").read()
    assert values.shape == (32_000, width)
    assert_allclose([values.min(), values.max()], [-19.5, 19.5], atol=0.01)


def test_a_real_open_ephys_recording_gives_the_edges_in_its_arrays(shared):
    folder = shared / "data/open-ephys"
    (ttl,) = folder.glob("**/Network_Events*/TTL")
    rises = np.load(ttl / "sample_numbers.npy")[np.load(ttl / "states.npy") > 0]
    assert len(rises) == 64
    assert_allclose(formats.read([folder], "events", ReadOptions()).time_s, (rises - 40_091) / 40_000)


def test_a_onebox_probes_contacts_follow_its_channel_map(read):
    signal = read("oe-onebox/OneBox", "wideband", variable="OneBox-111.ProbeA")
    assert (signal.channel_names[0], signal.positions_um[0, 1]) == ("CH334", 1425)


def test_the_values_of_a_real_nex_marker_are_neos(shared):
    from neo.rawio import NeuroExplorerRawIO

    path = shared / "data/plexon/File_neuroexplorer_2.nex"
    peer = NeuroExplorerRawIO(str(path))
    peer.parse_header()
    _, _, labels = peer.get_event_timestamps(
        0, 0, peer.header["event_channels"]["name"].tolist().index("Strobed")
    )
    events = formats.read([path], "events", ReadOptions(variable="Strobed"))
    assert [label.split()[0] for label in events.label] == [label.strip() for label in labels]


def test_short_numbers_a_channel_map_and_doubled_spikes_are_read(read):
    assert read("open-ephys-short-numbers/short", "lfp").n_samples == 10_000
    assert read("trodes-raw/S.raw", "lfp").n_channels == 8
    assert len(read("ks-duplicate-spikes/dup", "units")[0].time_s) == 552
