"""Commented specs to start from."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

from batjoint.errors import InputError
from batjoint.specs.analyses import StepInfo
from batjoint.specs.base import as_id
from batjoint.specs.document import Document, shown
from batjoint.specs.files import load_experiment
from batjoint.specs.json_schema import experiment_schema, session_schema

_TEMPLATES = Path(__file__).parent / "templates"


def _write(path: Path, text: str) -> Path:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"Cannot write {shown(path)}: {error.strerror}. Name another place.") from None
    return path


def _file_in(place: Path, name: str) -> Path:
    return Path(os.path.abspath(place if place.suffix in (".yaml", ".yml") else place / name))


def write_experiment(place: Path, steps: Mapping[str, StepInfo]) -> Path:
    """Write an experiment spec, with the JSON Schemas of both kinds of spec beside it. Never overwrites a spec."""
    path = _write(
        _file_in(place, "experiment.yaml"), (_TEMPLATES / "experiment.yaml").read_text(encoding="utf-8")
    )
    for kind, content in (("experiment", experiment_schema(steps)), ("session", session_schema())):
        (path.parent / f"{kind}.schema.json").write_text(json.dumps(content, indent=1), encoding="utf-8")
    return path


def write_session(place: Path, steps: Mapping[str, StepInfo]) -> Path:
    """Write a session spec that names the nearest `experiment.yaml` above it, and its first subject."""
    path = _file_in(place, "session.yaml")
    found = next((up / "experiment.yaml" for up in path.parents if (up / "experiment.yaml").is_file()), None)
    experiment = Path(os.path.relpath(found, path.parent)).as_posix() if found else "../experiment.yaml"
    text = (_TEMPLATES / "session.yaml").read_text(encoding="utf-8")
    return _write(
        path,
        text.format(
            experiment=experiment,
            folder=experiment.removesuffix("experiment.yaml"),
            subject=load_experiment(Document(found), steps).spec.subjects[0].id if found else "bat01",
            session=as_id(path.parent.name),
        ),
    )
