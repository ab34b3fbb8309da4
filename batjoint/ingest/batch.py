"""Bringing specs into the lab, each whole or not at all."""

import logging
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from batjoint.database.deletion import Plan
from batjoint.database.registry import schema
from batjoint.errors import BatjointError, InputError
from batjoint.ingest.changes import Change
from batjoint.ingest.days import Day
from batjoint.ingest.experiments import experiment_changes
from batjoint.ingest.search import specs_under
from batjoint.schemas.jobs import forget_failures
from batjoint.schemas.sessions import Session
from batjoint.schemas.step import step_infos, steps
from batjoint.specs.document import Document, shown
from batjoint.specs.files import ExperimentFile, experiment_path, is_session, load_experiment, load_session

PathLike = str | os.PathLike[str]


@dataclass
class Report:
    """What happened to one spec. `changed` means that it differs from the lab, and was left for `update`."""

    path: Path
    state: Literal["new", "unchanged", "updated", "changed", "failed"]
    name: str = ""
    changes: list[str] = field(default_factory=list)
    results: dict[str, int] = field(default_factory=dict)  # rows of each step that depend on the changes
    error: str = ""
    is_dry_run: bool = False

    @property
    def is_refused(self) -> bool:
        return self.state == "failed" or (self.state == "changed" and not self.is_dry_run)

    def __str__(self) -> str:
        if self.state == "failed":
            return f"{self.error}\nNothing of {shown(self.path)} was stored."
        lines = [
            f"{self.name}: {self.state}{' (dry run)' * self.is_dry_run}",
            *(f"  {text}" for text in self.changes),
        ]
        if self.results:
            verb = (
                "Deleted, for populate to refill"
                if self.state == "updated" and not self.is_dry_run
                else "Depends on it"
            )
            lines.append(
                f"  {verb}: " + ", ".join(f"{name} ({count})" for name, count in self.results.items())
            )
        if self.state == "changed":
            lines.append("  Nothing was changed. Run again with --update to apply this.")
        return "\n".join(lines)


def ingest(
    *paths: PathLike | Iterable[PathLike], update: bool = False, dry_run: bool = False
) -> list[Report]:
    """Store the session and experiment specs at these paths, searching folders for them.

    A spec that differs from the lab is applied only with `update`, which deletes the results that depend on
    the difference. Every good spec is stored; then an `InputError` tells of any that failed or were left.
    """
    flat = [path for item in paths for path in ([item] if isinstance(item, str | os.PathLike) else item)]
    reports = list(ingest_each(flat, update, dry_run))
    if refused := [str(report) for report in reports if report.is_refused]:
        raise InputError("\n".join(refused))
    return reports


def ingest_each(paths: Iterable[PathLike], update: bool = False, dry_run: bool = False) -> Iterator[Report]:
    """One report per spec, as it is done. A bad spec does not stop the others."""
    run = _Run(update, dry_run)
    seen = set()
    for written in paths:
        place = Path(os.path.abspath(os.path.expanduser(written)))
        try:
            specs = specs_under(place)
        except InputError as error:
            yield Report(place, "failed", error=str(error))
            continue
        for path in specs:
            if path.resolve() not in seen:
                seen.add(path.resolve())
                yield run.one(path)


class _Run:
    def __init__(self, update: bool, dry_run: bool) -> None:
        self.update, self.dry_run = update, dry_run
        self._experiments: dict[Path, ExperimentFile] = {}
        self._claimed: dict[str, Path] = {}

    def one(self, path: Path) -> Report:
        try:
            with schema.connection.lock("ingest"):
                return self._ingest(path)
        except BatjointError as error:
            return Report(path, "failed", error=str(error))
        except Exception as error:
            logging.getLogger("batjoint").debug("Ingest failed", exc_info=True)
            return Report(path, "failed", error=f"{shown(path)}: {type(error).__name__}: {error}")

    def _experiment(self, path: Path) -> ExperimentFile:
        if path not in self._experiments:
            self._experiments[path] = load_experiment(Document(path), step_infos())
        return self._experiments[path]

    def _claim(self, name: str, document: Document, key: str) -> None:
        """A copied spec whose id was not edited must not replace the original."""
        first = self._claimed.setdefault(name, document.path)
        if first != document.path:
            raise document.error((key,), f"{shown(first)} is {name} too. Give each its own id.")

    def _ingest(self, path: Path) -> Report:
        document, day = Document(path), None
        experiment = self._experiment(experiment_path(document) if is_session(document) else path)
        changes = experiment_changes(experiment)
        if is_session(document):
            file = load_session(document, experiment)
            name = f"{file.spec.subject}/{file.spec.session}"
            self._claim(name, document, "session")
            day = Day(file, analyses_are_handled=any(c.text.startswith("analysis ") for c in changes))
            is_new = day.is_new
        else:
            name = f"experiment {experiment.spec.experiment}"
            is_new = any(change.text == f"new {name}" for change in changes)
        # All of a new day is an addition; what it changes in its experiment may not be.
        judged = changes + (day.changes if day and not is_new else [])
        changes = changes + (day.changes if day else [])
        replaces = any(not change.is_addition for change in judged)
        texts = [change.text for change in judged if change.text and not (is_new and change.is_addition)]
        results = _results(Plan(query for change in judged for query in change.outdated))
        report = Report(path, "unchanged", name, texts, results, is_dry_run=self.dry_run)
        if (replaces or results) and not self.update:
            report.state = "changed"
            return report
        if is_new or texts:
            report.state = "new" if is_new else "updated"
        if day:
            day.streams.load()
        if changes and not self.dry_run:
            report.results = _apply(changes, day, may_delete_results=self.update)
        return report


def _results(plan: Plan) -> dict[str, int]:
    return {step.label: len(plan.keys[step]) for step in steps() if step in plan.keys}


def _apply(changes: list[Change], day: Day | None, may_delete_results: bool) -> dict[str, int]:
    """Apply the changes in one transaction, after the jobs that are running on their sessions."""
    with schema.connection.atomic():
        sessions = [change.sessions for change in changes if change.sessions is not None]
        keys = (Session & [*sessions, *([day.key] if day else [])]).keys()
        (Session & keys).lock()
        plan = Plan(query for change in changes for query in change.outdated)
        if _results(plan) and not may_delete_results:
            raise InputError(
                "Results were computed meanwhile that this would delete. Run again with --update."
            )
        plan.carry_out()
        for change in changes:
            change.apply()
        if day:
            day.check_stored()
        if any(change.text for change in changes):
            forget_failures([*keys, *([day.key] if day else [])])
    return _results(plan)
