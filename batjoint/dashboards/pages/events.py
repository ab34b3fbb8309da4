"""An event, such as a replay, a ripple, a sweep or a call, with its neighbours a key press away."""

from typing import Any

from batjoint.dashboards import contents, filters
from batjoint.dashboards.blocks import Facts, Grid, Link, Links, Page, Section, Tile, Tiles, title_and_caption
from batjoint.dashboards.figures import FIGURES
from batjoint.dashboards.pages.common import event_tables, trail
from batjoint.dashboards.views import NotFound, View
from batjoint.export import events
from batjoint.export.frames import comments, scalar_columns
from batjoint.schemas.jobs import master_of
from batjoint.schemas.step import KEY, Key, schema


def noun(table: Any) -> str:
    """What one row of an event table is called."""
    plural = {label: kind for kind, label in events.TABLES.items()}.get(table.label)
    return plural[:-1] if plural else table.label


def first_list(table: Any, key: Key) -> View:
    """The list of a session's events to start from: the accepted ones, where the table holds candidates."""
    accepted = {filters.PREFIX + name: "yes" for name in events.ACCEPTED.get(table.label, ())}
    return View.of("table", key | accepted, table=table.label)


def event_views(listing: View, limit: int | None = None) -> list[View]:
    """The pages of the events in a list, in its order."""
    table = listing.table()
    keys = filters.sorted_frame(table, listing, table.layout().key, limit)
    return [listing.changed("event", **key) for key in keys.to_dict("records")]


def ways_in(key: Key) -> Tiles:
    """For each kind of event in a session, a way to page through them."""
    tiles = []
    for table, n_rows in contents.counts(event_tables() if "analysis_id" in key else (), key).items():
        lists = {f"{noun(table).capitalize()}s": first_list(table, key)}
        if table.label in events.ACCEPTED:
            lists[f"All {noun(table)} candidates"] = View.of("table", key, table=table.label)
        for label, listing in lists.items() if n_rows else ():
            number = len(filters.chosen_rows(table, listing)) if filters.filters_of(listing) else n_rows
            first = next(iter(event_views(listing, 1)), None)
            tiles.append(Tile(label, f"{number:,}", "page through them" if first else "", first))
    return Tiles(tiles)


def event_page(view: View) -> Page:
    table = view.table()
    if table not in event_tables():
        raise NotFound(f"The rows of {table.label} have no pages.")
    row, names = view.row(table), table.layout().key
    key, own = {name: row[name] for name in names}, [name for name in names if name not in KEY]
    figures = {
        name: entry for name, entry in FIGURES.items() if entry.table is table and entry.scope == "event"
    }
    listing = view.changed("table", **dict.fromkeys(own))
    facts = {name: row[name] for name in scalar_columns(table) if name not in KEY and row[name] is not None}
    links = [
        Link("List, sort and filter", listing),
        contents.result_link(table, key, f"Parameters and provenance of {master_of(table).label}"),
    ]
    measures: list[Any] = [Facts(facts, comments(table))]
    children = [
        t for t in schema.tables() if any(link.parent is table and link.in_key for link in t.layout().links)
    ]
    for child in children:
        if set(scalar_columns(child)) > set(names) and len(
            rows := (child & key).frame(*scalar_columns(child))
        ):
            grid = Grid(
                child.label,
                rows.drop(columns=names),
                comments=comments(child),
                source=contents.result_link(child, key),
            )
            measures.append(Section(f"{child.label}: {title_and_caption(child)[0]}", [grid], is_folded=True))
    blocks = [
        Section("Figures", [contents.gallery(figures, key)]),
        Section("Measures", [*measures, Links(links)]),
    ]

    order = list(filters.sorted_frame(table, listing, own).itertuples(index=False, name=None))
    mine = tuple(key[name] for name in own)
    title = f"{noun(table).capitalize()} {'/'.join(map(str, mine))}"
    chosen = ", ".join(f"{name} {text}" for name, text in filters.filters_of(view).items())
    if mine not in order:
        return Page(title, blocks, trail(view))
    at = order.index(mine)
    before, after = (
        view.changed(**dict(zip(own, order[i], strict=True))) if 0 <= i < len(order) else None
        for i in (at - 1, at + 1)
    )
    return Page(
        title,
        blocks,
        trail(view),
        chosen and f"Among those with {chosen}",
        before,
        after,
        f"{at + 1} of {len(order)}",
    )
