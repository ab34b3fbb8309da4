"""A copy of a lab never harms the original, and a lab that has moved goes on working."""

import json
import shutil
import socket
import subprocess

import pytest

import batjoint as bj
from batjoint.database import embedded
from batjoint.database.embedded import EmbeddedServer
from tests.support.days import write_day, write_experiment
from tests.support.labs import stop


def copy(source, target):
    subprocess.run(["cp", "-a", source, target], check=True)
    return target


@pytest.fixture(scope="module")
def apart(tmp_path_factory):
    """An embedded lab of one day, whose store is elsewhere."""
    folder = tmp_path_factory.mktemp("apart")
    lab = bj.init(folder / "lab", store=folder / "big disk")
    write_experiment(folder / "data")
    bj.ingest(write_day(folder / "data"))
    yield lab
    stop(lab.folder)


def test_a_copy_of_an_embedded_lab_reads_the_store_and_cannot_change_it(apart, cli, tmp_path):
    data = apart.folder.parent / "data"
    bj.stop_server(apart.folder)
    sandbox = copy(apart.folder, tmp_path / "sandbox")
    assert cli("ingest", write_day(data, "day2", 2), "--lab", apart.folder).code == 0
    files = set(apart.store.rglob("*"))
    for words in (["gc"], ["populate"], ["ingest", data], ["claim-store"]):
        refused = cli(*words, "--lab", sandbox)
        assert refused.code == 2 and str(apart.folder) in refused.err, words
    assert cli("check", "--lab", sandbox).code == 0 and set(apart.store.rglob("*")) == files

    own_store, settings = copy(apart.store, tmp_path / "store"), sandbox / "batjoint.toml"
    settings.write_text(settings.read_text().replace(str(apart.store), str(own_store)))
    assert (
        cli("claim-store", "--lab", sandbox).code == 0
        and "Removed 5 arrays" in cli("gc", "--lab", sandbox).err
    )
    stop(sandbox)
    assert cli("check", "--lab", apart.folder).code == cli("gc", "--lab", apart.folder).code == 0

    bj.stop_server(apart.folder)
    moved = apart.folder.rename(apart.folder.with_name("moved"))
    assert cli("populate", "--lab", moved).code == 0
    bj.stop_server(moved)
    moved.rename(apart.folder)


def test_a_server_lab_has_one_store_however_it_is_reached(labs, cli, tmp_path, monkeypatch):
    lab = labs.new("mariadb", tmp_path / "lab")
    write_experiment(tmp_path / "data", {"main": {"flight": {}}})
    bj.ingest(write_day(tmp_path / "data"))
    laptop = copy(lab.folder, tmp_path / "laptop")
    refused = cli("populate", "--lab", laptop)
    assert refused.code == 2 and "is a copy of the lab's store" in refused.err
    for words in (("delete", "Session", "--all", "--yes"), ("rename", "bat01", "Zuzu")):
        assert "shares the original's database" in cli(*words, "--lab", laptop).err
    (laptop / "store" / ".lab").unlink()  # as `cp store/*` leaves it
    assert "is a copy" in cli("ingest", write_day(tmp_path / "data", "day2", 2), "--lab", laptop).err
    assert "failed" not in set(bj.status()["state"]) and len(bj.Session) == 1

    with monkeypatch.context() as patch:  # another machine, which mounts the same folder
        patch.setattr(socket, "gethostname", lambda: "node7")
        patch.setenv("BATJOINT_STORE", str(lab.store))
        assert cli("populate", "--lab", laptop).code == 0
    assert "store lacks" in cli("claim-store", "--lab", laptop).err
    shutil.copytree(lab.store, laptop / "store", dirs_exist_ok=True)
    assert (
        cli("claim-store", "--lab", laptop).code
        == cli("ingest", tmp_path / "data", "--lab", laptop).code
        == 0
    )
    assert "one that this lab has left" in cli("gc", "--lab", lab.folder).err


@pytest.mark.parametrize(
    "seen_from_there", [{"host": "elsewhere"}, {"host": "elsewhere", "inode": 1}, {"inode": 1}, None]
)
def test_a_second_host_never_takes_over_a_running_server(apart, cli, monkeypatch, seen_from_there):
    """That host may have another name, see other inodes, or have none of the state and none of the processes."""
    server = EmbeddedServer(apart)
    server.start()
    pid, file = server.pid, apart.folder / "database" / "server.json"
    state = file.read_text()
    monkeypatch.setattr(embedded, "_ORPHAN_WAIT_S", 0.2)
    file.write_text(json.dumps(json.loads(state) | seen_from_there) if seen_from_there else "")
    try:
        for words in (["db", "start"], ["db", "stop"], ["status"]):
            refused = cli(*words, "--lab", apart.folder)
            assert refused.code == 2 and "Run `batjoint db stop` there" in refused.err
    finally:
        file.write_text(state)
    assert server.pid == pid
