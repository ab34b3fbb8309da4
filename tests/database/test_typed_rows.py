"""Rows that people typed go only when that is asked for, are named first, and are saved."""

import datajoint as dj
import numpy as np
import pytest

import batjoint as bj
from tests.support import own_tables
from tests.support.days import write_day, write_experiment
from tests.support.faults import contents


def match(own, one, other):
    units = {"subject_id": "bat01", "group_id": "probe1", "session_a": one, "session_b": other}
    own.SameCell.insert(units | {"unit_a": unit, "unit_b": unit} for unit in (1, 2, 3))


def note_flights(session):
    keys = (bj.Flight.Event & {"session_id": session}).keys()
    bj.FlightNote.insert(key | {"note": "from the video", "sketch": np.arange(3.0)} for key in keys)
    return len(keys)


def test_a_delete_follows_renamed_keys_into_other_schemas_and_names_every_table(own, cli):
    match(own, "day1", "day2")
    match(own, "day2", "day3")
    own.FirstSpike.populate()
    before = contents()
    refused = cli("delete", "Session", "--session", "day3", "--yes", *own.here)
    assert refused.code == 2 and f"3 of {own.other}.SameCell, entered by people" in refused.err
    with pytest.raises(bj.InputError, match="delete_typed=True"):
        (bj.Session & {"session_id": "day3"}).delete(prompt=False)
    assert contents() == before and not (own.folder / "deleted").exists()

    done = cli("delete", "Session", "--session", "day3", "--yes", "--delete-typed", *own.here)
    assert (
        done.code == 0 and set(own.SameCell.to_arrays("session_b")) == {"day2"} and len(own.FirstSpike()) == 6
    )
    lost = {label: len(before[label]) - len(rows) for label, rows in contents().items()}
    for label, n_rows in (lost | {f"{own.other}.FirstSpike": 3}).items():
        assert (f"  {n_rows} of {label}\n" in done.err) == (n_rows > 0), label
    (saved,) = (own.folder / "deleted").glob("*/*.jsonl")
    assert (
        str(saved.parent) in done.err and [row["session_b"] for row in bj.read_deleted(saved)] == ["day3"] * 3
    )


def test_an_update_is_refused_until_told_and_the_saved_rows_go_back_in(own, cli):
    n_notes = note_flights("day1")
    note_flights("day2")
    write_day(own.data, "day1", 1, exclude={"intervals": [[59, 59.5]]})
    (preview,) = bj.ingest(own.data / "day1", update=True, dry_run=True)
    assert preview.typed == {"FlightNote": n_notes} and preview.rows["Flight.Event"] == n_notes
    refused = cli("ingest", own.data, "--update", *own.here)
    assert refused.code == 2 and f"FlightNote ({n_notes})" in refused.err and len(bj.ExcludedInterval) == 0

    (report,) = bj.ingest(own.data / "day1", update=True, delete_typed=True)
    assert str(report.saved) in str(report) and set(bj.FlightNote.to_arrays("session_id")) == {"day2"}
    assert cli("gc", *own.here).code == 0 and cli("populate", *own.here).code == 0
    rows = bj.read_deleted(report.saved / "FlightNote.jsonl")
    bj.FlightNote.insert(
        row for row in rows if bj.Flight.Event & {name: row[name] for name in bj.FlightNote.primary_key}
    )
    assert len(rows) == n_notes and np.array_equal(
        (bj.FlightNote & {"session_id": "day1"}).to_dicts()[0]["sketch"], [0, 1, 2]
    )


def test_a_refresh_is_refused_whole_until_told(own, cli, monkeypatch):
    n_notes = note_flights("day3")
    monkeypatch.setattr(bj.Flight, "version", bj.Flight.version + 1)
    refused = cli("populate", "--refresh", *own.here)
    assert refused.code == 2 and f"FlightNote ({n_notes})" in refused.err
    assert (bj.status("Flight")["state"] == "outdated").all()
    done = cli("populate", "--refresh", "--delete-typed", *own.here)
    assert done.code == 0 and f"FlightNote ({n_notes}), in {own.folder / 'deleted'}" in done.err
    assert set(bj.status()["state"]) == {"done"} and len(bj.FlightNote) == 0


def test_nothing_goes_if_the_rows_cannot_be_saved(own, monkeypatch):
    note_flights("day1")
    monkeypatch.setattr("batjoint.database.saved_rows.FOLDER", "batjoint.toml")
    with pytest.raises(bj.LabError, match="could not be saved"):
        bj.Flight().delete(prompt=False, delete_typed=True)
    assert len(bj.Flight) == 3 and len(bj.FlightNote)


