"""The readers of delimited text and of Excel sheets."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import BINARY_SUFFIXES, KINDS, Contents, Reader, listing, position_of
from batjoint.formats.tables.columns import guess_columns, marker_axis, match_columns
from batjoint.formats.tables.delimited import (
    MAX_TITLE_LINES,
    load_text,
    looks_like_text,
    split_header,
    tidied,
)
from batjoint.formats.tables.stream_kinds import from_table, sync_from_table
from batjoint.formats.tables.table import Table
from batjoint.specs.reader_keys import ReadOptions


def load_sheet(path: Path, options: ReadOptions) -> Table:
    """The sheet that `variable:` names, or the only one with anything in it."""
    import openpyxl

    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state the size wrongly, which would cut the rows short
            sheets[sheet.title] = list(sheet.iter_rows(values_only=True))
    titles = [
        title for title, rows in sheets.items() if any(cell is not None for row in rows for cell in row)
    ]
    if options.variable is None and len(titles) != 1:
        raise InputError(
            f"{path} has {len(titles)} sheets with data ({listing(titles)}). Name one with variable:."
        )
    rows = sheets[titles[position_of(options.variable or 0, titles, "sheet", path)]]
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
    options = ReadOptions()
    for kind, telling in (("units", "unit_id"), ("accelerometer", "x_g"), ("tracking", "x_m")):
        found = match_columns(table, kind, options)
        if telling in found or (kind == "tracking" and any(map(marker_axis, found))):
            time = guess_columns(table, kind).get("time_s")
            extra = {"columns": {"time_s": time}} if time else {"rate_hz": None}
            return {"kind": kind} | ({} if "time_s" in found else extra)
    if not table.has_header:
        width = len(table.columns)
        is_whole = width == 2 and bool((np.nan_to_num(table.numbers(1)) % 1 == 0).all())
        kind = "events" if width == 1 else "units" if is_whole else "tracking" if width <= 4 else "lfp"
        return {"kind": kind} | (
            {"rate_hz": None} if kind == "lfp" else {"columns": guess_columns(table, kind)}
        )
    for kind, telling in (("tracking", "x_m"), ("units", "unit_id")):
        found, guesses = match_columns(table, kind, options), guess_columns(table, kind)
        if telling in guesses:
            columns = {ours: theirs for ours, theirs in guesses.items() if ours not in found}
            return {"kind": kind, "columns": columns} | ({"unit": None} if kind == "tracking" else {})
    found = match_columns(table, "events", options)
    kind = "calls" if "duration_s" in found and "label" not in found else "events"
    if "label" not in found and len(table.names) > max(len(found), 1) and table.noun == "column":
        kind = "lfp"
    if "time_s" in found:
        return {"kind": kind}
    return {"kind": kind, "columns": {"time_s": guess_columns(table, kind).get("time_s")}}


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
) -> Reader:
    return Reader(
        name,
        title,
        recognises,
        dict.fromkeys(KINDS, lambda path, kind, options: from_table(load(path, options), kind, options)),
        read_sync=lambda path, options, channel: sync_from_table(load(path, options), options, channel),
        contents=lambda path: table_contents(load(path, ReadOptions())),
    )


TEXT = _reader("text", "delimited text", _is_text, load_text)
XLSX = _reader(
    "xlsx",
    "an Excel workbook",
    lambda path, head: head.startswith(b"PK") and path.suffix.lower() in (".xlsx", ".xlsm"),
    load_sheet,
)
