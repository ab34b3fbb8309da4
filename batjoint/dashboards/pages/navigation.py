"""Which day a page shows, and its links to other pages."""

from collections.abc import Callable, Mapping
from typing import Any

from batjoint.dashboards import filters
from batjoint.dashboards.blocks import Link, Row
from batjoint.dashboards.contents import UNIT, result_link
from batjoint.dashboards.figures.base import FIGURES
from batjoint.dashboards.views import NotFound, View
from batjoint.export.frames import session_key
from batjoint.schemas.jobs import Computed, master_of
from batjoint.schemas.sessions import Analysis, Session
from batjoint.schemas.step import KEY, SESSION_KEY, Key, schema


def day_of(view: View) -> tuple[Row, Key, list[str]]:
    """The view's row of `Session`, its key with the analysis (`main`, or the first, by default), and all analyses."""
    session = view.row(Session)
    names = [key["analysis_id"] for key in (Analysis & session_key(session)).keys()]
    chosen = view.get("analysis_id") or default_analysis(names)
    if chosen and chosen not in names:
        raise NotFound(f'{"/".join(session_key(session).values())} has no analysis "{chosen}".')
    return session, session_key(session) | ({"analysis_id": chosen} if chosen else {}), names


def default_analysis(names: list[str]) -> str | None:
    return "main" if "main" in names else min(names, default=None)


def trail(view: View) -> list[Link]:
    """The way from the lab to the view's experiment and session."""
    key, experiment_id = view.key(KEY), view.get("experiment_id")
    sessions = (Session & session_key(key)).to_dicts() if set(SESSION_KEY) <= set(key) else []
    experiment_id = sessions[0]["experiment_id"] if sessions else experiment_id
    steps = []
    if experiment_id:
        experiment = View.of("experiment", experiment_id=experiment_id, analysis_id=key.get("analysis_id"))
        steps.append(Link(experiment_id, experiment))
    if sessions and view.kind != "session":
        steps.append(Link(f"{key['subject_id']} {key['session_id']}", View.of("session", key)))
    return steps


def analysis_links(view: View, names: list[str], chosen: str | None) -> list[Link]:
    return [Link(f"Analysis {n}", None if n == chosen else view.changed(analysis_id=n)) for n in names]


def event_tables() -> list[Any]:
    """The tables whose rows have pages: those with a figure of the scope `event`."""
    drawn = {entry.table for entry in FIGURES.values() if entry.scope == "event"}
    return [table for table in schema.tables() if table in drawn]


def row_links(table: Any, view: View) -> Mapping[str, Callable[[Row], View | None]]:
    """Where the cells of a table's rows lead. The view has the key columns that the rows leave out."""
    columns, scope = table.layout().columns, view.key(table.layout().key + ["analysis_id"])

    def to(kind: str, names: list[str], **more: Any) -> Callable[[Row], View | None]:
        return lambda row: View.of(kind, {name: (scope | row).get(name) for name in names}, **more)

    links = {"experiment_id": to("experiment", ["experiment_id"])}
    if "session_id" in columns:
        links["session_id"] = to("session", KEY)
    if set(UNIT) <= set(columns):
        links["unit_id"] = to("unit", [*KEY, *UNIT])
    if issubclass(master_of(table), Computed):
        links["analysis_id"] = lambda row: result_link(table, scope | row).view
    if table in event_tables():
        chosen = {filters.PREFIX + name: text for name, text in filters.filters_of(view).items()}
        links[table.layout().key[-1]] = to(
            "event", table.layout().key, table=table.label, sort=view.get("sort"), **chosen
        )
    return links
