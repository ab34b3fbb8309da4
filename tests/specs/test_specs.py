import codecs
import datetime
import json

import jsonschema
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from batjoint import InputError
from batjoint.schemas.step import step_infos
from batjoint.specs import starters
from batjoint.specs.analyses import StepInfo, preset_names
from batjoint.specs.base import Params
from batjoint.specs.document import Document
from batjoint.specs.files import experiment_path, load_experiment, load_session

EXPERIMENT = """\
experiment: foraging
subjects:
  - {id: bat01, species: Rousettus aegyptiacus, sex: male, implants: [{id: np1, date: 2025-03-01}]}
analyses:
  main:
    second: {width_m: 0.50}
"""
SESSION = """\
experiment: experiment.yaml
subject: bat01
session: 2025-03-14
start: 2025-03-14T09:00:00
notes: Café
streams:
  - {kind: tracking, path: track.csv}
"""


class Width(Params):
    width_m: float = 1.0


STEPS = {
    "first": StepInfo(Width, frozenset(), ""),
    "second": StepInfo(Width, frozenset({"first"}), ""),
    "other": StepInfo(Width, frozenset(), ""),
}


def load(folder, experiment=EXPERIMENT, session=SESSION, steps=STEPS):
    for name, text in (("experiment", experiment), ("session", session)):
        (folder / f"{name}.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    document = Document(folder / "session.yaml")
    return load_session(document, load_experiment(Document(experiment_path(document)), steps))


@pytest.mark.parametrize(
    "name", ["Bat_01", "0042", "2025-03-14", "no", "true", "1.10", "1e3", "12", "1_000", "nan"]
)
def test_ids_stay_as_they_were_typed(tmp_path, name):
    day = load(
        tmp_path,
        EXPERIMENT.replace("bat01", name),
        SESSION.replace("bat01", name).replace("2025-03-14\n", name + "\n"),
    )
    assert day.key == {"subject_id": name, "session_id": name}


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("streams:", "straems:", r'session.yaml:6: unknown key "straems". Did you mean "streams"'),
        ("subject:", "Subject:", r'session.yaml:2: .*Did you mean "subject"'),
        ("path:", "pth:", r'session.yaml:7: streams\[1\]: unknown key "pth". Did you mean "path"'),
        ("tracking", "trackng", r'session.yaml:7: .*Did you mean "tracking"'),
        ("bat01", "Bat01", r'session.yaml:2: .*no subject "Bat01". Did you mean "bat01"'),
        ("notes: Café", "implant: np2", r'session.yaml:5: .*Did you mean "np1"'),
        ("notes: Café", "subject: bat01", r'session.yaml:5: "subject" appears twice'),
        ("session: 2025-03-14", "session: day one", r"session.yaml:3: .*cannot be an id"),
        ("session: 2025-03-14\n", "", r'the key "session" is missing'),
        ("  - {", "\t- {", r"session.yaml:7: .*spaces, not tabs"),
        ("2025-03-14T09:00:00", "03/04/2025", r"session.yaml:4: .*more than one way"),
        ("2025-03-14T09:00:00", "09:00", r"session.yaml:4: .*more than one way"),
        ("notes: Café", "epochs: [{id: a, start_s: 5, stop_s: 1}]", r"session.yaml:5: .*must come after"),
        ("notes: Café", "epochs: [{id: a, start_s: 0,5, stop_s: 1}]", r"decimals with a point"),
        (
            "notes: Café",
            "epochs: [{id: a, start_s: 0, stop_s: 1}, {id: A, start_s: 0, stop_s: 1}]",
            "only by case",
        ),
        (
            "notes: Café",
            "objects: [{id: p, position_m: [0, 0, 0]}, {id: p, position_m: [1, 0, 0]}]",
            "two places",
        ),
        ("experiment.yaml", "foraging", r"session.yaml:1: there is no file"),
        ("notes: Café", "notes: " + "[" * 50, "nested more than"),
        ("notes: Café", "notes: &a [*a]", "alias"),
    ],
)
def test_a_bad_session_spec_names_the_line_and_the_remedy(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, session=SESSION.replace(old, new))


