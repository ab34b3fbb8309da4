"""What all commands share, and the demo's care for a folder that is in use."""

import json
import subprocess
import sys

import pytest

import batjoint as bj
from batjoint.demo.studies import run
from tests.support import own_tables
from tests.support.days import write_day, write_experiment


def test_help_loads_no_heavy_library():
    code = "import sys, batjoint.cli; print({'numpy', 'datajoint', 'pydantic', 'pandas'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_a_day_goes_from_its_spec_to_rows_on_standard_output(lab, cli, tmp_path):
    write_experiment(tmp_path, {"main": {"flight": {}, "ensemble": {}}})
    write_day(tmp_path)
    assert cli("--lab", lab.folder, "ingest", tmp_path).code == 0
    assert cli("populate", "Flight").code == 0 and len(bj.Ensemble) == 0
    rows = json.loads(cli("query", "Flight.Event", "--where", "length_m > 3", "--format", "json").out)
    assert [row["flight_id"] for row in rows] == list(range(1, 11))
    for arguments, hint in (
        (["Flight.Evnt"], "Flight.Event"),
        (["Flight.Event", "--where", "lenght_m > 3"], "length_m"),
    ):
        result = cli("query", *arguments)
        assert (result.code, result.out) == (2, "") and f'Did you mean "{hint}"' in result.err


def test_the_demo_erases_neither_other_files_nor_a_users_days(labs, tmp_path):
    write_experiment(tmp_path / "mine")
    with pytest.raises(bj.InputError, match="not empty"):
        run(tmp_path / "mine", [])
    labs.new("postgresql", tmp_path / "demo")
    (tmp_path / "demo/.batjoint-demo").touch()
    bj.ingest(write_day(tmp_path / "mine"))
    with pytest.raises(bj.InputError, match="days of your own"):
        run(tmp_path / "demo", [])
    bj.connect(tmp_path / "demo")
    assert len(bj.Session) == 1
    bj.Session.delete(prompt=False)
    own_tables.write_plugin(tmp_path / "demo")
    bj.connect(tmp_path / "demo")
    with pytest.raises(bj.InputError, match="tables of your own"):
        run(tmp_path / "demo", [])
