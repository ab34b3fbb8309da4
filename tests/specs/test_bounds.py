"""Every number that a spec can hold has bounds, and ingest refuses one beyond them with its file and line."""

import json
import re

import pytest
import yaml

import batjoint as bj
from batjoint.schemas.step import steps
from batjoint.specs.experiment import ExperimentSpec
from batjoint.specs.session import SessionSpec
from tests.support.bounds import numbers_of, with_value
from tests.support.days import write_experiment

STEPS = [step for step in steps() if step.is_built_in()]
# A tracker may write any number for a lost marker. The others name or count into what a file holds, and are
# checked against that file.
UNBOUNDED_KEYS = {"missing", "columns", "markers", "channels", "channel"}


@pytest.mark.parametrize("model", [*(step.Params for step in STEPS), SessionSpec, ExperimentSpec])
def test_every_number_has_two_bounds(model):
    exempt = UNBOUNDED_KEYS if model in (SessionSpec, ExperimentSpec) else set()
    loose = [n.place for n in numbers_of(model) if None in (n.low, n.high) and not exempt & set(n.place)]
    assert loose == []


def test_the_walk_reaches_into_tuples_and_nested_models():
    places = {number.place for number in numbers_of(ExperimentSpec)}
    assert ("arenas", 0, "sites", 0, "position_m", 2) in places
    assert ("session_defaults", "streams", 0, "sync", "train_intervals_s", 0) in places
    assert ("view_blur_pixels", 1) in {number.place for number in numbers_of(bj.PlaceModel.Params)}


@pytest.mark.parametrize("backend", ["postgresql"], indirect=True)
@pytest.mark.parametrize("step", STEPS, ids=lambda step: step.step_name())
def test_ingest_refuses_a_parameter_beyond_its_bounds_with_file_and_line(module_lab, tmp_path, step):
    spec = write_experiment(tmp_path)
    head = yaml.safe_dump(
        {key: v for key, v in yaml.safe_load(spec.read_text()).items() if key != "analyses"}
    )
    head += f"analyses:\n  main:\n    {step.step_name()}:\n"
    line = head.count("\n") + 1
    for number in numbers_of(step.Params):
        name = number.place[0]
        for value in number.beyond:
            spec.write_text(
                f"{head}      {name}: {json.dumps(with_value(step.Params, number, value)[name])}\n"
            )
            place = re.escape(f"experiment.yaml:{line}: analyses.main.{step.step_name()}.{name}")
            with pytest.raises(bj.InputError, match=rf"{place}.*expected (greater|less) than"):
                bj.ingest(spec)
    assert not bj.Experiment()
