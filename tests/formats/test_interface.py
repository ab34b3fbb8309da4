import subprocess
import sys

import numpy as np
import pytest
import yaml

from batjoint import formats
from batjoint.errors import InputError
from batjoint.formats import registry
from batjoint.specs.reader_keys import ReadOptions
from batjoint.specs.streams import StreamSpec
from tests.support import vendor_files as vendor

PLUGIN = """
import numpy as np
from batjoint.formats import Reader
from batjoint.timeseries import Events

FEEDER = Reader(
    name="feeder",
    title="a feeder log",
    recognises=lambda path, head: head.startswith(b"FEEDER"),
    read={"events": lambda path, kind, options: Events(np.array(path.read_text().split()[1:], dtype=float))},
)
"""


def test_a_package_adds_a_reader_through_an_entry_point(read, write, tmp_path, monkeypatch, request, caplog):
    write("lab_readers.py", PLUGIN)
    write("lab_readers-1.dist-info/METADATA", "Name: lab-readers\nVersion: 1\n")
    points = "[batjoint.formats]\nfeeder = lab_readers:FEEDER\nbroken = lab_readers:ABSENT\n"
    write("lab_readers-1.dist-info/entry_points.txt", points)
    monkeypatch.syspath_prepend(tmp_path)
    registry.readers.cache_clear()
    request.addfinalizer(registry.readers.cache_clear)
    assert read(write("log.txt", "FEEDER 2.5 1"), "events").time_s.tolist() == [1, 2.5]
    assert '"broken" could not be loaded' in caplog.text


def test_choosing_a_reader_imports_no_heavy_library():
    code = "import sys; from batjoint.formats.registry import readers; readers(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"pandas", "neo", "h5py", "scipy.io", "soundfile", "probeinterface"} & set(loaded)


def test_the_wrong_file_format_or_kind_is_named(read, write, tmp_path):
    with pytest.raises(InputError, match='Did you mean "spikeglx"'):
        read(write("a.csv", "1\n"), "lfp", format="spikegl")
    with pytest.raises(InputError, match="gives units but not lfp"):
        read(vendor.ntt(tmp_path / "a.ntt", [1], [1]), "lfp")
    with pytest.raises(InputError, match="cannot be told from its content"):
        read(write("a.xyz", bytes(range(256))), "lfp")
    with pytest.raises(InputError, match="does not exist"):
        read(tmp_path / "absent.csv", "lfp")


def test_a_key_that_would_do_nothing_is_refused(read, write, tmp_path):
    spikes = write("spikes.csv", "time_s,unit_id\n1500,1\n")
    assert read(spikes, "units", unit="ms")[0].time_s.tolist() == [1.5]
    with pytest.raises(InputError, match="write clock_hz: 30000"):
        read(spikes, "units", rate_hz=30000)
    with pytest.raises(InputError, match="channels: is for"):
        read(spikes, "units", channels=[1])
    with pytest.raises(InputError, match="time_unit: would do nothing"):
        read(vendor.ntt(tmp_path / "a.ntt", [1], [1]), "units", time_unit="ms")


def test_files_that_the_keys_name_are_relative_to_the_spec_and_count_as_sources(write, tmp_path):
    path, options = write("a.csv", "1\n"), ReadOptions(probe="probe.csv").resolved(tmp_path)
    with pytest.raises(InputError, match="which probe: names, does not exist"):
        formats.files_of([path], "lfp", options)
    probe = write("probe.csv", "x_um,y_um\n0,0\n")
    assert formats.files_of([path], "lfp", options) == [path, probe]


@pytest.mark.parametrize("name", ["track.csv", "vol à 2: #1, [b].csv", "no", "12"])
def test_inspect_prints_an_entry_that_reads_the_file(cli, write, tmp_path, monkeypatch, name):
    path = write(name, "Timestamp,x_cm\n0,100\n0.1,110\n0.2,120\n")
    monkeypatch.chdir(tmp_path)
    result = cli("inspect", name)
    (entry,) = yaml.safe_load(result.out)
    assert result.code == 0 and "3 frames at 10 Hz" in result.out and entry["path"] == str(path)
    assert formats.read([path], entry["kind"], StreamSpec(**entry)).position_m.ravel() == pytest.approx(
        [1, 1.1, 1.2]
    )


def test_inspect_marks_what_the_file_cannot_tell(cli, tmp_path):
    np.save(tmp_path / "lfp.npy", np.zeros((100, 8), np.int16))
    result = cli("inspect", tmp_path / "lfp.npy")
    assert "100 x 8" in result.out and yaml.safe_load(result.out)[0]["rate_hz"] == "FILL_IN"


def test_inspect_refuses_a_truncated_file_without_a_traceback(cli, tmp_path):
    path = vendor.ncs(tmp_path / "a.ncs", [(0, np.zeros(1024))])
    path.write_bytes(path.read_bytes()[:-1])
    result = cli("inspect", path)
    assert (result.code, result.out) == (2, "") and "truncated" in result.err
