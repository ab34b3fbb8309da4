"""One recording has one name, and one experiment has one spec."""

import shutil

import datajoint as dj
import pytest

import batjoint as bj
from tests.support.days import write_experiment
from tests.support.faults import contents

ANALYSES = {"main": {"flight": {}}}


def test_a_renamed_day_keeps_its_results_its_typed_rows_and_its_random_numbers(own, cli):
    pair = {"subject_id": "bat01", "group_id": "probe1", "unit_a": 1, "unit_b": 1}
    own.SameCell.insert(
        pair | {"session_a": a, "session_b": b} for a, b in (("day1", "day2"), ("day2", "day2"))
    )
    before = contents(["Rate"])["Rate"][1]
    renamed = cli("rename", "bat01/day2", "2025-03-14", *own.here)
    assert renamed.code == 0 and "bat01/2025-03-14:  seeded_as: bat01/day2" in renamed.err
    assert {(k["session_a"], k["session_b"]) for k in own.SameCell.keys()} == {
        ("day1", "2025-03-14"),
        ("2025-03-14",) * 2,
    }
    assert set(bj.status()["state"]) == {"done"} and cli("check", *own.here).code == 0
    with pytest.raises(bj.InputError, match="bat01/day2 was renamed to bat01/2025-03-14"):
        bj.ingest(own.data / "day2")
    spec = own.data / "day2" / "session.yaml"
    spec.write_text(spec.read_text().replace("session: day2", "session: 2025-03-14"))
    assert bj.ingest(spec)[0].state == "unchanged"
    bj.Flight().delete(prompt=False)
    bj.populate(display_progress=False)
    assert contents(["Rate"])["Rate"][0] == before | {"session_id": "2025-03-14"}

    assert bj.rename("bat01", "Bat01")["Bat01/2025-03-14"] == "bat01/day2"
    assert {row["subject_id"] for rows in contents().values() for row in rows if "subject_id" in row} == {
        "Bat01"
    }
    assert set(own.SameCell.to_arrays("subject_id")) == {"Bat01"}


def test_a_recording_under_a_second_name_is_noticed_and_the_advice_mends_it(own, cli):
    spec = own.data / "day1" / "session.yaml"
    spec.write_text(spec.read_text().replace("session: day1", "session: first"))
    advice = cli("ingest", own.data, *own.here).err
    assert "these files are bat01/day1 already" in advice and advice.count("warning") == 1
    for command in ("status", "check"):
        assert "bat01/day1 and bat01/first hold the same recording" in cli(command, *own.here).err
    _, *words = advice.split("`")[1].split()
    assert "Add --replace" in cli(*words[:-1], *own.here).err and cli(*words, *own.here).code == 0
    assert len(bj.Unit) == 9 and len(bj.Flight & {"session_id": "first"}) == 1
    assert "warning" not in cli("status", *own.here).err


def test_a_rename_that_cannot_be_right_changes_nothing(own, cli):
    write_experiment(own.data, ANALYSES, subjects=[{"id": "bat01"}, {"id": "bat02"}])
    bj.ingest(own.data / "experiment.yaml")
    bj.Session.insert1({"subject_id": "bat02", "session_id": "day1", "experiment_id": "tiny"})

    @dj.Schema(own.other, context={"bj": bj})
    class Pair(dj.Manual):
        definition = "-> bj.Session.proj(one='subject_id')\n-> bj.Session.proj(other='subject_id')"

    Pair.insert1({"one": "bat01", "other": "bat02", "session_id": "day1"})
    before = contents()
    for old, new, cause in [
        ("bat01/day2", "bat01/day3", "another recording"),
        ("bat01/day2", "DAY3", "only by case"),
        ("bat01/dya2", "x", 'Did you mean "bat01/day2"'),
        ("bat01/day2", "two words", "cannot be an id"),
        ("bat01/day2", "bat02/day2", "another subject"),
        ("bat01/day1", "first", "for another at once"),
    ]:
        refused = cli("rename", old, new, "--replace", *own.here)
        assert refused.code == 2 and cause in refused.err
    assert contents() == before


def test_two_specs_that_claim_one_experiment_are_refused_together_or_apart(own, cli):
    old = write_experiment(own.data / "old", {"main": {"flight": {"min_speed_mps": 0.9}}})
    before = contents()
    for path in (own.data, old):
        refused = cli("ingest", path, "--update", *own.here)
        assert refused.code == 2 and "is experiment tiny too" in refused.err and contents() == before
    shutil.copy(own.data / "experiment.yaml", old)
    assert "copies of one experiment spec" in cli("ingest", own.data, *own.here).err
    write_experiment(own.data / "old", {"main": {"flight": {"min_speed_mps": 0.9}}})
    (own.data / "experiment.yaml").rename(own.data / "experiment.yaml.old")
    assert cli("ingest", old, "--update", *own.here).code == 0 and len(bj.Flight) == 0