def test_only_the_typed_rows_that_refer_to_what_changes_are_at_stake(own):
    epochs = [
        {"id": name, "start_s": start_s, "stop_s": start_s + 20} for name, start_s in (("a", 0), ("b", 30))
    ]
    sites = [{"id": name, "position_m": [1, 1, 1]} for name in ("perch", "feeder")]
    write_experiment(own.data, {"main": {"flight": {}}}, arenas=[{"id": "room", "sites": sites}])
    bj.ingest(write_day(own.data, "day1", 1, epochs=epochs), update=True)

    @bj.schema
    class Remark(bj.Manual):
        definition = "-> Epoch\n-> Arena.Site"

    @bj.schema
    class CellGroup(bj.Manual):
        definition = "name : varchar(20)"

        class Member(bj.Part):
            definition = "-> master\n-> Unit"

    Remark.insert1(
        (bj.Epoch & {"epoch_id": "a"}).fetch1("KEY") | (bj.Arena.Site & {"site_id": "perch"}).fetch1("KEY")
    )
    CellGroup.insert1(["across days"])
    CellGroup.Member.insert(key | {"name": "across days"} for key in bj.Unit.keys())
    epochs[1]["stop_s"], sites[0]["position_m"] = 55, [2, 2, 2]
    write_experiment(own.data, {"main": {"flight": {}}}, arenas=[{"id": "room", "sites": sites[:1]}])
    bj.ingest(write_day(own.data, "day1", 1, epochs=epochs), update=True)
    assert len(Remark) == 1 and bj.Arena.Site.fetch1("x_m") == 2
    (bj.Session & {"session_id": "day2"}).delete(prompt=False, delete_typed=True)
    assert len(CellGroup) == 1 and set(CellGroup.Member.to_arrays("session_id")) == {"day1", "day3"}


def test_a_chain_through_a_third_schema_and_a_table_of_plain_sql_are_reached(own):
    match(own, "day1", "day2")
    connection, third = bj.schema.connection, dj.Schema(f"{own.other}2", context={"SameCell": own.SameCell})

    @third
    class Verdict(dj.Lookup):
        definition = "verdict_id : int32\n---\n-> [nullable] SameCell"

    raw = connection.table("by_sql", own.other)
    keys = "FOREIGN KEY (bat, day) REFERENCES " + bj.Session.full_table_name + " (subject_id, session_id)"
    connection.query(f"CREATE TABLE {raw} (bat varchar(64), day varchar(64), {keys} ON DELETE CASCADE)")
    try:
        connection.query(f"INSERT INTO {raw} VALUES ('bat01', 'day1'), ('bat01', 'day1'), ('bat01', 'day2')")
        Verdict.insert([own.SameCell.keys()[0] | {"verdict_id": 1}])
        Verdict.insert1({"verdict_id": 2})
        with pytest.raises(bj.InputError, match=r"BySql \(2\).*Verdict \(1\)"):
            (bj.Session & {"session_id": "day1"}).delete(prompt=False)
        (bj.Session & {"session_id": "day1"}).delete(prompt=False, delete_typed=True)
        assert Verdict.fetch1("verdict_id") == 2 and connection.query(
            f"SELECT day FROM {raw}"
        ).fetchone() == ("day2",)
    finally:
        own_tables.drop_schemas(connection, third.database)


def test_excluding_by_a_dict_excludes_only_the_rows_that_match_all_of_it(own):
    assert (bj.Session - {"subject_id": "bat01", "session_id": "day2"}).to_arrays("session_id").tolist() == [
        "day1",
        "day3",
    ]
    assert len(bj.Unit - {"session_id": ["day1", "day2"], "unit_id": 1}) == 7


def test_saved_rows_of_datajoints_own_types_go_back_as_they_were(own, tmp_path, cli, monkeypatch):
    mine = dj.Schema(own.other, context={"bj": bj})

    @mine
    class Odd(dj.Manual):
        definition = """
        -> bj.Session
        ---
        raw : bytes
        packed : <blob>
        photo : <attach>
        folder : <object@main>
        trace : <npy@main>
        """

    @mine
    class Apart(dj.Manual):
        definition = "apart_id : int32\n---\ntrace : <npy@main>"

    monkeypatch.chdir(tmp_path)
    (tmp_path / "wing.png").write_bytes(b"\0png")
    day, files = {"subject_id": "bat01", "session_id": "day1"}, dict.fromkeys(("photo", "folder"), "wing.png")
    Odd.insert1(day | files | {"raw": b"\0\xff", "packed": [1, "a"], "trace": np.arange(3)})
    Apart.insert1({"apart_id": 1, "trace": np.arange(3)})
    assert f"{own.other}.Apart" in cli("backup", tmp_path / "backup", *own.here).err
    (bj.Session & day).delete(prompt=False, delete_typed=True)
    (row,) = bj.read_deleted(next(own.folder.glob("deleted/*/*Odd.jsonl")))
    Odd.insert1(row | {"session_id": "day2"})
    back = Odd.proj(..., "-photo").fetch1()  # DataJoint cannot fetch an attachment from PostgreSQL
    assert (bytes(back["raw"]), back["packed"], back["trace"].load().tolist()) == (
        b"\0\xff",
        [1, "a"],
        [0, 1, 2],
    )
    assert row["photo"].read_bytes() == back["folder"].read() == b"\0png"
