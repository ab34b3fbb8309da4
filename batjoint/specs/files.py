"""Reading spec files, and checking what a single key cannot: references, repeats and defaults."""

import itertools
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from batjoint.errors import did_you_mean
from batjoint.specs.analyses import AnalysisPlan, StepInfo, resolve
from batjoint.specs.document import Document, shown
from batjoint.specs.experiment import ExperimentSpec
from batjoint.specs.problems import Place
from batjoint.specs.session import SessionDefaults, SessionSpec
from batjoint.specs.streams import StreamSpec


@dataclass(frozen=True)
class ExperimentFile:
    document: Document
    spec: ExperimentSpec
    analyses: dict[str, AnalysisPlan]


@dataclass(frozen=True)
class StreamEntry:
    spec: StreamSpec
    where: str  # file:line, for messages


@dataclass(frozen=True)
class SessionFile:
    """A day with its experiment's defaults filled in."""

    document: Document
    experiment: ExperimentFile
    spec: SessionSpec
    streams: tuple[StreamEntry, ...]

    @property
    def folder(self) -> Path:
        return self.document.path.parent

    @property
    def key(self) -> dict[str, Any]:
        return {"subject_id": self.spec.subject, "session_id": self.spec.session}


def is_session(document: Document) -> bool:
    names_a_file = str(document.content.get("experiment")).lower().endswith((".yaml", ".yml"))
    return (
        names_a_file
        or bool({"session", "subject", "streams"} & set(document.content))
        and "subjects" not in document.content
    )


def _ids(place: Place, items: Sequence[Any]) -> list[tuple[Place, str]]:
    return [((*place, index), item.id) for index, item in enumerate(items)]


def load_experiment(document: Document, steps: Mapping[str, StepInfo]) -> ExperimentFile:
    spec = document.validate(ExperimentSpec, _without_blanks(document.content))
    document.require_distinct(_ids(("subjects",), spec.subjects), "subject")
    document.require_distinct(_ids(("arenas",), spec.arenas), "arena")
    document.require_distinct(((("analyses", name), name) for name in spec.analyses), "analysis")
    for index, subject in enumerate(spec.subjects):
        document.require_distinct(_ids(("subjects", index, "implants"), subject.implants), "implant")
    for index, arena in enumerate(spec.arenas):
        document.require_distinct(_ids(("arenas", index, "sites"), arena.sites), "site")
    _check_lists(document, ("session_defaults",), spec.session_defaults)
    return ExperimentFile(document, spec, {name: resolve(document, name, steps) for name in spec.analyses})


def _without_blanks(content: dict[str, Any]) -> dict[str, Any]:
    """A heading with everything under it commented out is as good as none. A blank implant is a statement."""
    return {key: value for key, value in content.items() if value is not None or key == "implant"}


def _check_lists(document: Document, within: Place, spec: SessionDefaults) -> None:
    document.require_distinct(_ids((*within, "epochs"), spec.epochs), "epoch")
    spellings = {name: place for place, name in _ids((*within, "objects"), spec.objects)}
    document.require_distinct(((place, name) for name, place in spellings.items()), "object")
    order = sorted(enumerate(spec.objects), key=lambda item: (item[1].id, _or(item[1].start_s, -math.inf)))
    for (_, one), (index, other) in itertools.pairwise(order):
        if one.id == other.id and _or(other.start_s, -math.inf) < _or(one.stop_s, math.inf):
            raise document.error(
                (*within, "objects", index),
                f'the object "{one.id}" is in two places at once. Give each place its own start_s and stop_s.',
            )


def _or(value: float | None, otherwise: float) -> float:
    return otherwise if value is None else value


def experiment_path(document: Document) -> Path:
    """The experiment spec that a session spec names."""
    written = document.validate(SessionSpec, _without_blanks(document.content)).experiment
    path = Path(os.path.normpath(document.path.parent / written.replace("\\", "/")))
    if not path.is_file():
        raise document.error(
            ("experiment",),
            f"there is no file {shown(path)}. Give the experiment spec's path from this file, "
            "as in experiment: ../experiment.yaml.",
        )
    return path


def load_session(document: Document, experiment: ExperimentFile) -> SessionFile:
    own = document.validate(SessionSpec, _without_blanks(document.content))
    _check_lists(document, (), own)
    defaults = experiment.spec.session_defaults
    spec = own.model_copy(
        update={k: getattr(defaults, k) for k in defaults.model_fields_set - own.model_fields_set}
    )
    if spec.arena is None and len(experiment.spec.arenas) == 1:
        spec = spec.model_copy(update={"arena": experiment.spec.arenas[0].id})

    def require(key: str, among: Sequence[Any], owner: str) -> Any:
        name, known = getattr(spec, key), {item.id: item for item in among}
        if name not in known:
            problem = f'the key "{key}" is missing.' if name is None else f'{owner} has no {key} "{name}".'
            hint = did_you_mean(name or "", known) or " Add it to the experiment spec."
            raise document.error((key,), problem + hint)
        return known[name]

    subject = require("subject", experiment.spec.subjects, shown(experiment.document.path))
    if spec.implant is not None:
        require("implant", subject.implants, f"the subject {subject.id}")
    if spec.arena is not None or experiment.spec.arenas:
        require("arena", experiment.spec.arenas, shown(experiment.document.path))

    inherited = [
        StreamEntry(stream, experiment.document.where(("session_defaults", "streams", index)))
        for index, stream in enumerate(defaults.streams)
        if not any(_replaces(mine, stream) for mine in own.streams)
    ]
    written = [
        StreamEntry(stream, document.where(("streams", index))) for index, stream in enumerate(own.streams)
    ]
    return SessionFile(document, experiment, spec, (*inherited, *written))


def _replaces(own: StreamSpec, default: StreamSpec) -> bool:
    return own.id == default.id if own.id else (own.kind, own.group) == (default.kind, default.group)
