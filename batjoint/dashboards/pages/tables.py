"""Any table, a page at a time, and as CSV."""

from batjoint.dashboards import contents, filters
from batjoint.dashboards.blocks import Grid, Page, Section, counted, title_and_caption
from batjoint.dashboards.pages.navigation import row_links, trail
from batjoint.dashboards.views import View
from batjoint.errors import InputError
from batjoint.export import text
from batjoint.export.frames import comments, scalar_columns
from batjoint.export.sql import sql_tables
from batjoint.schemas.jobs import Computed, master_of
from batjoint.schemas.step import schema

PAGE_ROWS = 100
MAX_CSV_ROWS = 1_000_000


def table_page(view: View) -> Page:
    table, asked = view.table(), view.get("page") or "1"
    if not (asked.isascii() and asked.isdigit() and len(asked) < 10):
        raise InputError("The page must be a whole number.")
    key, n_rows = view.key(table.layout().key), len(filters.chosen_rows(table, view))
    n_pages = max(-(-n_rows // PAGE_ROWS), 1)
    number = min(max(int(asked), 1), n_pages)
    names = [name for name in scalar_columns(table) if name not in key] or list(key)
    rows = filters.sorted_frame(table, view, names, PAGE_ROWS, (number - 1) * PAGE_ROWS)
    source = contents.result_link(table, key) if issubclass(master_of(table), Computed) else None
    grid = Grid(
        table.label,
        rows,
        row_links(table, view),
        comments(table),
        paged=view,
        download=view.changed("csv", page=None),
        source=source,
        code=f"bj.{table.label}",
    )
    before, after = (view.changed(page=n) if 1 <= n <= n_pages else None for n in (number - 1, number + 1))
    facts = [
        title_and_caption(table)[0],
        counted(n_rows, "row"),
        *(f"{name} {value}" for name, value in key.items()),
    ]
    facts += filters.described(view)
    first = (number - 1) * PAGE_ROWS
    place = f"rows {first + 1:,} to {first + len(rows):,}" if n_pages > 1 else ""
    return Page(table.label, [grid], trail(view), " · ".join(facts), before, after, place)


def csv_of(view: View) -> str:
    """All the rows that a view chooses, without their arrays."""
    table = view.table()
    if len(filters.chosen_rows(table, view)) > MAX_CSV_ROWS:
        raise InputError(f"That is over {MAX_CSV_ROWS:,} rows. Filter them, or use `batjoint query`.")
    return text.as_csv(filters.sorted_frame(table, view, scalar_columns(table)))


def tables_page(view: View) -> Page:
    links = {"table": lambda row: contents.table_link(schema.table(row["table"]), {}).view}
    return Page(
        "Tables", [Section("Every table, with its name in SQL", [Grid("tables", sql_tables(), links)])]
    )
