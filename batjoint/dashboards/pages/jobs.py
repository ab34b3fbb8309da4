"""The state of jobs, as the pages of the lab and of a session show it."""

import pandas as pd

from batjoint.dashboards.blocks import Grid, Notice, Row
from batjoint.dashboards.contents import result_link
from batjoint.dashboards.views import View
from batjoint.schemas.step import KEY, Key, schema


def job_grid(name: str, jobs: pd.DataFrame, key: Key) -> Grid:
    """Rows of `status`. The key has the columns that they leave out."""

    def result(row: Row) -> View | None:
        own = {name: value for name, value in (key | row).items() if name in KEY and pd.notna(value)}
        return (
            result_link(schema.table(row["table"]), own).view
            if row["state"] in ("done", "outdated")
            else None
        )

    links = {
        "table": result,
        "session_id": lambda row: View.of("session", {n: row[n] for n in KEY if pd.notna(row[n])}),
    }
    return Grid(name, jobs, links, empty="No steps are declared.")


def job_notices(jobs: pd.DataFrame) -> list[Notice]:
    """What is left to compute."""
    counts = jobs.state.value_counts()
    n_open, n_outdated = counts.get("pending", 0) + counts.get("running", 0), counts.get("outdated", 0)
    notices = []
    if n_open:
        text = f"Results are incomplete: {n_open} still to compute. `batjoint populate` computes them."
        notices.append(Notice("note", text))
    if n_outdated:
        text = f"Made by an older method: {n_outdated}. `batjoint populate --refresh` recomputes them."
        notices.append(Notice("note", text))
    return notices
