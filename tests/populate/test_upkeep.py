"""Backup, restore, check, gc and delete, beside running workers."""

import datetime
import io
import json
import shutil
import time

import numpy as np
import pytest

import batjoint as bj
from batjoint.database import inventory, store_owner
from batjoint.database.lab import Lab
from tests.support.faults import STEPS, bad_arrays, contents, until
from tests.support.labs import stop


def declare_notes():
    """A step with every kind of column and awkward values, as a notebook would declare it."""

    @bj.schema
    class Notes(bj.Step):
        definition = """
        -> Analysis
        ---
        trace : <array@main>  # an array
        """

        class Note(bj.Part):
            definition = """
            -> master
            note_id : int64
            ---
            words = null : varchar(100)
            number = null : float64
            is_odd = null : bool
            day = null : date
            moment = null : datetime
            nested = null : json
            small = null : <blob>
            kind = 'a' : enum('a', 'b')
            """

        def make(self, key):
            awkward = {
                "words": "100% 'bät' \\n\t\"🦇\" ",
                "number": 0.1 + 0.2,
                "is_odd": False,
                "day": datetime.date(1969, 2, 3),
                "moment": datetime.datetime(2025, 3, 30, 2, 30, 5),
                "nested": {"z": [1, 2.5, None, "é"], "a": {"b": True}},
                "small": np.arange(256, dtype=np.uint8),
            }
            rows = [
                {"note_id": 2**62, **awkward},
                {"note_id": 1},
                {"note_id": 2, "number": 5e-300, "nested": "x"},
            ]
            self.store(key, {"trace": np.arange(5.0)}, Note=rows)

    return Notes


def test_a_backup_taken_in_mid_job_restores_equal_on_the_other_database(
    study, backend, get_mariadb, cli, tmp_path, monkeypatch
):
    study.add_days(2)
    bj.populate(declare_notes(), "Ensemble", "Left")
    expected = contents()
    bj.schema.forget("Notes")
    study.order("Right", "hold")
    worker = study.start("populate", "Right")
    study.holder("Right")
    assert cli("backup", tmp_path / "backup", "--lab", study.folder).code == 0
    study.order("Right")
    assert worker.wait() == 0
    assert "is not empty" in cli("backup", tmp_path / "backup", "--lab", study.folder).err
    assert Lab.find(study.folder).password() not in (tmp_path / "backup" / "manifest.json").read_text()

    assert cli("backup", tmp_path / "next", "--link", tmp_path / "backup", "--lab", study.folder).code == 0
    n_links = {file.parts[-4]: file.stat().st_nlink for file in (tmp_path / "next").rglob("*.npy")}
    assert n_links["left"] == 2 and n_links["right"] == 1

    other, moved = [], tmp_path / "elsewhere" / "moved"
    if backend == "postgresql":
        other = ["--server", get_mariadb().url]
        monkeypatch.setenv("BATJOINT_PASSWORD", get_mariadb().password)
    try:
        assert cli("restore", tmp_path / "backup", moved, *other).code == 0
        assert cli("check", "--lab", moved).code == 0  # the raw files are found from the new place too
        assert "Removed 0 arrays" in cli("gc", "--lab", moved).err
        assert bj.schema.connection.is_postgres == (backend != "postgresql")
        declare_notes()
        assert contents() == expected
        assert bj.populate() == {"success_count": 4, "error_list": []}
        assert [report.state for report in bj.ingest(study.data / "day1")] == ["unchanged"]
        bj.schema.forget("Notes")
        assert bj.Session().delete(prompt=False) == 2
    finally:
        bj.disconnect()
        stop(moved)


def test_a_damaged_or_newer_backup_is_refused_and_leaves_nothing(study, cli, tmp_path):
    study.add_days(1)
    backup, new = tmp_path / "backup", tmp_path / "new"
    array = next((study.folder / "store" / "tracking").rglob("time_s*.npy"))
    array.unlink()
    made = cli("backup", backup, "--lab", study.folder)
    assert made.code == 1 and f"{array.name} was missing" in made.err and (backup / "manifest.json").exists()

    rows = backup / "tables" / "Session.jsonl.gz"
    rows.write_bytes(rows.read_bytes()[:-9])
    assert f"{rows} is damaged" in cli("restore", backup, new).err
    manifest = json.loads((backup / "manifest.json").read_text())
    manifest["settings"]["format"] += 1
    (backup / "manifest.json").write_text(json.dumps(manifest))
    assert "Upgrade batjoint" in cli("restore", backup, new).err
    assert cli("restore", tmp_path, new).code == 2 and not new.exists()


