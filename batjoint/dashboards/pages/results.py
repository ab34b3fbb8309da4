"""One step's result for one session: its tables, its parameters and all that it was made from."""

from typing import Any

import pandas as pd

from batjoint.dashboards import contents
from batjoint.dashboards.blocks import Facts, Grid, Notice, Page, Section, exact, title_and_caption
from batjoint.dashboards.pages.navigation import trail
from batjoint.dashboards.views import NotFound, View
from batjoint.export.frames import comments, scalar_columns
from batjoint.populate import staleness
from batjoint.populate.provenance import provenance
from batjoint.schemas.jobs import computed_tables
from batjoint.schemas.step import KEY, SESSION_KEY, schema

_PROVENANCE = {"parameters", "input_fingerprint", "method_version", "package_version", "seed"}


def result_page(view: View) -> Page:
    table = view.table()
    if table not in computed_tables(on_request_too=True):
        raise NotFound(f"{table.label} is not a computed table.")
    row = view.row(table)
    key = {name: row[name] for name in table.layout().key}
    facts = {name: row[name] for name in scalar_columns(table) if name not in {*key, *_PROVENANCE}}
    parts = pd.DataFrame(
        [
            (part.label, n_rows, title_and_caption(part)[0])
            for part, n_rows in contents.counts(table.part_tables(), key).items()
        ],
        columns=["table", "n_rows", "holds"],
    )
    part_links = {
        "table": lambda part: (
            contents.table_link(schema.table(part["table"]), key).view if part["n_rows"] else None
        )
    }
    results = [Facts(facts, comments(table)), Grid("parts", parts, part_links, empty="")]
    blocks: list[Any] = [Section("Result", results)]
    if cause := staleness.cause(table, key):
        remedy = "`batjoint populate --refresh`" + f", and then `{table.filled_by}`," * bool(table.filled_by)
        blocks.insert(0, Notice("note", f"This is outdated: {cause}. {remedy} recomputes it."))
    if "parameters" in row:
        blocks.append(
            Section(
                "Parameters",
                [Grid("parameters", _parameters(table, row["parameters"]), empty="It has none.")],
            )
        )

    origin = provenance(table & key)
    step_links = {"table": lambda step: contents.result_link(schema.table(step["table"]), key).view}
    steps = Grid("steps", origin.steps.drop(columns=[*KEY, "parameters", "software_versions"]), step_links)
    files = Grid("files", origin.files.drop(columns=SESSION_KEY), empty="It read no file.")
    blocks.append(
        Section(
            "Provenance", [Section("This step and those before it", [steps]), Section("Raw files", [files])]
        )
    )
    return Page(table.label, blocks, trail(view), title_and_caption(table)[0])


def _parameters(table: Any, values: dict[str, Any]) -> pd.DataFrame:
    fields, defaults = table.Params.model_fields, table.Params().model_dump(mode="json")
    rows = [
        (
            name,
            exact(values[name]) or "null",
            values[name] == defaults.get(name),
            fields[name].description if name in fields else None,
        )
        for name in dict.fromkeys([*fields, *values])
        if name in values
    ]
    return pd.DataFrame(rows, columns=["parameter", "value", "is_default", "meaning"])
