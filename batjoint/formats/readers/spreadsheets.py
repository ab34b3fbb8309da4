"""The readers of delimited text and of Excel sheets."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import BINARY_SUFFIXES, KINDS, Contents, Reader, Stream, listing, position_of
from batjoint.formats.tables.columns import guess_columns, marker_axis, match_columns, starts_with_ids
from batjoint.formats.tables.delimited import (
    MAX_TITLE_LINES,
    load_text,
    looks_like_text,
    split_header,
    tidied,
)
from batjoint.formats.tables.stream_kinds import from_table, sync_from_table
from batjoint.formats.tables.table import Table, plain_name
from batjoint.formats.tables.tracks import interleaved_tags
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Markers

_TICKS = re.compile(r"(spike_)?(ticks?|samples?|frames?)(_?(number|index|idx))?")


def _sheets(path: Path) -> dict[str, list[tuple[Any, ...]]]:
    """The rows of each sheet that has anything in it."""
    import openpyxl

    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state the size wrongly, which would cut the rows short
            sheets[sheet.title] = list(sheet.iter_rows(values_only=True))
    return {title: rows for title, rows in sheets.items() if any(c is not None for row in rows for c in row)}


def load_sheet(path: Path, options: ReadOptions) -> Table:
    """The sheet that `variable:` names, or the only one with anything in it."""
    sheets = _sheets(path)
    titles = list(sheets)
    if options.variable is None and len(titles) != 1:
        raise InputError(
            f"{path} has {len(titles)} sheets with data ({listing(titles)}). Name one with variable:."
        )
    return _sheet_table(
        path, sheets[titles[position_of(options.variable or 0, titles, "sheet", path)]], options
    )


def _sheet_table(path: Path, rows: list[tuple[Any, ...]], options: ReadOptions) -> Table:
    top = [
        ["" if cell is None else str(cell).strip() for cell in row] for row in rows[: MAX_TITLE_LINES + 60]
    ]
    names, first = split_header(top)
    width = max(map(len, rows))
    columns = []
    for i in range(width):
        cells = [row[i] if i < len(row) else None for row in rows[first:]]
        is_numeric = all(cell is None or isinstance(cell, int | float) for cell in cells)
        columns.append(np.array(cells, dtype=float if is_numeric else object))
    names = names + [""] * (width - len(names))
    return tidied(Table(path, names, columns, lambda row: f"row {first + row + 1}", options.decimal or "."))


def load_table(path: Path, options: ReadOptions | None = None) -> Table:
    """A small table that comes with a stream, such as a calibration."""
    load = load_sheet if path.suffix.lower() == ".xlsx" else load_text
    return load(path, options or ReadOptions())


def table_entry(table: Table) -> dict[str, Any]:
    """The stream entry that a table most likely needs."""
    entry = _likely_entry(table)
    tags = interleaved_tags(table) if entry["kind"] == "tracking" else None
    return entry | ({"markers": tags[1][:1]} if tags else {})


def _likely_entry(table: Table) -> dict[str, Any]:
    options = ReadOptions()
    for kind, telling in (("units", "unit_id"), ("accelerometer", "x_g"), ("tracking", "x_m")):
        found = match_columns(table, kind, options)
        if telling in found or (kind == "tracking" and any(map(marker_axis, found))):
            time = guess_columns(table, kind).get("time_s")
            extra = {"columns": {"time_s": time}} if time else {"rate_hz": None}
            return {"kind": kind} | ({} if "time_s" in found else extra)
    if not table.has_header:
        width = len(table.columns)
        is_whole = width == 2 and (starts_with_ids(table) or not (np.nan_to_num(table.numbers(1)) % 1).any())
        kind = "events" if width == 1 else "units" if is_whole else "tracking" if width <= 4 else "lfp"
        guesses = {} if kind == "lfp" else guess_columns(table, kind)
        untimed = {} if "time_s" in guesses else {"rate_hz": None}
        return {"kind": kind} | ({"columns": guesses} if guesses else {}) | untimed
    for kind, telling in (("tracking", "x_m"), ("units", "unit_id")):
        found, guesses = match_columns(table, kind, options), guess_columns(table, kind)
        if telling in guesses:
            columns = {ours: theirs for ours, theirs in guesses.items() if ours not in found}
            entry: dict[str, Any] = {"kind": kind, "columns": columns}
            if "time_s" not in found and "time_s" not in columns:
                ticks = next((name for name in table.names if _TICKS.fullmatch(plain_name(name))), None)
                if kind == "tracking":
                    entry["rate_hz"] = None
                else:
                    entry |= {"columns": {"time_s": ticks} | columns} | ({"clock_hz": None} if ticks else {})
            return entry | ({"unit": None} if kind == "tracking" else {})
    if (markers := _named_markers(table)) and (time := guess_columns(table, "tracking").get("time_s")):
        return {"kind": "tracking", "columns": {"time_s": time} | markers, "unit": None}
    found = match_columns(table, "events", options)
    kind = "calls" if "duration_s" in found and "label" not in found else "events"
    if set(found) <= {"time_s"} and len(table.names) > 1 and table.noun == "column":
        time = found["time_s"].position if found else guess_columns(table, kind).get("time_s")
        if all(values.dtype.kind in "iuf" for values in table.columns):
            if time is None:
                return {"kind": "lfp", "rate_hz": None}
            steps = np.diff(table.numbers(table.find(time)))
            kind = "lfp" if len(steps) and np.mean(np.abs(steps / np.median(steps) - 1) < 0.5) > 0.9 else kind
    if "time_s" in found:
        return {"kind": kind}
    return {"kind": kind, "columns": {"time_s": guess_columns(table, kind).get("time_s")}}


def _named_markers(table: Table) -> dict[str, str]:
    """Our names for columns such as nose_x and nose_y, which state no unit."""
    names = {plain_name(name): name for name in table.names}
    owners = [name[:-2] for name in names if name.endswith("_x") and f"{name[:-2]}_y" in names]
    return {f"{o}_{axis}_m": names[f"{o}_{axis}"] for o in owners for axis in "xyz" if f"{o}_{axis}" in names}


def _sheet_contents(path: Path) -> Contents:
    sheets = _sheets(path)
    if len(sheets) == 1:
        return table_contents(load_sheet(path, ReadOptions()))
    tables = {title: _sheet_table(path, rows, ReadOptions()) for title, rows in sheets.items()}
    entries = [table_entry(table) | {"variable": title} for title, table in tables.items()]
    return Contents({"sheets": listing(list(sheets))}, entries)


def table_contents(table: Table) -> Contents:
    names = listing(table.names, 30) if table.has_header else f"{len(table.names)}, with no header"
    return Contents({"rows": f"{len(table.columns[0]):,}", "columns": names}, [table_entry(table)])


def _is_text(path: Path, head: bytes) -> bool:
    if path.suffix.lower() in BINARY_SUFFIXES:  # small int16 values would pass for UTF-16
        return bool(head) and b"\0" not in head and looks_like_text(head)
    return bool(head) and (path.suffix.lower() in (".csv", ".tsv") or looks_like_text(head))


def _reader(
    name: str,
    title: str,
    recognises: Callable[[Path, bytes], bool],
    load: Callable[[Path, ReadOptions], Table],
    contents: Callable[[Path], Contents] | None = None,
) -> Reader:
    return Reader(
        name,
        title,
        recognises,
        dict.fromkeys(KINDS, lambda path, kind, options: from_table(load(path, options), kind, options)),
        read_sync=lambda path, options, channel: sync_from_table(load(path, options), options, channel),
        contents=contents or (lambda path: table_contents(load(path, ReadOptions()))),
    )


TEXT = _reader("text", "delimited text", _is_text, load_text)


def layout_reader(
    name: str,
    title: str,
    recognises: Callable[[Path, bytes], bool],
    markers: Callable[[Path, ReadOptions], Markers],
    contents: Callable[[Path], Contents],
) -> Reader:
    """The reader of a tracker's own table. With `columns:`, that is read as any other text."""

    def track(path: Path, kind: str, options: ReadOptions) -> Stream:
        if not options.columns:
            if options.time_unit or options.clock_hz:
                raise InputError(
                    f"{path} is {title}, for which time_unit: and clock_hz: would do nothing. Remove it."
                )
            return markers(path, options)
        try:
            return TEXT.read[kind](path, kind, options)
        except InputError as error:
            raise InputError(
                f"{path} is {title}, which needs no columns:. Remove that key; markers: chooses what to keep, and "
                f"`batjoint inspect` prints the entry. Read as a plain table, it fails: {error}"
            ) from None

    return replace(
        TEXT,
        name=name,
        title=title,
        recognises=recognises,
        read={**TEXT.read, "tracking": track},
        contents=contents,
    )


def _neuroscope_events(path: Path, kind: str, options: ReadOptions) -> Stream:
    """Milliseconds and a label, without a header."""
    time_unit = options.time_unit or (None if options.clock_hz else "ms")
    columns = options.columns or {"time_s": 0, "label": 1}
    return TEXT.read[kind](
        path, kind, options.model_copy(update={"columns": columns, "time_unit": time_unit})
    )


NEUROSCOPE_EVENTS = replace(
    TEXT,
    name="neuroscope-events",
    title="a Neuroscope event file",
    recognises=lambda path, head: ".evt" in path.suffixes and bool(re.match(rb"\s*[\d.]+[ \t]+\S", head)),
    read={**TEXT.read, "events": _neuroscope_events, "calls": _neuroscope_events},
    contents=lambda path: Contents({}, [{"kind": "events"}]),
)
XLSX = _reader(
    "xlsx",
    "an Excel workbook",
    lambda path, head: head.startswith(b"PK") and path.suffix.lower() in (".xlsx", ".xlsm"),
    load_sheet,
    _sheet_contents,
)
