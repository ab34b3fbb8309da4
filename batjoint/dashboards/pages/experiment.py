"""An experiment: its population figures and statistics, under one analysis."""

from typing import Any

import pandas as pd

from batjoint.dashboards import contents
from batjoint.dashboards.blocks import (
    Gallery,
    Grid,
    Later,
    Links,
    Notice,
    Page,
    Picture,
    Section,
    Text,
    counted,
    title_and_caption,
)
from batjoint.dashboards.figures.effects import animal_effects
from batjoint.dashboards.pages.jobs import job_notices
from batjoint.dashboards.pages.lab import session_blocks
from batjoint.dashboards.pages.navigation import analysis_links, default_analysis, trail
from batjoint.dashboards.views import NotFound, View
from batjoint.export.frames import analyses_of
from batjoint.populate.job_status import status
from batjoint.population.base import SUMMARIES
from batjoint.schemas.jobs import master_of
from batjoint.schemas.sessions import Session
from batjoint.schemas.step import Key, schema
from batjoint.schemas.subjects import Experiment

_TWO_VERDICTS = (
    "Of the rows that could be tested: is_significant comes from a test whose false-positive rate was measured, and "
    "meets_published follows the paper's own criteria, some of which pass far more than 5% of null data. A row is "
    "one test, so a cell or a replay may have several."
)


def _key_of(view: View) -> tuple[dict[str, Any], Key, list[str]]:
    experiment = view.row(Experiment)
    names = sorted(experiment["analyses"])
    chosen = view.get("analysis_id") or default_analysis(names)
    if chosen and chosen not in names:
        raise NotFound(f'{experiment["experiment_id"]} has no analysis "{chosen}".')
    return experiment, view.key(["experiment_id"]) | ({"analysis_id": chosen} if chosen else {}), names


def experiment_page(view: View) -> Page:
    experiment, key, names = _key_of(view)
    chosen, days = key.get("analysis_id"), Session & view.key(["experiment_id"])
    sessions, jobs = days.frame(), status(restriction=analyses_of(key).proj())
    blocks: list[Any] = [Text(experiment["notes"])] if experiment["notes"] else []
    blocks += [Links(analysis_links(view, names, chosen))] if len(names) > 1 else []
    if n_failed := (jobs.state == "failed").sum():
        blocks.append(
            Notice("error", f"{counted(n_failed, 'job')} failed, and the statistics lack their results.")
        )
    blocks += [*job_notices(jobs), Section("Sessions", session_blocks(sessions, jobs, chosen))]

    figures, summaries = contents.figures_for("experiment", key), contents.in_order(SUMMARIES)
    present = contents.filled((entry.table for entry in summaries.values()), key)
    summaries = {name: entry for name, entry in summaries.items() if entry.table in present}
    if figures or summaries:
        blocks.append(Section("Both verdicts", [Later(View.of("verdicts", key))]))
    else:
        blocks.append(Notice("note", "There are no results across sessions yet."))
    for step in dict.fromkeys(master_of(e.table) for e in contents.in_order(figures | summaries).values()):
        own = {name: entry for name, entry in figures.items() if master_of(entry.table) is step}
        parts: list[Any] = [contents.gallery(own, key)] if own else []
        for name, entry in summaries.items():
            if master_of(entry.table) is step:
                later = Later(View.of("summary", key, summary=name))
                parts.append(Section(title_and_caption(entry.function)[0], [later]))
        blocks.append(Section(step.label, [Text(f"{title_and_caption(step)[0]}."), *parts]))
    preset = experiment["analyses"][chosen].get("preset") if chosen else None
    facts = [counted(len(sessions), "session"), counted(sessions.subject_id.nunique(), "subject")]
    facts += [f"analysis {chosen}"] * bool(chosen) + [f"preset {preset}"] * bool(preset)
    return Page(f"Experiment {experiment['experiment_id']}", blocks, subtitle=" · ".join(facts))


def verdicts_page(view: View) -> Page:
    """How many rows of each tested table pass the calibrated test, and the paper's."""
    key = _key_of(view)[1]
    tested = [
        table for table in schema.tables() if {"is_significant", "p_value"} <= set(table.layout().columns)
    ]

    def tally(table: Any) -> str:
        has_published = "meets_published" in table.layout().columns
        published = "count(CASE WHEN meets_published THEN 1 END)" if has_published else "-1"
        return (
            f"count(*), count(p_value), count(CASE WHEN is_significant THEN 1 END), {published} FROM {{rows}}"
        )

    names = ["table", "n_rows", "n_tested", "n_significant", "n_published"]
    found = [(table.label, *numbers) for table, *numbers in contents.ask(tested, key, tally) if numbers[0]]
    rows = pd.DataFrame(found, columns=names).astype(dict.fromkeys(names[1:], int))
    rows["n_published"] = rows.n_published.where(rows.n_published >= 0)
    for verdict in ("significant", "published"):
        rows[f"{verdict}_fraction"] = rows[f"n_{verdict}"] / rows.n_tested.where(rows.n_tested > 0)
    links = {"table": lambda row: contents.table_link(schema.table(row["table"]), key).view}
    return Page(
        "Both verdicts",
        [Text(_TWO_VERDICTS), Grid("verdicts", rows, links, empty="Nothing is tested yet.")],
        trail(view),
    )


def summary_page(view: View) -> Page:
    """One function of `bj.population`."""
    key, name = _key_of(view)[1], view.get("summary") or ""
    if name not in SUMMARIES:
        raise NotFound(f'There is no summary "{name}".')
    title, caption = title_and_caption(SUMMARIES[name].function)
    rows = SUMMARIES[name].function(analyses_of(key).proj())
    rows = rows.reset_index(drop=not any(rows.index.names)).drop(columns=list(key), errors="ignore")
    tests = {f"{prefix}p_value" for prefix in SUMMARIES[name].effects}
    source = contents.result_link(SUMMARIES[name].table, key)
    grid = Grid(name, rows, empty="No cell or event qualifies.", source=source, code=f"bj.population.{name}")
    blocks: list[Any] = [Text(caption)] if caption else []
    if any(rows[column].notna().any() for column in tests & set(rows)):
        drawn = View.of("figure", key, figure="animal_effects", summary=name)
        blocks.append(Gallery([Picture(drawn, *title_and_caption(animal_effects), source)]))
    return Page(title, [*blocks, grid], trail(view))
