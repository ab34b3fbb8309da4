"""Where each job stands."""

import functools
from collections.abc import Iterator
from typing import Any

import pandas as pd

from batjoint.database.registry import schema
from batjoint.populate import staleness
from batjoint.populate.job_graph import Job, Scope, Survey, Values, fetch_keys
from batjoint.schemas.jobs import master_of
from batjoint.schemas.sessions import Analysis, Session
from batjoint.schemas.step import Step

COLUMNS = ["subject_id", "session_id", "analysis_id", "table", "state", "cause"]
STATES = ["done", "pending", "running", "failed", "outdated", "not applicable"]
_MAX_LISTED = 20


def status(*tables: Any, restriction: Any = None) -> pd.DataFrame:
    """One row per session, analysis and step, with its `state` and, where there is more to say, the `cause`.

    The states are done, pending, running, failed, outdated and not applicable. Sorting has a row per electrode
    group, with no analysis. It changes nothing, so a read-only account may ask.
    """
    survey = Survey(Scope.of(tables, restriction))
    inputs, rows, stale = _Inputs(survey), [], staleness.outdated(survey.tables, survey.sessions)
    pending: dict[str, list[Job]] = {table.label: [] for table in survey.tables}
    for job in survey.needs:
        pending[job.table].append(job)
    for table in survey.tables:
        label, has_analysis = table.label, table.layout().key[2:3] == ["analysis_id"]
        states = {job.values: _open_state(survey, job) for job in pending[label]}
        for values in survey.asked(label, survey.inapplicable[label]):
            states[values] = "not applicable", inputs.lacking(table, values)
        for values in survey.asked(label, survey.done[label]):
            states[values] = ("outdated", stale[table][values]) if values in stale[table] else ("done", None)
        for values, (state, cause) in sorted(states.items()):
            if cause and not has_analysis and values[2:]:
                cause = f"{'/'.join(map(str, values[2:]))}: {cause}"
            rows.append((*values[:2], values[2] if has_analysis else None, label, state, cause))
    rows.sort(key=lambda row: (row[0], row[1], row[2] or ""))
    return pd.DataFrame(rows, columns=COLUMNS, dtype=object)


def _open_state(survey: Survey, job: Job) -> tuple[str, str | None]:
    record, stopper = survey.records.get(job), survey.stopped_by.get(job)
    if stopper:
        has_failed = survey.records[stopper].status == "error"
        if stopper != job:
            return "pending", f"waits for {stopper.table}, which {'failed' if has_failed else 'is ignored'}"
        if has_failed:
            return "failed", survey.records[job].error_message
        return "not applicable", "its job table says to ignore it"
    if record and job in survey.running:
        return "running", f"process {record.pid} on {record.host}"
    if record and record.n_starts:
        return "pending", "its worker died; the next one takes it over"
    return "pending", None


class _Inputs:
    """Which sessions have which inputs, fetched once each."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self._sources = functools.cache(lambda step: list(dict.fromkeys(_needed_inputs(step))))
        self._having = functools.cache(self._fetch)

    def _fetch(self, source: Any) -> set[Values]:
        """The sessions, or for a step the analyses, that have it or will."""
        label = master_of(source).label
        coming = {job.values for job in self.survey.needs if job.table == label}
        if issubclass(master_of(source), Step):
            return coming | self.survey.done.get(label, set())
        return {values[:2] for values in coming} | fetch_keys(Session, Session & source.proj())

    def lacking(self, table: Any, values: Values) -> str:
        lacking = [
            " or ".join(source.label for source in choice)
            for choice in (self._sources(table) if issubclass(table, Step) else ())
            if not any(
                values in self._having(source) or values[:2] in self._having(source) for source in choice
            )
        ]
        if not lacking and issubclass(table, Step):
            lacking = [
                step.label for step in table.required_steps()[:-1] if values not in self._having(step)
            ][:1]
        return f"needs {', '.join(lacking) or 'inputs that the session lacks'}"


def _needed_inputs(table: Any) -> Iterator[tuple[Any, ...]]:
    """What a step cannot do without, other than earlier steps: one of each tuple."""
    for step in table.required_steps():
        yield from ((s,) for s in step.required() if not issubclass(master_of(s), Step | Analysis))
        if step.needs_any:
            yield tuple(step.needs_any)


def summary(jobs: pd.DataFrame) -> str:
    """The rows of `status` for a reader: counts by step, the sessions with work left, and each failure."""
    if jobs.empty:
        return "No jobs. Ingest a day first, or check what was asked for.\n"
    order = [table.label for table in schema.masters() if table.label in set(jobs["table"])]
    by_step = jobs.groupby(["table", "state"]).size().unstack(fill_value=0).reindex(order)
    blocks = [_counts(by_step, "step")]
    sessions = jobs["subject_id"] + "/" + jobs["session_id"]
    by_session = jobs.groupby([sessions, "state"]).size().unstack(fill_value=0)
    is_open = by_session.drop(columns=["done", "not applicable"], errors="ignore").sum(axis=1) > 0
    shown = by_session if len(by_session) <= _MAX_LISTED else by_session[is_open]
    if len(shown):
        blocks.append(_counts(shown[:_MAX_LISTED], "session") + _more(len(shown)))
    for state, heading in [("running", "Running"), ("failed", "Failed; `batjoint retry` runs them again")]:
        rows = jobs[jobs["state"] == state]
        lines = [
            f"  {Job(table, tuple(filter(None, key)))}: {' '.join(cause.split())}"
            for *key, table, _, cause in rows[:_MAX_LISTED].itertuples(index=False)
        ]
        blocks += ["\n".join([f"{heading}:", *lines]) + _more(len(rows))] if lines else []
    for state, heading in [
        ("pending", "Held up"),
        ("outdated", "Outdated; `batjoint populate --refresh` recomputes them"),
        ("not applicable", "Not applicable"),
    ]:
        causes = jobs[jobs["state"] == state].groupby("cause")["table"].unique()
        lines = [f"  {', '.join(labels)}: {cause}" for cause, labels in causes[:_MAX_LISTED].items()]
        blocks += ["\n".join([f"{heading}:", *lines]) + _more(len(causes))] if lines else []
    counts = jobs["state"].value_counts()
    totals = ", ".join(f"{counts[state]} {state}" for state in STATES if state in counts)
    blocks.append(f"{(~is_open).sum()} of {len(by_session)} sessions are complete. Jobs: {totals}.")
    text = "\n\n".join(blocks) + "\n"
    return "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text)


def _counts(counts: pd.DataFrame, title: str) -> str:
    width = max(map(len, [title, *counts.index]))
    present = [state for state in STATES if state in counts]
    lines = [
        [title, *present],
        *([name, *(str(n or "-") for n in row)] for name, row in counts[present].iterrows()),
    ]
    return "\n".join(
        "  ".join(
            [name.ljust(width), *(cell.rjust(max(len(s), 6)) for cell, s in zip(cells, present, strict=True))]
        )
        for name, *cells in lines
    )


def _more(n_rows: int) -> str:
    return f"\n  and {n_rows - _MAX_LISTED} more; --format csv lists all" if n_rows > _MAX_LISTED else ""
