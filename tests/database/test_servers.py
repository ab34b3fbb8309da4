"""Accounts and TLS, on a PostgreSQL server and on MariaDB."""

import io
import shutil
import time

import pytest

import batjoint as bj
from batjoint.database.connection import Connection
from batjoint.database.drivers import NotAllowed
from batjoint.database.lab import DatabaseSettings, Lab, Settings
from tests.support.days import write_day
from tests.support.faults import Study, contents
from tests.support.mariadb import MariaDb
from tests.support.postgres import Postgres, make_certificate

pytestmark = pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")


@pytest.fixture(scope="module")
def server(backend, tmp_path_factory):
    if not (MariaDb.program if backend == "mariadb" else Postgres.programs):
        pytest.skip(f"no {backend} server is installed")
    server = MariaDb(tmp_path_factory.mktemp("mariadb")).start() if backend == "mariadb" else Postgres()
    yield server
    bj.disconnect()
    server.stop() if backend == "mariadb" else server.remove()


def test_a_reader_changes_nothing_and_a_contributor_does_the_labs_work(server, cli, tmp_path, monkeypatch):
    lab = bj.init(tmp_path / "lab", server.url, password=server.password)
    here = ("--lab", lab.folder)
    readers = cli("account", "add", "reader1", *here).out.strip()
    monkeypatch.setattr("sys.stdin", io.StringIO("it's 100% \\ sécret\n"))
    assert cli("account", "add", "helper1", "--role", "contributor", "--password-stdin", *here).code == 0
    assert cli("account", "list", *here).out == "helper1 contributor\nreader1 reader\n"
    assert [cli("account", "add", name, *here).code for name in ("reader1", "o'brien")] == [2, 2]
    study = Study(lab, tmp_path / "data")

    with monkeypatch.context() as patch:
        patch.setenv("BATJOINT_USER", "helper1")
        patch.setenv("BATJOINT_PASSWORD", "it's 100% \\ sécret")
        assert cli("ingest", write_day(study.data), *here).code == 0  # and declares the plugin's tables
        assert cli("populate", "Left", *here).code == 0
        assert cli("account", "add", "friend", *here).code == 2
        before = contents()

        patch.setenv("BATJOINT_USER", "reader1")
        patch.setenv("BATJOINT_PASSWORD", readers)
        assert "3 done, 3 pending" in cli("status", *here).out
        assert len(bj.provenance("Left").steps) == 2
        changes = [
            ("ingest", write_day(study.data, "day2")),
            ("populate",),
            ("delete", "Left", "--all", "-y"),
        ]
        for command in (*changes, ("gc",)):
            refused = cli(*command, *here)
            assert refused.code == 2 and "may not do this" in refused.err, refused.err
        connection = bj.schema.connection
        for statement in (
            f"CREATE TABLE {connection.table('mine')} (n integer)",
            f"DROP TABLE {bj.Label.full_table_name}",
        ):
            with pytest.raises(NotAllowed):
                connection.query(statement)
        assert contents() == before

    joined = bj.init(
        tmp_path / "joined", server.url, prefix=lab.settings.database.prefix, password=server.password
    )
    assert bj.Session.to_arrays("session_id").tolist() == ["day1"]
    assert "Mount" in cli("ingest", study.data / "day2", "--lab", joined.folder).err

    assert cli("account", "remove", "lab", *here).code == 2
    assert cli("account", "remove", "helper1", *here).code == 0
    assert cli("populate", *here).code == 0 and cli("backup", tmp_path / "backup", *here).code == 0
    monkeypatch.setenv("BATJOINT_USER", "helper1")
    monkeypatch.setenv("BATJOINT_PASSWORD", "it's 100% \\ sécret")
    assert "Cannot connect" in cli("status", *here).err


def test_where_tls_is_asked_for_plaintext_and_an_unknown_certificate_are_refused(server, cli, tmp_path):
    def is_encrypted(**tls):
        settings = Settings(database=DatabaseSettings(server=server.url, prefix="any", **tls))
        connection = Connection(Lab(tmp_path, settings), server.password)
        if connection.is_postgres:
            return connection.query("SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()").fetchone()[0]
        return bool(connection.query("SHOW STATUS LIKE 'Ssl_cipher'").fetchone()[1])

    assert not is_encrypted()
    url = server.url.replace("lab@", f"lab:{server.password}@")
    refused = cli("init", tmp_path / "lab", "--server", url, "--tls")
    assert refused.code == 2 and "SSL" in refused.err and not (tmp_path / "lab").exists()

    server.stop()
    if isinstance(server, MariaDb):
        certificate, key = make_certificate(server.folder)
        server.options = (f"--ssl-cert={certificate}", f"--ssl-key={key}")
        server.start()
    else:
        certificate = server.certificate
        server.start(tls=True)
    assert is_encrypted(tls=True) and is_encrypted(tls_ca=str(certificate))
    with pytest.raises(bj.LabError, match="certificate verify failed"):
        is_encrypted(tls_ca=str(make_certificate(tmp_path)[0]))


def test_a_job_outlasts_the_servers_idle_timeout(server, tmp_path):
    if isinstance(server, MariaDb):
        server.connect().cursor().execute("SET GLOBAL wait_timeout = 1, GLOBAL idle_transaction_timeout = 1")
    else:
        server.administer("ALTER ROLE lab SET idle_in_transaction_session_timeout = 300")
    settings = Settings(database=DatabaseSettings(server=server.url, prefix="any"))
    connection = Connection(Lab(tmp_path, settings), server.password)
    with connection.lock("job"), connection.atomic():
        time.sleep(1.5)
        assert connection.is_locked("job")
