"""An event, such as a replay, a ripple, a sweep or a call, with its neighbours a key press away."""

from typing import Any

from batjoint.dashboards import contents, filters
from batjoint.dashboards.blocks import Facts, Grid, Link, Links, Page, Section, Tile, Tiles, title_and_caption
from batjoint.dashboards.figures.base import FIGURES
from batjoint.dashboards.pages.navigation import event_tables, trail
from batjoint.dashboards.views import NotFound, View
from batjoint.export import events
from batjoint.export.frames import comments, scalar_columns
from batjoint.schemas.jobs import master_of
from batjoint.schemas.replay.events import Replay
from batjoint.schemas.step import KEY, Key, schema


def noun(table: Any) -> str:
    """What one row of an event table is called."""
    plural = {label: kind for kind, label in events.TABLES.items()}.get(table.label)
    return plural[:-1].capitalize() if plural else table.label


def replay_list(key: Key, method: str) -> View:
    """The replays that one method found. Both may find the same event, so they are never counted together."""
    chosen = dict.fromkeys(events.ACCEPTED[Replay.Event.label], "yes") | {"method": f"={method}"}
    return View.of(
        "table",
        key | {filters.PREFIX + name: text for name, text in chosen.items()},
        table=Replay.Event.label,
    )


def event_lists(key: Key) -> dict[str, View]:
    """A list of each kind of event that a session has, by its title."""
    lists = {}
    present = contents.filled(event_tables(), key)
    for table in filter(present.__contains__, event_tables()):
        if table is Replay.Event:
            for method in sorted({row["method"] for row in (Replay.Path & key).keys()}):
                lists[f"Replays, {method}"] = replay_list(key, method)
        else:
            lists[noun(table) + "s" * (table.label in events.TABLES.values())] = View.of(
                "table", key, table=table.label
            )
    return lists


def event_views(listing: View, limit: int | None = None) -> list[View]:
    """The pages of the events in a list, in its order."""
    table = listing.table()
    keys = filters.sorted_frame(table, listing, table.layout().key, limit)
    return [listing.changed("event", **key) for key in keys.to_dict("records")]


def ways_in(key: Key) -> Tiles:
    """For each kind of event in a session, its number and the page of the first."""
    lists, tiles = event_lists(key), []
    if any(listing.table() is Replay.Event for listing in lists.values()):
        lists["Replay candidates"] = View.of("table", key, table=Replay.Event.label)
    for title, listing in lists.items():
        number = len(filters.chosen_rows(listing.table(), listing))
        tiles.append(Tile(title, f"{number:,}", view=next(iter(event_views(listing, 1)), None)))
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
    title = f"{noun(table)} {'/'.join(map(str, mine))}"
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
        " · ".join(filters.described(view)),
        before,
        after,
        f"{at + 1} of {len(order)}",
    )
