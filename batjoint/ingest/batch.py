"""Bringing specs into the lab, each whole or not at all."""

import contextlib
import logging
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from batjoint.database.deletion import Plan, listing
from batjoint.database.graph import Name
from batjoint.database.registry import schema
from batjoint.errors import BatjointError, InputError
from batjoint.ingest import duplicate_days
from batjoint.ingest.changes import Change
from batjoint.ingest.days import Day
from batjoint.ingest.experiments import experiment_changes
from batjoint.ingest.release_changes import held_back
from batjoint.ingest.rival_specs import Claims, follow_spec_file
from batjoint.ingest.search import specs_under
from batjoint.schemas.jobs import forget_failures
from batjoint.schemas.sessions import Session
from batjoint.schemas.step import step_infos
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
    rows: dict[str, int] = field(default_factory=dict)  # the rows that go from every table, results included
    typed: dict[str, int] = field(
        default_factory=dict
    )  # among them, those that people entered in their own tables
    saved: Path | None = None  # the folder in which those were saved

    def note_losses(self, plan: Plan) -> None:
        def is_result(name: Name) -> bool:
            graph = plan.graph
            is_input = graph.is_built_in(name) and not graph.entries[name].is_step
            return graph.is_computed(name) and graph.master(name) == name and not is_input

        self.rows, self.results, self.typed, self.saved = (
            plan.counts(),
            plan.counts(is_result),
            plan.typed(),
            plan.saved,
        )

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
        is_done = self.state in ("new", "updated") and not self.is_dry_run
        others = {
            name: n for name, n in self.rows.items() if name not in self.results and name not in self.typed
        }
        for counts, before, after in (
            (self.results, "Depends on it", "Deleted, for populate to refill"),
            (others, "Other rows to replace or delete", "Other rows replaced or deleted"),
            (self.typed, "Rows that people entered would go too", f"Saved in {self.saved}, then deleted"),
        ):
            if counts:
                lines.append(f"  {after if is_done else before}: {listing(counts)}")
        if self.state == "changed":
            flags = "--update --delete-typed" if self.typed else "--update"
            saving = " It first saves those rows in the lab's deleted/ folder." * bool(self.typed)
            lines.append(f"  Nothing was changed. Run again with {flags} to apply this.{saving}")
        return "\n".join(lines)


def ingest(
    *paths: PathLike | Iterable[PathLike],
    update: bool = False,
    dry_run: bool = False,
    delete_typed: bool = False,
) -> list[Report]:
    """Store the session and experiment specs at these paths, searching folders for them.

    A spec that differs from the lab is applied only with `update`, which deletes the results that depend on
    the difference. If rows that people entered in the lab's own tables depend on it too, it also takes
    `delete_typed`, and those are first saved in the lab's `deleted/` folder. Every good spec is stored;
    then an `InputError` tells of any that failed or were left.
    """
    flat = [path for item in paths for path in ([item] if isinstance(item, str | os.PathLike) else item)]
    reports = list(ingest_each(flat, update, dry_run, delete_typed))
    if refused := [str(report) for report in reports if report.is_refused]:
        raise InputError("\n".join(refused))
    return reports


def ingest_each(
    paths: Iterable[PathLike], update: bool = False, dry_run: bool = False, delete_typed: bool = False
) -> Iterator[Report]:
    """One report per spec, as it is done. A bad spec does not stop the others."""
    if delete_typed and not update:
        raise InputError("--delete-typed is for --update.")
    specs: dict[Path, Path] = {}
    for written in paths:
        place = Path(os.path.abspath(os.path.expanduser(written)))
        try:
            for path in specs_under(place):
                specs.setdefault(path.resolve(), path)
        except InputError as error:
            yield Report(place, "failed", error=str(error))
    run = _Run(specs.values(), update, dry_run, delete_typed)
    yield from map(run.one, specs.values())


class _Run:
    def __init__(self, specs: Iterable[Path], update: bool, dry_run: bool, delete_typed: bool) -> None:
        self.update, self.dry_run, self.delete_typed = update, dry_run, delete_typed
        self._experiments: dict[Path, ExperimentFile] = {}
        self._claimed: dict[str, Path] = {}
        self._documents: dict[Path, Document] = {}
        for path in specs:
            with contextlib.suppress(InputError):  # told when its turn comes
                self._documents[path] = Document(path)
        self._claims = Claims(self._documents.values())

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
            file = load_experiment(Document(path), step_infos())
            self._claims.check(file.document)
            file, waiting = (file, []) if self.update else held_back(file)
            if waiting:
                logging.getLogger("batjoint").warning(
                    "%s does not state these, and its preset or defaults now differ from the lab: %s. The lab keeps "
                    "what it has. --update applies them, and deletes the results that depend on them.",
                    *(shown(path), "; ".join(waiting)),
                )
            self._experiments[path] = file
        return self._experiments[path]

    def _claim(self, name: str, document: Document, key: str) -> None:
        """A copied spec whose id was not edited must not replace the original."""
        first = self._claimed.setdefault(name, document.path)
        if first != document.path:
            raise document.error((key,), f"{shown(first)} is {name} too. Give each its own id.")

    def _ingest(self, path: Path) -> Report:
        document, day = self._documents.pop(path, None) or Document(path), None
        experiment = self._experiment(experiment_path(document) if is_session(document) else path)
        changes = experiment_changes(experiment)
        changes += follow_spec_file(experiment, changes)
        if is_session(document):
            file = load_session(document, experiment)
            name = f"{file.spec.subject}/{file.spec.session}"
            self._claim(name, document, "session")
            day = Day(file, any(c.text.startswith("analysis ") for c in changes), self.update)
            is_new = day.is_new
            if day.streams.changed_kinds:
                duplicate_days.check_new_day(
                    day.key, day.streams.sources.values(), document.where(("session",))
                )
        else:
            name = f"experiment {experiment.spec.experiment}"
            is_new = any(change.text == f"new {name}" for change in changes)
        # All of a new day is an addition; what it changes in its experiment may not be.
        judged = changes + (day.changes if day and not is_new else [])
        changes = changes + (day.changes if day else [])
        replaces = any(not change.is_addition for change in judged)
        texts = [change.text for change in judged if change.text and not (is_new and change.is_addition)]
        report = Report(path, "unchanged", name, texts, is_dry_run=self.dry_run)
        outdated = [query for change in judged for query in change.outdated]
        report.note_losses(Plan(outdated))
        if (replaces and not self.update) or self._lacks_leave(report):
            report.state = "changed"
            return report
        if is_new or texts:
            report.state = "new" if is_new else "updated"
        if day:
            day.streams.load()
        if changes and not self.dry_run:
            self._apply(changes, outdated, day, report)
        return report

    def _lacks_leave(self, report: Report) -> bool:
        return bool((report.results and not self.update) or (report.typed and not self.delete_typed))

    def _apply(self, changes: list[Change], outdated: list[Any], day: Day | None, report: Report) -> None:
        """Apply the changes in one transaction, after the jobs that are running on their sessions."""
        with schema.connection.atomic():
            sessions = [change.sessions for change in changes if change.sessions is not None]
            keys = (Session & [*sessions, *([day.key] if day else [])]).keys()
            (Session & keys).lock()
            plan = Plan(outdated)
            report.note_losses(plan)
            if self._lacks_leave(report):
                raise InputError("Rows were added meanwhile that this would delete. Run again to see which.")
            plan.carry_out()
            for change in changes:
                change.apply()
            if day:
                day.check_stored()
            if any(change.text for change in changes):
                forget_failures([*keys, *([day.key] if day else [])])
        report.saved = plan.saved
