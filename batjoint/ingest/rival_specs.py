"""Refusing two specs that claim one experiment, such as a spec and a forgotten copy of it."""

import contextlib
import json
import logging
from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from batjoint.database.registry import schema
from batjoint.errors import BatjointError, InputError
from batjoint.ingest.changes import Change
from batjoint.ingest.experiments import experiment_changes
from batjoint.ingest.release_changes import held_back
from batjoint.schemas.step import step_infos
from batjoint.schemas.subjects import Experiment
from batjoint.specs.document import Document, shown
from batjoint.specs.files import ExperimentFile, experiment_path, is_session, load_experiment


def _refusal(document: Document, other: Path) -> InputError:
    return document.error(
        ("experiment",),
        f"{shown(other)} is experiment {document.content['experiment']} too, and the two differ. Remove the one that "
        "is out of date, or end its name in .old; or give each its own id.",
    )


class Claims:
    """The experiment specs that one ingest meets, directly or through its days, by the experiment they claim."""

    def __init__(self, documents: Iterable[Document]) -> None:
        self._claims: dict[str, dict[Path, Document]] = defaultdict(dict)
        seen = set()
        for document in documents:
            with contextlib.suppress(InputError):  # each spec's own turn tells what is wrong with it
                path = experiment_path(document) if is_session(document) else document.path
                if path.resolve() not in seen:
                    seen.add(path.resolve())
                    spec = document if path == document.path else Document(path)
                    self._claims[str(spec.content.get("experiment"))][path.resolve()] = spec

    def check(self, document: Document) -> None:
        claims = self._claims[str(document.content["experiment"])]
        others = [other for path, other in claims.items() if path != document.path.resolve()]
        for other in others:
            if other.content != document.content:
                raise _refusal(document, other.path)
        if others and next(iter(claims)) == document.path.resolve():
            logging.getLogger("batjoint").warning(
                "%s and %s are copies of one experiment spec. Keep one: once they differ, both are refused.",
                *(shown(document.path), shown(others[0].path)),
            )


def follow_spec_file(file: ExperimentFile, changes: list[Change]) -> list[Change]:
    """Note which file the experiment comes from. Another may not change it while that one still describes the lab."""
    connection, experiment = schema.connection, Experiment & {"experiment_id": file.spec.experiment}
    column, here = (
        connection.quote(*Experiment.hidden_columns),
        list(connection.lab.reference(file.document.path)),
    )
    select = f"SELECT {column}{'::text' * connection.is_postgres} FROM {experiment.full_table_name}"
    (noted,) = connection.query(select + experiment.where_clause()).fetchone() or (None,)
    if noted and json.loads(noted) == here:
        return []
    if (
        noted
        and not all(c.is_addition for c in changes)
        and (rival := _still_stands(json.loads(noted), file))
    ):
        raise _refusal(file.document, rival)
    update = f"UPDATE {experiment.full_table_name} SET {column} = %s{experiment.where_clause()}"
    return [Change("", partial(connection.query, update, [json.dumps(here)]), is_addition=True)]


def _still_stands(reference: list[str], file: ExperimentFile) -> Path | None:
    with contextlib.suppress(BatjointError):
        path = schema.connection.lab.locate(*reference)
        other, _ = held_back(load_experiment(Document(path), step_infos()))
        is_rival = (
            other.spec.experiment == file.spec.experiment and other.document.content != file.document.content
        )
        if is_rival and all(change.is_addition for change in experiment_changes(other)):
            return path
    return None
