"""Backup, restore and gc with tables that batjoint did not declare."""

import datetime
import decimal
import re

import datajoint as dj
import numpy as np
import pytest

import batjoint as bj
from batjoint.database.lab import Lab
from tests.support import own_tables
from tests.support.labs import stop

ROW = {
    "rater": "first",
    "verdict": "so so",
    "small": 1234.5677490234375,
    "price": decimal.Decimal("12.50"),
    "is_sure": True,
    "day": datetime.date(1969, 2, 3),
    "moment": datetime.datetime(2025, 3, 30, 2, 30, 5, 250000),
    "nested": {"z": [1, 2.5, None, "é 100%"]},
    "trace": np.arange(4.0),
    "in_store": np.arange(5.0),
}


def declare(name):
    schema = dj.Schema(name, context={"bj": bj})

    @schema
    class Rater(dj.Lookup):
        definition = "rater : varchar(20)"

    schema.context["Rater"] = Rater

    @schema
    class Rating(dj.Manual):
        definition = """
        -> bj.Unit.proj(day_id='session_id')
        ---
        -> Rater
        verdict = "good" : enum('good', 'so so')
        small = null : float32
        price = 1.5 : decimal(6,2)
        is_sure = null : bool
        day = null : date
        moment = null : datetime(3)
        entered = CURRENT_TIMESTAMP : datetime
        nested = null : json
        trace = null : <blob>
        in_store = null : <npy@main>
        unique index(moment)
        """

    return Rater, Rating


def test_a_backup_takes_them_along_and_either_database_brings_them_back(
    own, cli, backend, get_mariadb, tmp_path, monkeypatch
):
    Rater, Rating = declare(own.other)
    Rater.insert1({"rater": "first"})
    key = {"subject_id": "bat01", "day_id": "day1", "group_id": "probe1", "unit_id": 1}
    Rating.insert1(key | ROW)
    own.Frozen.insert(
        (bj.Unit & {"session_id": "day3"}).proj("spike_times", copy_id="unit_id + 0"),
        ignore_extra_fields=True,
    )
    spikes = np.asarray((own.Frozen & {"copy_id": 1}).fetch1("spike_times"))
    (bj.Session & {"session_id": "day3"}).delete(prompt=False)
    assert cli("gc", *own.here).code == 0
    made = cli("backup", tmp_path / "backup", *own.here)
    assert made.code == 0 and f"{own.other}.Rating" in made.err
    (stored,) = (own.folder / "store" / "_schema").rglob("*.npy")
    stored.unlink()

    monkeypatch.setenv("BATJOINT_PASSWORD", get_mariadb().password)
    for place, server in (("embedded", []), ("server", ["--server", get_mariadb().url])):
        restored = cli("restore", tmp_path / "backup", tmp_path / place, *server)
        assert restored.code == 0, restored.err
        renamed = re.findall(r'dj.Schema\("(\w+)"\)', restored.err)
        assert bool(renamed) == (place == "server" and backend == "mariadb")
        (name,) = renamed or [own.other]
        try:
            bj.connect(tmp_path / place)
            Rating, tables = declare(name)[1], own_tables.declare_other_schema(name)
            row = (Rating * bj.Unit.proj(day_id="session_id")).fetch1()
            assert row["small"] == pytest.approx(ROW["small"], abs=0.01)
            for column in set(ROW) - {"small"}:
                assert np.array_equal(row[column], ROW[column]), column
            assert np.array_equal((tables["Frozen"] & {"copy_id": 1}).fetch1("spike_times"), spikes)
            Rating.insert1(key | {"unit_id": 2, "rater": "first"})
            assert (Rating & {"unit_id": 2}).fetch1("verdict", "price") == ("good", decimal.Decimal("1.5"))
            with pytest.raises(dj.errors.DuplicateError):
                Rating.insert1(key | {"unit_id": 3, "rater": "first", "moment": ROW["moment"]})
            with pytest.raises(bj.InputError, match=r"Rating \(2\)"):
                bj.Session().delete(prompt=False)
        finally:
            own_tables.drop_schemas(bj.schema.connection, name, bj.schema.database)
            bj.disconnect()
            stop(tmp_path / place)


def test_a_linked_backup_reports_damage_and_keeps_the_sound_copy(own, cli, tmp_path, backend):
    assert cli("backup", tmp_path / "monday", *own.here).code == 0
    missing, damaged = list(Lab.find(own.folder).store.rglob("position_m*.npy"))[:2]
    missing.unlink()
    damaged.write_bytes(damaged.read_bytes()[:-1] + b"\x01")
    made = cli("backup", tmp_path / "tuesday", "--link", tmp_path / "monday", *own.here)
    assert (
        made.code == 1
        and f"{missing.name} was missing" in made.err
        and f"{damaged.name} was damaged" in made.err
    )
    assert next((tmp_path / "tuesday").rglob(damaged.name)).samefile(
        next((tmp_path / "monday").rglob(damaged.name))
    )
