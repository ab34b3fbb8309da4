"""Whatever a release made public is still there, and still takes what it took."""

import copy
import shutil

import pytest

from tests.promises.comparing import broken_promises, lost_values
from tests.promises.releases import RELEASES, ROOT, TODAY, Code


@pytest.fixture(scope="module")
def empty_lab(labs):
    for lab in labs.lend("postgresql"):
        yield lab.folder


def test_nothing_public_is_gone_or_changed(release, empty_lab, tmp_path):
    now = TODAY.interface(empty_lab, release.folder / "public.json", tmp_path)
    assert set(now) == set(release.public) - {"routes"}  # those are tried on the restored backup
    broken = broken_promises(release.public, now)
    assert not broken, "\n".join(broken)


def test_a_package_that_lacks_a_name_and_a_preset_is_caught(empty_lab, tmp_path):
    first, package = RELEASES[0], tmp_path / "code/batjoint"
    shutil.copytree(ROOT / "batjoint", package)
    (package / "specs/presets/eliav-2018.yaml").unlink()
    with (package / "__init__.py").open("a", encoding="utf-8") as source:
        source.write("\nimport batjoint\ndel batjoint.Intervals.padded\n")
    now = Code(package.parent).interface(empty_lab, first.folder / "public.json", tmp_path)
    assert {
        "python: bj.Intervals.padded is gone",
        "specs: experiment.analyses.*.preset no longer takes eliav-2018",
    } <= set(broken_promises(first.public, now))


def faults_after(section, name, edit):
    recorded = RELEASES[0].public
    now = copy.deepcopy(recorded)
    edit(now[section][name]) if edit else now[section].pop(name)
    return [fault.removeprefix(f"{section}: {name} ") for fault in broken_promises(recorded, now)]


def argument(place, field, value):
    return lambda facts: facts["arguments"][place].__setitem__(field, value)


def appended(field, item):
    return lambda facts: facts[field].append(item)


@pytest.mark.parametrize(
    ("section", "name", "edit", "fault"),
    [
        ("python", "bj.tidy", None, "is gone"),
        ("python", "bj.provenance().steps", None, "is gone"),
        ("python", "bj.init", argument(0, 0, "path"), "has lost the argument folder"),
        ("python", "bj.init", argument(1, 1, "keyword_only"), "has moved the argument server"),
        ("python", "bj.init", argument(1, 2, None), "now requires server"),
        ("python", "bj.init", argument(1, 2, "'x'"), "has changed the default of server"),
        ("python", "bj.init", appended("arguments", ["owner", "keyword_only", None]), "now requires owner"),
        ("python", "bj.init", appended("arguments", ["owner", "keyword_only", "None"]), None),
        ("tables", "Flight.Event:length_m", None, "is gone"),
        ("tables", "Flight.Event:length_m", lambda facts: facts.update(type="int32"), "has changed its type"),
        ("tables", "Session:notes", lambda facts: facts.update(type="varchar(8000)"), None),
        ("tables", "Session", appended("key", "room_id"), "has changed in key"),
        ("specs", "experiment.analyses.*.flight.min_speed_mps", None, "is gone"),
        ("specs", "session", appended("required", "start"), "now requires start"),
        ("settings", "batjoint.toml.slurm.partition", None, "is gone"),
        ("commands", "batjoint ingest --update", None, "is gone"),
        (
            "commands",
            "batjoint query --format",
            lambda facts: facts["choices"].remove("csv"),
            "no longer takes csv",
        ),
        ("variables", "BATJOINT_LAB", None, "is gone"),
    ],
)
def test_each_kind_of_break_is_caught_and_an_addition_is_not(section, name, edit, fault):
    faults = faults_after(section, name, edit)
    assert faults[0].startswith(fault) if fault else faults == []


@pytest.mark.parametrize(
    ("columns", "rows", "lost"),
    [
        (["id", "new", "size"], [[2, 0, None], [1, 0, 1.0]], []),
        (["id", "size"], [[1, 1], [2, None]], ["Box 1: size was 1.0, and is 1"]),
        (["id", "size"], [[1, 1.0]], ["Box has lost the row 2"]),
        (["id", "size"], [[1, 1.0], [2, None], [3, 1.0]], ["Box has gained the row 3"]),
        (["id"], [[1], [2]], ["Box has lost size"]),
    ],
)
def test_each_kind_of_lost_value_is_caught_and_a_new_column_is_not(columns, rows, lost):
    box = {"key": ["id"], "columns": ["id", "size"], "is_lookup": False, "rows": [[1, 1.0], [2, None]]}
    assert lost_values({"Box": box}, {"Box": box | {"columns": columns, "rows": rows}}) == lost