def test_check_finds_a_changed_raw_file_and_a_damaged_or_missing_array(study, cli):
    study.add_days(1)
    assert cli("check", "--lab", study.folder).code == 0
    track = study.data / "day1" / "track.csv"
    track.write_text(track.read_text().replace("1.5", "1.6"))
    damaged, missing = list((study.folder / "store").rglob("spike_times*.npy"))[:2]
    damaged.write_bytes(damaged.read_bytes()[:-1] + b"\x01")
    missing.unlink()
    result = cli("check", "--lab", study.folder)
    assert result.code == 1 and len(result.out.splitlines()) == 3
    assert all(
        text in result.out
        for text in (f"{track} has changed", f"{damaged} is damaged", f"{missing} is missing")
    )


def test_gc_removes_orphans_and_spares_uncommitted_unloaded_and_foreign_files(study, cli):
    store = study.add_days(1).folder / "store"
    bj.populate(declare_notes(), "Left")
    bj.schema.forget("Notes")
    orphan = bj.schema.table("Left").fetch1("samples").file
    bj.schema.table("Left")().delete(prompt=False)
    foreign = [store / "notes.txt", store / "_schema" / "mine" / "x" / f"values_{'0' * 16}.npy"]
    for file in foreign:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()
    assert cli("gc", "--dry-run", "--lab", study.folder).out == f"{orphan}\n" and orphan.exists()

    study.order("Right", "hold")
    worker = study.start("populate", "Right")
    study.holder("Right")
    collector = study.start("gc")
    until(lambda: "Waiting" in collector.text or collector.has_ended())
    assert bj.populate("Left")["success_count"] == 1  # a waiting gc holds no one up
    time.sleep(0.1)
    study.order("Right")
    assert (worker.wait(), collector.wait()) == (0, 0) and "Removed 1 arrays" in collector.text
    assert not orphan.exists() and all(file.exists() for file in foreign) and bad_arrays() == []
    assert any(path.startswith("notes/") for path in inventory.referenced(bj.schema.connection))


def test_another_labs_store_and_a_bare_mount_point_are_refused(study, cli, tmp_path, monkeypatch):
    study.add_days(1)
    theirs, bare = shutil.copytree(study.folder / "store", tmp_path / "theirs"), tmp_path / "bare"
    (theirs / store_owner.OWNER_FILE).write_text("another")
    bare.mkdir()
    with monkeypatch.context() as patch:
        patch.setenv("BATJOINT_STORE", str(theirs))
        assert "store of another lab" in cli("gc", "--lab", study.folder).err
        patch.setenv("BATJOINT_STORE", str(bare))
        assert "arrays are not in" in cli("gc", "--lab", study.folder).err
        with pytest.raises(bj.LabError, match="arrays are not in"), bj.schema.connection.atomic():
            bj.schema.connection.discard_on_rollback(bare / "array.npy")
    assert not any(bare.iterdir())


def test_delete_previews_asks_and_takes_no_more_than_was_named(study, cli, monkeypatch):
    study.add_days(2)
    bj.populate("Last")

    def delete(*arguments, answer=""):
        monkeypatch.setattr("sys.stdin", io.StringIO(answer))
        return cli("delete", *arguments, "--lab", study.folder)

    refused = delete("Left", "--session", "day1", answer="no\n")
    assert "  1 of Left\n  1 of Last\n" in refused.err and "Nothing was deleted" in refused.err
    assert "Add --yes" in delete("Left", "--session", "day1").err
    for arguments in (
        ["Session"],
        ["Subject", "--session", "day1"],
        ["Unit", "--all"],
        ["Left", "--where", "totl > 0"],
    ):
        assert delete(*arguments, "--yes").code == 2
    assert [len(bj.schema.table(label)) for label in STEPS] == [2, 2, 2, 2]
    assert delete("Left", "--session", "day1", answer="yes\n").code == 0
    assert [len(bj.schema.table(label)) for label in STEPS] == [2, 1, 2, 1]
    assert delete("Session", "--session", "day2", "--yes").code == 0
    assert (
        bj.Session.to_arrays("session_id").tolist() == ["day1"]
        and (study.data / "day2" / "track.csv").exists()
    )
