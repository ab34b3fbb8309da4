"""The pages of the dashboard and the report. Each is a function from a view to its blocks."""

from batjoint.dashboards.blocks import Page
from batjoint.dashboards.pages import events, experiment, lab, results, session, tables, unit
from batjoint.dashboards.views import NotFound, View

PAGES = {
    "lab": lab.lab_page,
    "experiment": experiment.experiment_page,
    "verdicts": experiment.verdicts_page,
    "summary": experiment.summary_page,
    "session": session.session_page,
    "unit": unit.unit_page,
    "event": events.event_page,
    "result": results.result_page,
    "table": tables.table_page,
    "tables": tables.tables_page,
}


def build(view: View) -> Page:
    if view.kind not in PAGES:
        raise NotFound("There is no such page.")
    return PAGES[view.kind](view)
