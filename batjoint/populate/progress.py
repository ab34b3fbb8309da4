"""Where each job stands."""

import pandas as pd

from batjoint.schemas.jobs import computed_tables

COLUMNS = ["subject_id", "session_id", "analysis_id", "table", "state", "cause"]


def status() -> pd.DataFrame:
    """One row per session, analysis and step."""
    rows = []
    for table in computed_tables():
        declared, applicable, done = (
            set(query.proj().cursor().fetchall()) for query in (table.declared(), table.applicable(), table)
        )
        failed = {
            tuple(row[name] for name in table.primary_key): row["error_message"]
            for row in table.jobs.errors.proj("error_message").to_dicts()
        }
        for key in sorted(declared):
            state = "pending" if key in applicable else "not applicable"
            state = "done" if key in done else "failed" if key in failed else state
            rows.append(
                dict(
                    zip(table.primary_key, key, strict=True),
                    table=table.label,
                    state=state,
                    cause=failed.get(key),
                )
            )
    return pd.DataFrame(rows, columns=COLUMNS)
