"""A unit: every figure that applies to it, and its rows in every table."""

from typing import Any

from batjoint.dashboards import contents
from batjoint.dashboards.blocks import Facts, Grid, Notice, Page, Section, title_and_caption
from batjoint.dashboards.contents import UNIT
from batjoint.dashboards.pages.navigation import day_of, trail
from batjoint.dashboards.views import View
from batjoint.export.frames import comments, scalar_columns, session_key
from batjoint.schemas.step import KEY, schema
from batjoint.schemas.units.ensemble import Ensemble
from batjoint.schemas.units.sorting import ElectrodeGroup, Unit

_MAX_ROWS = 200


def unit_page(view: View) -> Page:
    day, unit = day_of(view)[1], view.row(Unit)
    key = day | {name: unit[name] for name in UNIT}
    cell: dict[str, Any] = next(iter(Ensemble.Cell & key), {}) if "analysis_id" in key else {}
    known = {name: unit[name] for name in scalar_columns(Unit)} | cell
    facts = {name: value for name, value in known.items() if name not in key and value is not None}
    blocks: list[Any] = []
    if not cell:
        blocks.append(Notice("note", "No analysis has used this unit yet."))
    elif not cell["is_included"]:
        blocks.append(Notice("warning", f"The analysis leaves this unit out: {cell['reason']}."))
    if figures := contents.figures_for("unit", key):
        blocks.append(Section("Figures", [contents.gallery(figures, key)]))

    candidates = [
        table
        for table in filter(contents.is_per_unit, schema.tables())
        if table is not Ensemble.Cell
        and "analysis_id" in table.layout().key
        and set(scalar_columns(table)) - set(table.layout().key)
    ]
    present, results = contents.filled(candidates, key), []
    for table in filter(present.__contains__, candidates):
        rows = (table & key).frame(*scalar_columns(table), limit=_MAX_ROWS).drop(columns=[*KEY, *UNIT])
        whole = contents.table_link(table, key).view.changed("csv") if len(rows) == _MAX_ROWS else None  # type: ignore[union-attr]
        grid = Grid(
            table.label,
            rows,
            comments=comments(table),
            source=contents.result_link(table, key),
            download=whole,
        )
        results.append(Section(f"{table.label}: {title_and_caption(table)[0]}", [grid], is_folded=True))
    blocks.append(Section("Measures", [Facts(facts, comments(Unit, Ensemble.Cell)), *results]))

    order = [(row["group_id"], row["unit_id"]) for row in (Unit & session_key(key)).keys()]
    at = order.index((unit["group_id"], unit["unit_id"]))
    before, after = (
        View.of("unit", day, group_id=order[i][0], unit_id=order[i][1]) if 0 <= i < len(order) else None
        for i in (at - 1, at + 1)
    )
    region = (ElectrodeGroup & session_key(key) & {"group_id": unit["group_id"]}).fetch1("region")
    subtitle = " · ".join(filter(None, [region, cell.get("cell_type"), f"{unit['n_spikes']:,} spikes"]))
    title = f"{unit['group_id']}, unit {unit['unit_id']}"
    return Page(
        title, blocks, trail(View.of("unit", key)), subtitle, before, after, f"{at + 1} of {len(order)}"
    )
