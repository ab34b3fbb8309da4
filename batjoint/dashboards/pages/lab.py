"""The lab: its subjects and sessions, and how far the pipeline is."""

from typing import Any

import pandas as pd

from batjoint.dashboards.blocks import Grid, Notice, Page, Section, Text, Tile, Tiles, counted
from batjoint.dashboards.pages.jobs import job_grid, job_notices
from batjoint.dashboards.views import View
from batjoint.export.frames import comments
from batjoint.populate.job_status import STATES, status
from batjoint.schemas.sessions import Analysis, Session
from batjoint.schemas.step import SESSION_KEY, schema
from batjoint.schemas.streams import Stream
from batjoint.schemas.subjects import Experiment, Subject
from batjoint.schemas.units.sorting import Sorting

MAX_ROWS = 500
_WORST_FIRST = ["failed", "running", "pending", "outdated"]


def lab_page(view: View, restriction: Any = None) -> Page:
    """`restriction` limits a report to some rows of `Session` and `Analysis`."""
    days = Session() if restriction is None else Session & restriction
    jobs, sessions = status(restriction=restriction), days.frame()
    subjects = (Subject() if restriction is None else Subject & days.proj()).frame()
    experiments = (Experiment() if restriction is None else Experiment & days.proj("experiment_id")).frame(
        "notes"
    )
    title = f"Lab {schema.connection.lab.folder.name}"
    if sessions.empty and subjects.empty:
        start = "Write a spec with `batjoint new experiment`, then bring in a day with `batjoint ingest`."
        return Page(title, [Notice("note", f"This lab is empty. {start}")])

    failed, counts = jobs[jobs.state == "failed"], jobs.state.value_counts()
    n_done, n_wanted = counts.get("done", 0), (jobs.state != "not applicable").sum()
    tiles = [
        Tile("Sessions", f"{len(sessions):,}", f"of {counted(len(subjects), 'subject')}"),
        Tile("Experiments", f"{len(experiments):,}"),
        Tile("Jobs done", f"{n_done:,}", f"of {n_wanted:,}"),
        Tile("Running", f"{counts.get('running', 0):,}", f"{counts.get('pending', 0):,} pending"),
        Tile("Failed", f"{len(failed):,}"),
    ]
    blocks = [Tiles(tiles), *job_notices(jobs)]
    if len(failed):
        advice = Notice(
            "error", f"{counted(len(failed), 'job')} failed. Mend the cause, then run `batjoint retry`."
        )
        blocks.append(Section("Failures", [advice, job_grid("failures", failed[:MAX_ROWS], {})]))

    subjects.insert(1, "n_sessions", subjects.subject_id.map(sessions.subject_id.value_counts()).fillna(0))
    experiments.insert(
        1, "n_sessions", experiments.experiment_id.map(sessions.experiment_id.value_counts()).fillna(0)
    )
    experiment_links = {
        "experiment_id": lambda row: View.of("experiment", experiment_id=row["experiment_id"])
    }
    subject_links = {
        "subject_id": lambda row: View.of("table", table="Session", subject_id=row["subject_id"])
    }
    progress = pd.crosstab(jobs["table"], jobs.state).reindex(columns=STATES, fill_value=0)
    progress = progress.reindex(
        [t.label for t in schema.masters() if t.label in progress.index]
    ).reset_index()
    progress_links = {"table": lambda row: View.of("table", table=row["table"])}
    blocks += [
        Section("Sessions", session_blocks(sessions, jobs)),
        Section("Experiments", [Grid("experiments", experiments, experiment_links)]),
        Section("Subjects", [Grid("subjects", subjects, subject_links, comments(Subject))]),
        Section("Pipeline", [Grid("progress", progress, progress_links, empty="No steps are declared.")]),
    ]
    return Page(title, blocks)


def session_blocks(sessions: pd.DataFrame, jobs: pd.DataFrame, analysis_id: str | None = None) -> list[Any]:
    """Rows of `Session`, newest first, with what was recorded and how far each is computed."""
    newest = sessions.sort_values(["start_time", "session_id"], ascending=False)[:MAX_ROWS]
    rows = newest[[*SESSION_KEY, "experiment_id", "start_time"]].set_index(SESSION_KEY)
    kinds = Stream().frame("kind").drop(columns="stream_id").drop_duplicates().sort_values("kind")
    wanted = jobs[jobs.state != "not applicable"]
    tally = pd.crosstab([wanted.subject_id, wanted.session_id], wanted.state)
    tally = tally.reindex(index=rows.index, columns=["done", *_WORST_FIRST]).fillna(0).astype(int)
    is_open = tally[_WORST_FIRST] > 0
    rows = rows.assign(
        streams=kinds.groupby(SESSION_KEY).kind.agg(", ".join),
        n_units=Sorting().frame("n_units").groupby(SESSION_KEY).n_units.sum(),
        state=is_open.idxmax(axis=1).where(is_open.any(axis=1), "complete") if len(rows) else None,
        jobs_done=tally.done.astype(str) + " of " + tally.sum(axis=1).astype(str),
        notes=newest.notes.to_numpy(),
    ).reset_index()
    links = {
        "session_id": lambda row: View.of(
            "session", {n: row[n] for n in SESSION_KEY}, analysis_id=analysis_id
        ),
        "experiment_id": lambda row: View.of(
            "experiment", experiment_id=row["experiment_id"], analysis_id=analysis_id
        ),
    }
    grid = Grid("sessions", rows, links, comments(Session, Analysis), empty="No day has been ingested yet.")
    more = Text(f"These are the newest {MAX_ROWS} of {len(sessions):,}. The table Session has all.")
    return [grid, more] if len(sessions) > MAX_ROWS else [grid]
