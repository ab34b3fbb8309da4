"""Making, finding, moving and refusing labs."""

import shutil
import signal

import psutil
import pytest

import batjoint as bj
from batjoint.database.embedded import EmbeddedServer
from batjoint.database.lab import FORMAT, Lab
from tests.support.labs import stop
from tests.support.mariadb import free_port


@pytest.fixture(scope="module")
def private(labs, tmp_path_factory):
    """An embedded lab under a folder that only its owner may enter, with spaces and accents in its path."""
    parent = tmp_path_factory.mktemp("private") / "chauves souris é"
    parent.mkdir(mode=0o700)
    lab = labs.new("postgresql", parent / "lab ü")
    bj.Subject.insert1({"subject_id": "bat01"})
    return lab


def test_the_embedded_server_is_private_and_opens_no_folder_to_others(private):
    bj.connect(private.folder)
    assert private.folder.parent.stat().st_mode & 0o777 == 0o700
    assert private.password_file.stat().st_mode & 0o777 == 0o600
    assert bj.schema.connection.query("SHOW listen_addresses").fetchone() == ("",)
    assert private.password() not in (private.folder / "batjoint.toml").read_text()
    with pytest.raises(bj.LabError, match="password authentication failed"):
        type(bj.schema.connection)(private, "a wrong password")


def test_the_server_starts_on_demand_after_a_stop_or_a_crash(private, cli):
    bj.connect(private.folder)
    assert cli("db", "stop", "--lab", private.folder).code == 0 and EmbeddedServer(private).pid is None
    assert len(bj.Subject) == 1
    server = psutil.Process(EmbeddedServer(private).pid)
    family = [server, *server.children()]
    for process in family:
        process.send_signal(signal.SIGKILL)
    psutil.wait_procs(family, timeout=2)
    assert len(bj.Subject) == 1


def test_a_copy_of_a_running_lab_never_writes_to_the_original(private, tmp_path):
    bj.connect(private.folder)
    bj.schema.connection.query("CHECKPOINT")
    shutil.copytree(private.folder, tmp_path / "copy")
    try:
        bj.connect(tmp_path / "copy")
        bj.Subject.insert1({"subject_id": "only-in-the-copy"})
    finally:
        stop(tmp_path / "copy")
    bj.connect(private.folder)
    assert bj.Subject.to_arrays("subject_id").tolist() == ["bat01"]


def test_a_lab_is_found_by_name_then_environment_then_upward(private, monkeypatch, tmp_path):
    monkeypatch.delenv("BATJOINT_LAB", raising=False)
    monkeypatch.chdir(private.store)
    assert Lab.find().folder == private.folder
    monkeypatch.setenv("BATJOINT_LAB", str(tmp_path))
    assert Lab.find(private.folder).folder == private.folder
    with pytest.raises(bj.LabError, match="batjoint init"):
        Lab.find()


def test_a_newer_format_is_refused_in_the_folder_and_in_the_database(lab, cli):
    settings = lab.folder / "batjoint.toml"
    settings.write_text(
        settings.read_text().replace(f"format = {FORMAT}", f"format = {FORMAT + 1}\nnew_key = 1")
    )
    result = cli("status", "--lab", lab.folder)
    assert result.code == 2 and "Upgrade batjoint" in result.err
    lab.save()
    connection = type(bj.schema.connection)(lab)
    connection.query(f"UPDATE {connection.table('~format')} SET version = version + 1")
    try:
        with pytest.raises(bj.LabError, match="newer batjoint"):
            bj.connect(lab.folder)
    finally:
        connection.query(f"UPDATE {connection.table('~format')} SET version = version - 1")


def test_a_failed_init_leaves_nothing_and_never_shows_the_password(cli, tmp_path, private):
    for server in (f"mysql://me:s3cret@127.0.0.1:{free_port()}", "oracle://me:s3cret@127.0.0.1"):
        result = cli("init", tmp_path / "lab", "--server", server)
        assert result.code == 2 and "s3cret" not in result.err and not (tmp_path / "lab").exists()
    assert "is a lab already" in cli("init", private.folder).err