@pytest.mark.parametrize(
    "new, message",
    [
        ("secnd: {}", r'experiment.yaml:6: .*Did you mean "second"'),
        ("second: {width: 2}", r'experiment.yaml:6: analyses.main.second: .*Did you mean "width_m"'),
        ("second: {width_m: wide}", r"experiment.yaml:6: .*valid number"),
        ("preset: forli-2024", r'experiment.yaml:6: .*Did you mean "forli-2025"'),
        ("second: {}\n    first: false", "second needs first"),
        ("first: false", "has no step"),
    ],
)
def test_a_bad_analysis_names_the_line_and_the_remedy(tmp_path, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, EXPERIMENT.replace("second: {width_m: 0.50}", new))


def test_a_named_step_brings_what_it_needs_and_a_dropped_one_takes_its_users(tmp_path):
    assert load(tmp_path).experiment.analyses["main"].steps == {
        "first": {"width_m": 1.0},
        "second": {"width_m": 0.5},
    }
    (tmp_path / "ours.yaml").write_text("second: {}\nother: {width_m: 3}")
    text = EXPERIMENT.replace("second: {width_m: 0.50}", "{preset: ours.yaml, first: no}")
    assert load(tmp_path, text).experiment.analyses["main"].steps == {"other": {"width_m": 3.0}}


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + SESSION.encode(),
        SESSION.encode("utf-16"),
        SESSION.encode("utf-16-be"),
        SESSION.encode("cp1252"),
        SESSION.replace("\n", "\r\n\r\n").encode(),
        ("# My day\n---\n" + SESSION + "epochs:\n").encode(),
        *(
            SESSION.replace("2025-03-14T09:00:00", spelling).encode()
            for spelling in (
                "14.03.2025 09:00",
                "3/14/2025 9:00 AM",
                "14-Mar-2025 09:00:00",
                "20250314_090000",
            )
        ),
    ],
)
def test_a_spec_as_editors_save_it_reads_the_same(tmp_path, data):
    clean = load(tmp_path).spec
    assert load(tmp_path, session=data).spec == clean and clean.start == datetime.datetime(2025, 3, 14, 9)


def test_a_day_takes_the_defaults_that_it_does_not_replace(tmp_path):
    defaults = """\
session_defaults:
  implant: np1
  air_temperature_c: 22
  streams: [{kind: tracking, path: "*.c3d"}, {kind: units, path: "kilosort*", group: p1}]
"""
    day = load(tmp_path, EXPERIMENT + defaults, SESSION + "implant: null\n")
    assert [entry.spec.path for entry in day.streams] == [("kilosort*",), ("track.csv",)]
    assert (day.spec.implant, day.spec.air_temperature_c) == (None, 22)
    assert day.streams[0].where.endswith("experiment.yaml:10")


def test_a_mangled_spec_is_read_or_refused_cleanly(tmp_path):
    @given(st.integers(0, len(SESSION)), st.integers(0, 9), st.text(":-[]{}&*!|>'\"#, \n0a\0", max_size=5))
    def check(at, cut, text):
        try:
            assert load(tmp_path, session=SESSION[:at] + text + SESSION[at + cut :]).spec.subject == "bat01"
        except InputError as error:
            assert "session.yaml:" in str(error)

    check()


@pytest.mark.parametrize("preset", preset_names())
def test_every_preset_resolves(tmp_path, preset):
    text = EXPERIMENT.replace("second: {width_m: 0.50}", f"preset: {preset}")
    assert "ensemble" in load(tmp_path, text, steps=step_infos()).experiment.analyses["main"].steps


def test_the_starting_specs_are_valid_as_written_and_with_their_examples_switched_on(tmp_path):
    paths = [
        starters.write_experiment(tmp_path, step_infos()),
        starters.write_session(tmp_path / "0314", step_infos()),
    ]
    for is_switched_on in (False, True):
        for path in paths:
            lines = path.read_text().splitlines()
            if is_switched_on:
                lines = [
                    line
                    if line.endswith((".", ".json"))
                    else line.replace("# ", "", line.lstrip()[:1] == "#")
                    for line in lines
                ]
            path.write_text("\n".join(lines))
            schema = json.loads((tmp_path / f"{path.stem}.schema.json").read_text())
            jsonschema.validate(json.loads(json.dumps(yaml.safe_load(path.read_text()), default=str)), schema)
        day = load_session(Document(paths[1]), load_experiment(Document(paths[0]), step_infos()))
        assert day.spec.session == "0314" and len(day.spec.epochs) == 2 * is_switched_on
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"experiment": "x", "session": "a", "straems": []}, schema)
    with pytest.raises(InputError, match="exists"):
        starters.write_experiment(tmp_path, step_infos())
