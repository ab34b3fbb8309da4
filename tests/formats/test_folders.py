import numpy as np
import pytest
import yaml

from tests.support import nwb_files, recorders
from tests.support import vendor_files as vendor
from tests.support.days import write_day, write_experiment
from tests.support.streams import write_spikes


@pytest.fixture
def day(tmp_path):
    folder = write_day(tmp_path / "bat02", "2025-03-14").parent
    for name in ("session.yaml", "spikes.csv"):
        (folder / name).unlink()
    vendor.phy(folder / "kilosort4", [30_000, 60_000], [1, 1], amplitudes=np.ones(2))
    for i in (1, 2, 10):
        vendor.ncs(folder / f"CSC{i}.ncs", [(0, np.zeros(1024))], name=f"CSC{i}")
    (folder / "film.mp4").write_bytes(bytes(range(256)))
    np.save(folder / "something.npy", np.zeros((50, 8)))
    return folder


def spec_in(folder, name="session.yaml"):
    return yaml.safe_load((folder / name).read_text())


def test_a_sorters_folder_does_not_hide_the_rest_of_the_day(cli, day):
    result = cli("inspect", day)
    found = {entry["kind"]: entry["path"] for entry in yaml.safe_load(result.out)}
    assert found == {"lfp": f"{day}/CSC*.ncs", "units": f"{day}/kilosort4", "tracking": f"{day}/track.csv"}
    assert "film.mp4 is a video" in result.out and f"# - {{kind: lfp, path: {day}/something.npy" in result.out


def test_new_session_writes_the_streams_and_an_experiment_and_overwrites_nothing(cli, day):
    result = cli("new", "session", day)
    spec = spec_in(day)
    assert [entry["path"] for entry in spec["streams"]] == ["CSC*.ncs", "kilosort4", "track.csv"]
    assert spec["subject"] == spec_in(day, spec["experiment"])["subjects"][0]["id"] == "bat02"
    assert "film.mp4" in result.err and "something.npy" in result.err
    (day / "session.yaml").write_text("mine")
    assert cli("new", "session", day).code == 2 and spec_in(day) == "mine"


@pytest.mark.parametrize(("other", "subject"), [("bat02", "bat02"), ("bat03", "FILL_IN")])
def test_the_experiment_above_gives_the_subject_and_its_defaults_are_not_repeated(
    cli, day, tmp_path, other, subject
):
    defaults = {"streams": [{"kind": "units", "path": "kilosort*", "group": "probe1"}]}
    write_experiment(tmp_path, subjects=[{"id": "bat01"}, {"id": other}], session_defaults=defaults)
    cli("new", "session", day)
    spec = spec_in(day)
    assert (spec["experiment"], spec["subject"]) == ("../../experiment.yaml", subject)
    assert [entry["kind"] for entry in spec["streams"]] == ["lfp", "tracking"]


@pytest.mark.filterwarnings("ignore:BehavioralEvents")
def test_an_nwb_file_tells_its_start_groups_and_regions(cli, tmp_path):
    nwb_files.whole_day(tmp_path / "day.nwb")
    cli("new", "session", tmp_path)
    spec = spec_in(tmp_path)
    units = [(entry["group"], entry["region"]) for entry in spec["streams"] if entry["kind"] == "units"]
    assert units == [("probeA", "CA1"), ("probeB", "MEC")] and spec["start"].hour == 9


def test_a_sorting_and_its_export_or_rival_do_not_count_twice_but_two_probes_do(cli, tmp_path):
    rng = np.random.default_rng(0)
    first, second = (np.sort(rng.choice(300_000, 200, replace=False)) for _ in range(2))
    for name, rows in (("imec0/kilosort4", first), ("imec0/ks2", first + 3), ("imec1/kilosort4", second)):
        vendor.phy(tmp_path / name, rows, np.zeros(200))
    write_spikes(tmp_path / "spikes.csv", {0: second[::2] / 30_000})
    cli("new", "session", tmp_path)
    assert [entry["path"] for entry in spec_in(tmp_path)["streams"]] == ["imec0/kilosort4", "imec1/kilosort4"]
    assert (tmp_path / "session.yaml").read_text().count("would count twice") == 2


def entries_in(cli, folder):
    result = cli("new", "session", folder)
    assert "warning" not in result.err
    return [(entry["kind"], entry["path"]) for entry in spec_in(folder)["streams"]]


def test_catgts_copy_of_a_run_is_not_read_beside_the_run(cli, tmp_path):
    for folder, name in (("catgt_run_g0", "tcat"), ("run_g0", "t0")):
        recorders.probe(tmp_path / folder / f"run_g0_{name}.imec0.lf.bin", 2500, 2500, 2500)
        recorders.probe(tmp_path / folder / f"run_g0_{name}.imec0.ap.bin", 30_000, 30_000, 30_000)
    recorders.sorting(tmp_path / "catgt_run_g0/ks", [100], "../run_g0_tcat.imec0.ap.bin", 30_000)
    assert entries_in(cli, tmp_path) == [("units", "catgt_run_g0/ks"), ("lfp", "run_g0")]


def test_an_empty_or_slower_channel_does_not_split_the_others_and_their_later_files(cli, tmp_path):
    for i in (1, 2):
        vendor.ncs(tmp_path / f"CSC{i}.ncs", [(0, np.ones(1024))], name=f"CSC{i}")
        vendor.ncs(tmp_path / f"CSC{i}_0001.ncs", [(9, np.ones(1024))], name=f"CSC{i}")
    (tmp_path / "CSC3.ncs").write_bytes(vendor.neuralynx_header(AcqEntName="CSC3", ADBitVolts=1e-6))
    vendor.ncs(tmp_path / "CSC4.ncs", [(0, np.ones(1024))], 1000, "CSC4")
    joined, slower = (path for _, path in entries_in(cli, tmp_path))
    assert (len(joined), slower) == (4, "CSC4.ncs")


def test_an_auxiliary_input_is_not_sorted(cli, tmp_path):
    for name in ("CH1", "ADC1"):
        path = vendor.continuous(tmp_path / f"100_{name}.continuous", [0, 1024], np.ones((2, 1024)))
        path.write_bytes(path.read_bytes().replace(b"'CH1';\n", f"'{name}';\n".encode()[:7]))
    assert {path for _, path in entries_in(cli, tmp_path)} == {"100_CH1.continuous"}
