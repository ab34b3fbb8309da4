"""Every command works as the first thing that a new process does. The tests share one lab, and run in order."""

import re
import shlex
import subprocess
import sys
import urllib.request

import pytest
import typer

import batjoint as bj
from batjoint.cli.app import app
from batjoint.demo.folder import note_own_files
from tests.support import fresh, own_tables
from tests.support.days import write_day, write_experiment
from tests.support.faults import contents

# Each line as it is typed, with a pattern that its output must hold.
SESSION = [
    ("init lab", "lab"),
    ("db stop", "[Ss]top"),
    ("db start", "[Rr]unning|[Ss]tart"),
    ("new experiment spare", r"experiment\.yaml"),
    ("json-schema session", '"streams"'),
    ("simulate simulated", "24 flights"),
    ("inspect data/day1", "kind: tracking"),
    ("ingest data", "day2"),
    ("populate --workers 2", "done"),
    ("retry", "0 "),
    ("status", "Rate"),
    ("calibrate --session day1 --effort 0.01", r"rate_map +0.05 +\d"),
    ("query Flight.Event --format csv", "bat01,day2,main,10,"),
    ("provenance Rate --session day1", '"numpy"'),
    ("export nwb --session day1", r"\.nwb"),
    ("report report --session day1 --max-units 0 --max-events 0 --workers 1", r"index\.html"),
    ("rename bat01/day2 bat01/second", "bat01/second"),
    ("delete Flight --session second --yes", r"Flight\.Event"),
    ("gc", "Removed [1-9]"),
    ("check", "arrays checked, 0 with problems"),
    ("claim-store", "the lab's store now"),
    ("migrate", "already has format"),
    ("backup backup", "Backed up"),
    ("restore backup moved --server {url} --prefix fresh", "Restored"),
    ("account add fresh_reader --lab moved", r"\w{16}"),
    ("account list --lab moved", "fresh_reader"),
    ("account remove fresh_reader --lab moved", "fresh_reader"),
]


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fresh")
    write_experiment(folder / "data", {"main": {"rate_map": {"n_shuffles": 20, "directions": ["both"]}}})
    write_day(folder / "data", "day1", 1)
    write_day(folder / "data", "day2", 2)
    yield folder
    bj.stop_server(folder / "lab")


def test_no_command_is_left_out():
    def names(group):
        for name, command in group.commands.items():
            yield from (f"{name} {one}" for one in names(command)) if hasattr(command, "commands") else [name]

    lines = [line for line, _ in SESSION] + ["dashboard", "demo"]
    every = list(names(typer.main.get_command(app)))
    assert (
        len(every) > 20
        and [n for n in every if not any(f"{line} ".startswith(f"{n} ") for line in lines)] == []
    )


@pytest.mark.parametrize(("line", "shown"), SESSION, ids=[line for line, _ in SESSION])
def test_a_command_runs(line, shown, work, get_mariadb):
    server, lab = get_mariadb(), {"BATJOINT_LAB": work / "lab"} if (work / "lab").exists() else {}
    password = {"BATJOINT_PASSWORD": server.password} if "moved" in line else {}
    assert re.search(
        shown, fresh.command(*shlex.split(line.format(url=server.url)), cwd=work, **lab, **password)
    )
    if line.startswith("init"):
        own_tables.write_plugin(work / "lab")


def test_the_restored_lab_equals_the_original(work, get_mariadb, monkeypatch):
    bj.connect(work / "lab")
    original = contents()
    monkeypatch.setenv("BATJOINT_PASSWORD", get_mariadb().password)
    bj.connect(work / "moved")
    assert contents() == original and len(original["Rate"]) == 1 and original["Calibration.Power"]
    bj.disconnect()


def test_the_dashboard_serves_its_first_page(work):
    words = [sys.executable, "-m", "batjoint", "dashboard", "--port", "0", "--lab", work / "lab"]
    with subprocess.Popen(
        words, env=fresh.environment(), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as server:
        try:
            url = next(found[0] for line in server.stdout if (found := re.search(r"http://[\w.]+:\d+", line)))
            assert b"tiny" in urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url).read()
        finally:
            server.kill()
        assert "Traceback" not in server.stdout.read()


def test_the_demo_refuses_to_replace_one_whose_specs_were_edited(labs, tmp_path):
    """`.ci/run` runs the whole demo, from a wheel."""
    labs.new("postgresql", tmp_path / "demo")
    spec = write_experiment(tmp_path / "demo/data/obstacles")
    note_own_files(tmp_path / "demo")
    spec.write_text(f"{spec.read_text()}# mine\n")
    refusal = fresh.command("demo", "demo", cwd=tmp_path, code=2)
    assert "files of your own (data/obstacles/experiment.yaml)" in refusal and spec.exists()
