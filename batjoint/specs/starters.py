"""Commented specs to start from."""

import json
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from batjoint.errors import InputError
from batjoint.specs.analyses import StepInfo
from batjoint.specs.base import as_id
from batjoint.specs.document import BLANK, Document, shown
from batjoint.specs.experiment import ExperimentSpec
from batjoint.specs.files import load_experiment
from batjoint.specs.json_schema import experiment_schema, session_schema

_UNNAMED = "unnamed"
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
    """Write an experiment spec, with the JSON Schemas of both kinds of spec beside it. Never overwrites a file."""
    text = (_TEMPLATES / "experiment.yaml").read_text(encoding="utf-8")
    return _with_schemas(_write(_file_in(place, "experiment.yaml"), text), steps)


def _with_schemas(path: Path, steps: Mapping[str, StepInfo]) -> Path:
    for kind, content in (("experiment", experiment_schema(steps)), ("session", session_schema())):
        if not (file := path.parent / f"{kind}.schema.json").exists():
            _write(file, json.dumps(content, indent=1))
    return path


def _experiment_above(path: Path) -> Path | None:
    return next((up / "experiment.yaml" for up in path.parents if (up / "experiment.yaml").is_file()), None)


def _session_text(path: Path, experiment: Path | None, subject: str, session: str) -> str:
    relative = (
        Path(os.path.relpath(experiment, path.parent)).as_posix() if experiment else "../experiment.yaml"
    )
    return (
        (_TEMPLATES / "session.yaml")
        .read_text(encoding="utf-8")
        .format(
            experiment=relative,
            folder=relative.removesuffix("experiment.yaml"),
            subject=subject,
            session=session,
        )
    )


def write_session(place: Path, steps: Mapping[str, StepInfo]) -> Path:
    """Write a session spec that names the nearest `experiment.yaml` above it, and its first subject."""
    path = _file_in(place, "session.yaml")
    found = _experiment_above(path)
    subject = load_experiment(Document(found), steps).spec.subjects[0].id if found else "bat01"
    return _write(path, _session_text(path, found, subject, as_id(path.parent.name)))


@dataclass(frozen=True)
class DayFolder:
    """What the files of a day tell of it."""

    streams: str  # the lines under `streams:`
    names: tuple[str, ...] = ()  # of its files
    subject: str | None = None
    species: str | None = None
    sex: str | None = None
    session: str | None = None
    start: str | None = None
    remarks: tuple[str, ...] = ()  # on what was found and is not among the streams


def write_day(
    folder: Path, steps: Mapping[str, StepInfo], look: Callable[[Path, Sequence[str]], DayFolder | None]
) -> list[str]:
    """Write the session spec of the recordings in a folder, and an experiment spec if none lies above it.

    `look` is given the folder and the path patterns that the experiment's defaults read already. Returns what
    to tell the user.
    """
    path = _file_in(folder, "session.yaml")
    if path.exists():
        raise InputError(f"Cannot write {shown(path)}: File exists. Name another place.")
    found = _experiment_above(path)
    spec = load_experiment(Document(found), steps).spec if found else None
    patterns = [own for stream in spec.session_defaults.streams for own in stream.path] if spec else []
    day = look(path.parent, patterns) if folder.is_dir() else None
    if day is None:
        return [
            f"Wrote {write_session(folder, steps)}. Edit it, then check it with `batjoint ingest --dry-run`."
        ]
    said = []
    subject = _subject(path.parent, day, spec)
    if found is None:
        found = _write_experiment_of(path.parent, day, subject or _UNNAMED, steps)
        said.append(
            f"Wrote {found}." + f" No file names the subject, so it is called {_UNNAMED}." * (not subject)
        )
    text = _session_text(
        path, found, subject or (BLANK if spec else _UNNAMED), day.session or as_id(path.parent.name)
    )
    text = re.sub(r"(?m)^streams:\n(  .*\n)+", lambda _: f"streams:\n{day.streams}", text)
    if day.start:
        text = re.sub(r"(?m)^# start: .*", f"start: {day.start}", text)
    _write(path, text)
    has_blank = any(BLANK in line.partition("#")[0] for line in text.split("\n"))
    advice = f"Replace each {BLANK}" if has_blank else "Read it"
    return [*said, *day.remarks, f"Wrote {path}. {advice}, then check it with `batjoint ingest --dry-run`."]


def _subject(folder: Path, day: DayFolder, spec: ExperimentSpec | None) -> str | None:
    """The one that the files name; or else the one in the name of a file or a folder; or else the only one."""
    places = [*reversed(folder.parts), " ".join(day.names)]
    if spec is None:
        named = (
            re.search(r"(?i)(?<![a-z])(?:sub-([a-z0-9]+)|((?:bat|rat|mouse)[-_]?\d+))", own)
            for own in places[:3] + places[-1:]
        )
        return day.subject or next((match[1] or match[2] for match in named if match), None)
    known = [subject.id for subject in spec.subjects]
    if day.subject:
        alike = [own for own in known if re.fullmatch(rf"(?i)\D*{re.escape(day.subject)}", own)]
        return alike[0] if len(alike) == 1 else day.subject
    for place in places:
        inside = [own for own in known if re.search(rf"(?i)(?<![a-z0-9]){re.escape(own)}(?![a-z0-9])", place)]
        if len(inside) == 1:
            return inside[0]
    return spec.session_defaults.subject or (known[0] if len(known) == 1 else None)


def _write_experiment_of(folder: Path, day: DayFolder, subject: str, steps: Mapping[str, StepInfo]) -> Path:
    species = f"species: {json.dumps(day.species)}" if day.species else "# species: Rousettus aegyptiacus"
    lines = [f"  - id: {subject}", f"    {species}", *[f"    sex: {day.sex}"] * (day.sex in ("M", "F"))]
    text = (
        (_TEMPLATES / "experiment.yaml")
        .read_text(encoding="utf-8")
        .replace("my-experiment", as_id(folder.name))
    )
    text = re.sub(r"(?m)^subjects:\n(  .*\n)+", lambda _: "\n".join(["subjects:", *lines, ""]), text)
    return _with_schemas(_write(folder / "experiment.yaml", text), steps)
