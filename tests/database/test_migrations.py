"""Migrating a lab. The tests take one back to a made-up older format, and supply the steps that lead on from it."""

import dataclasses
import gzip
import json
import os
import signal

import pytest

import batjoint as bj
from batjoint.database import catalog, migrations
from batjoint.database import lab as labs
from batjoint.database.alterations import DropColumn, DropTable, RenameColumn, Rewrite, SetColumn
from batjoint.database.connection import Connection
from batjoint.database.lab import FORMAT
from tests.support import snapshot
from tests.support.days import write_day, write_experiment
from tests.support.faults import Command, contents

STEPS = {
    FORMAT + 1: [
        RenameColumn("subject", "latin_name", "species"),
        SetColumn("subject", "species = null : varchar(128)  # Latin name"),
        DropColumn("subject", "weight_g"),
    ],
    FORMAT + 2: [
        Rewrite("epoch", "UPDATE {table} SET stop_s = stop_s / 2"),
        SetColumn("arena__site", "is_feeder = null : bool"),
        Rewrite("arena__site", "UPDATE {table} SET is_feeder = FALSE"),
        SetColumn("arena__site", "is_feeder : bool  # whether it gives food"),
        DropTable("label"),
        SetColumn("never_declared", "n_wings = 2 : int32"),
    ],
}


def test_no_table_has_changed_without_a_migration():
    recorded = json.loads(snapshot.FILE.read_text())
    assert snapshot.needing_migration(recorded) == [], "add a migration; see tests/support/snapshot.py"
    assert sorted(recorded) == sorted(snapshot.declared()), "run python -m tests.support.snapshot"
    assert sorted(migrations.MIGRATIONS) == list(range(2, FORMAT + 1))


@pytest.fixture
def old_lab(lab, tmp_path, monkeypatch):
    """A lab two formats behind, and what it must hold once it is migrated."""
    sites = [{"id": "perch", "position_m": [1, 1, 1]}]
    write_experiment(tmp_path / "data", arenas=[{"id": "room", "sites": sites}])
    bj.ingest(write_day(tmp_path / "data"))
    expected, connection = contents(), Connection(lab)
    for step in (
        SetColumn("subject", "species = null : varchar(30)"),
        RenameColumn("subject", "species", "latin_name"),
        SetColumn("subject", "weight_g = 160 : float64"),
        Rewrite("epoch", "UPDATE {table} SET stop_s = stop_s * 2"),
        DropColumn("arena__site", "is_feeder"),
    ):
        step(connection)
    for name in ("subject", "arena__site"):
        entry = catalog.entries(connection)[name]
        columns = [
            [old.replace("species", "latin_name"), kind] for old, kind in entry.columns if old != "is_feeder"
        ]
        catalog.record(connection, dataclasses.replace(entry, columns=columns, signature=["older"]))
    with monkeypatch.context() as patch:
        patch.setattr(labs, "FORMAT", FORMAT + 2)
        patch.setattr(migrations, "MIGRATIONS", {version: list(steps) for version, steps in STEPS.items()})
        yield lab, expected
    connection.query(f"UPDATE {connection.table('~format')} SET version = {FORMAT}, n_steps_done = NULL")


def test_a_migration_backs_up_first_and_survives_a_kill_after_every_step(old_lab, cli, tmp_path):
    lab, expected = old_lab
    here = ("--lab", lab.folder)
    assert "Run `batjoint migrate`" in cli("status", *here).err
    assert len(cli("migrate", "--dry-run", *here).out.splitlines()) == 9
    blocked = cli("migrate", "--backup", tmp_path / "data", *here)
    assert blocked.code == 2 and "older format" in cli("status", *here).err

    def die_after(version, index):
        def step_then_death(connection, step=STEPS[version][index]):
            step(connection)
            os.kill(os.getpid(), signal.SIGKILL)

        migrations.MIGRATIONS[version][index] = step_then_death

    for place in [(version, index) for version, steps in STEPS.items() for index in range(len(steps))]:
        killed = Command("migrate", "--backup", tmp_path / "before", *here, before=lambda: die_after(*place))  # noqa: B023
        assert killed.wait() == -signal.SIGKILL, killed.text
    assert "being migrated" in cli("status", *here).err and cli("backup", tmp_path / "half", *here).code == 2
    assert f"now has format {FORMAT + 2}" in cli("migrate", *here).err
    assert contents() == expected and f"format = {FORMAT + 2}" in (lab.folder / "batjoint.toml").read_text()
    bj.Subject.insert1({"subject_id": "bat02", "species": "x" * 128})
    assert "already has" in cli("migrate", *here).err

    (epoch,) = gzip.open(tmp_path / "before" / "tables" / "Epoch.jsonl.gz").readlines()  # noqa: SIM115
    assert json.loads(epoch)[-1] == 2 * expected["Epoch"][0]["stop_s"]


def test_a_process_of_the_old_release_cannot_commit_once_a_migration_has_begun(lab):
    migrator = Connection(lab)
    try:
        with pytest.raises(bj.LabError, match="being migrated"), bj.schema.connection.atomic():
            bj.Subject.insert1({"subject_id": "late"})
            migrator.query(f"UPDATE {migrator.table('~format')} SET n_steps_done = 0")
    finally:
        migrator.query(f"UPDATE {migrator.table('~format')} SET n_steps_done = NULL")
    assert len(bj.Subject) == 0
