"""batjoint beside plain DataJoint code, and beside another pipeline in the same process."""

import os
import pydoc
import socket
import struct
import subprocess
import sys
import threading

import datajoint as dj
import pytest
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa

import batjoint as bj
from batjoint.database import drivers
from batjoint.database.lab import Address, DatabaseSettings, Lab, Settings
from tests.support.days import write_day

OLD_PIPELINE = """
dj.config["database.host"], dj.config["database.port"] = "127.0.0.1", {port}
dj.config["database.user"], dj.config["database.password"], dj.config["database.use_tls"] = "lab", "{password}", False
dj.config["stores"] = {{"main": {{"protocol": "file", "location": "old store"}}}}
@dj.Schema("{name}")
class Trace(dj.Manual):
    definition = "trace_id : int32\\n---\\nvalues_uv : <npy@main>"
Trace.insert1({{"trace_id": 1, "values_uv": np.arange(5.0)}})
"""


@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize("backend", ["postgresql"], indirect=True)
def test_another_pipeline_keeps_its_connection_store_and_logging(lab, get_mariadb, tmp_path, is_first):
    server = get_mariadb()
    pieces = [
        OLD_PIPELINE.format(port=server.port, password=server.password, name=f"old_{is_first}".lower()),
        f"import batjoint as bj; bj.connect({str(lab.folder)!r})",
    ]
    script = [
        "import datajoint as dj, numpy as np; logging = dj.logger.level, [h.stream for h in dj.logger.handlers]",
        *(pieces if is_first else reversed(pieces)),
        "Trace.insert1({'trace_id': 2, 'values_uv': np.ones(2)})",
        "assert [row['values_uv'].load().size for row in Trace.to_dicts()] == [5, 2]",
        "assert dj.conn() is Trace.connection and dj.conn().adapter.backend == 'mysql' and len(bj.Session) == 0",
        "assert logging == (dj.logger.level, [h.stream for h in dj.logger.handlers])",
    ]
    (tmp_path / "old store").mkdir()
    run = subprocess.run(
        [sys.executable, "-c", "\n".join(script)], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    assert len(list((tmp_path / "old store").rglob("*.npy"))) == 2 and not list(lab.store.rglob("*.npy"))


def test_the_diagram_the_list_of_tables_and_help_work(own):
    assert {"session", "__flight__event", "flight_note"} <= set(bj.schema.list_tables())
    assert "Flight_Event --> FlightNote" in dj.Diagram(bj.schema, context=bj.schema.by_name()).make_mermaid()
    for _ in range(2):
        for table in (bj.Flight, bj.Flight.Event, bj.Session, bj.Unit):
            text = pydoc.render_doc(table)
            assert all(
                name in text for name, c in table.layout().columns.items() if c.comment in table.definition
            )
        bj.disconnect()
    with pytest.raises(bj.LabError, match="bj.connect"):
        bj.Flight.to_dicts()


def test_a_plain_table_populates_in_two_processes_and_outlives_connecting_again(own):
    assert own.FirstSpike.populate(processes=2)["success_count"] == len(bj.Unit) == 9
    bj.connect(own.folder)
    assert len(own.FirstSpike()) == 9


def test_plain_classes_become_the_labs_tables(own, cli):
    @bj.schema
    class Weighing(dj.Manual):
        definition = "-> bj.Session\n---\nweight_g : float\nentered = CURRENT_TIMESTAMP : timestamp"

    @bj.schema
    class SpikeSum(dj.Computed):
        definition = "-> Weighing\n---\nn_spikes : int"

        class Unit(dj.Part):
            definition = "-> master\n-> bj.Unit"

        def make(self, key):
            if (Weighing & key).fetch1("weight_g") < 0:
                raise ValueError("a negative weight")
            self.insert1(key | {"n_spikes": sum((bj.Unit & key).to_arrays("n_spikes"))})
            self.Unit.insert((bj.Unit & key).keys())

    Weighing.insert(key | {"weight_g": 150} for key in bj.Session.keys())
    assert SpikeSum.populate(processes=2)["success_count"] == 3 and len(SpikeSum.Unit()) == 9
    assert SpikeSum.to_dicts()[0] == {"subject_id": "bat01", "session_id": "day1", "n_spikes": 600}
    assert cli("query", "Weighing", "--format", "csv", *own.here).out.count(",150") == 3
    Weighing.update1(bj.Session.keys()[0] | {"weight_g": -1})
    assert bj.status("SpikeSum")["state"].tolist() == ["outdated", "done", "done"]
    assert "a negative weight" in bj.populate(refresh=True, display_progress=False)["error_list"][0][1]
    with pytest.raises(bj.BatjointError, match="a negative weight"):
        SpikeSum.populate()
    (report,) = bj.ingest(write_day(own.data, "day2", 99), update=True)
    assert report.results == {"SpikeSum": 1}


def test_a_class_that_batjoint_cannot_run_stays_a_plain_table_in_the_labs_schema(own, cli, tmp_path, caplog):
    @bj.schema
    class Cost(dj.Computed):
        definition = "-> Subject\n---\nprice : decimal(6,2)"

        def make(self, key):
            self.insert1(key | {"price": 1.5})

    try:
        assert "Cost stays a plain DataJoint table" in caplog.text and Cost.populate()["success_count"] == 1
        assert "Cost" in cli("backup", tmp_path / "backup", *own.here).err
        assert "1 of Cost" in cli("delete", "Subject", "--all", "--dry-run", *own.here).err
    finally:
        Cost.drop_quick()


@pytest.mark.parametrize("backend", ["mariadb"], indirect=True)
def test_a_value_too_large_for_the_server_fails_once_with_its_size(own):
    calls = []

    @bj.schema
    class Big(bj.Step):
        definition = "-> Analysis\n---\ndetail : json"

        def make(self, key):
            calls.append(key)
            self.store(key, {"detail": "x" * 17_000_000})

    ((_, cause),) = Big.populate({"session_id": "day1"}, display_progress=False)["error_list"]
    assert "17.0 MB" in cause and len(calls) == 1


def test_the_default_login_of_mysql_8_works_without_tls(tmp_path):
    """No MySQL is at hand, so a stand-in speaks its caching_sha2_password exchange, as with a cold cache."""
    key, salt, heard = rsa.generate_private_key(65537, 2048), b"12345678123456789012", []
    public = key.public_key().public_bytes(
        serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
    )
    listener, ok = socket.create_server(("127.0.0.1", 0)), bytes(3) + b"\x02" + bytes(3)

    def serve():
        with listener, listener.accept()[0] as line:

            def exchange(number, body):
                line.sendall(struct.pack("<I", len(body))[:3] + bytes([number]) + body)
                return line.recv(4096)[4:]

            flags = struct.pack("<HBHHB", 0x8201, 255, 2, 0x8, 21)
            greeting = b"\x0a8.0.40\0" + os.urandom(4) + salt[:8] + b"\0" + flags + bytes(10) + salt[8:]
            exchange(0, greeting + b"\0caching_sha2_password\0")
            exchange(2, b"\x01\x04")
            secret = key.decrypt(
                exchange(4, b"\x01" + public), padding.OAEP(padding.MGF1(hashes.SHA1()), hashes.SHA1(), None)
            )
            heard.append(bytes(a ^ b for a, b in zip(secret, salt, strict=False)))
            number = 6
            while exchange(number, ok) not in (b"", b"\x01"):
                number = 1

    address = Address("mysql", "127.0.0.1", listener.getsockname()[1], "lab")
    threading.Thread(target=serve, daemon=True).start()
    drivers.open_line(
        Lab(tmp_path, Settings(database=DatabaseSettings(prefix="lab"))), address, "s3cret"
    ).close()
    assert heard == [b"s3cret\0"]
