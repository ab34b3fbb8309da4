"""The stream entries that a MATLAB file most likely needs."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.formats.base import (
    Contents,
    listing,
)
from batjoint.formats.readers import forli_layout, neuralynx_export
from batjoint.formats.readers.matlab_file import MatFile
from batjoint.formats.readers.matlab_units import cell_explorer_struct, cells_of, spike_columns
from batjoint.formats.readers.matlab_variables import (
    RATE_NAMES,
    SOUND_NAMES,
    arrays_of,
    as_table,
    is_cortex,
)
from batjoint.formats.readers.spreadsheets import table_entry
from batjoint.formats.tables.columns import guess_columns, match_columns
from batjoint.specs.reader_keys import ReadOptions

_CLOCK = re.compile(r"(?i)(.*\.)?(t|ts|tvec|t_\w+|time\w*)")
_MIN_SIGNAL_HZ, _MAX_GUESSED = 240, 10_000_000  # slower columns are a track, and larger arrays are no table


def _entries(mat: MatFile) -> list[dict[str, Any]]:
    if kind := forli_layout.kind_of(mat):
        return [forli_layout.entry(mat, kind)]
    if not arrays_of(mat) and not cells_of(mat, None):
        return []
    if exported := neuralynx_export.entries(mat):
        return exported
    if struct := cell_explorer_struct(mat):
        return [{"kind": "units"}] if any(".times.0" in name for name in mat.members(struct)) else []
    if not mat.tables:
        return [_entry(mat)]
    entries = []
    for table in (name for name, n_rows in mat.tables.items() if n_rows):
        own: dict[str, Any] = (
            {"kind": "units"}
            if spike_columns(mat, table)
            else table_entry(as_table(mat, ReadOptions(variable=table)))
        )
        entries += [own | {"variable": table}] if None not in own.get("columns", {}).values() else []
    return entries or [_entry(mat)]


def _entry(mat: MatFile) -> dict[str, Any]:
    arrays, unknown = arrays_of(mat), {"kind": None, "variable": None}
    if is_cortex(mat):
        return {"kind": "tracking"}
    if len(cells_of(mat, "bat_pos") if "bat_pos.0" in mat else []) == 3:
        return {"kind": "tracking", "rate_hz": None}
    if any(name in mat for name in SOUND_NAMES):
        return {"kind": "audio"} | ({} if mat.scalar(*RATE_NAMES) else {"rate_hz": None})
    if cells_of(mat, None):
        return {"kind": "units"}
    if not arrays or any(arrays[0].startswith(f"{table}.") for table in mat.tables):
        return unknown
    largest = max(arrays, key=lambda name: (mat[name].size, not _CLOCK.fullmatch(name)))
    rate_hz, shape = mat.scalar(*RATE_NAMES, near=largest), mat[largest].shape
    if len(shape) == 3 and shape[2] <= 3:
        return {"kind": "tracking", "variable": largest, "unit": None} | (
            {} if rate_hz else {"rate_hz": None}
        )
    if len(shape) > 2:
        return unknown
    clocks = [
        own for own in arrays if _CLOCK.fullmatch(own) and mat[own].size == max(shape) and own != largest
    ]
    table = as_table(mat, ReadOptions()) if mat[largest].size < _MAX_GUESSED else None
    if table and "x_m" in guess_columns(table, "tracking") and table.has_header:
        return table_entry(table)
    if rate_hz and rate_hz < _MIN_SIGNAL_HZ and min(shape) in (2, 3):
        axes = {f"{axis}_m": f"{largest}.{i}" for i, axis in enumerate("xyz"[: min(shape)])}
        return {"kind": "tracking", "columns": ({"time_s": clocks[0]} if clocks else {}) | axes, "unit": None}
    if rate_hz:
        return {"kind": "audio" if rate_hz > 60_000 else "lfp", "variable": largest}
    if clocks:
        return {"kind": "lfp", "variable": largest, "columns": {"time_s": clocks[0]}}
    if table and len(table.columns) == 1:
        is_rising = (np.diff(table.numbers(0)) >= 0).all()
        return {"kind": "units"} if is_rising else {"kind": "lfp", "rate_hz": None}
    if table and (match_columns(table, "events", ReadOptions()) or not table.has_header):
        return table_entry(table)
    return {"kind": "lfp", "rate_hz": None} if len(arrays) == 1 else unknown


def contents_of(path: Path) -> Contents:
    if forli_layout.holds_results(path):
        return Contents({"layout": f"{forli_layout.TITLE}, with the authors' own results"})
    mat = MatFile(path)
    facts = {"variables": mat.summary(40)} | ({"not read": listing(mat.unread)} if mat.unread else {})
    if is_cortex(mat) and "AnalogSignals" in mat:
        facts["sync"] = "a column of AnalogSignals, counted from 0, as in sync: {channel: 1, ...}"
    if forli_layout.kind_of(mat):
        facts["layout"] = forli_layout.TITLE
    return Contents(facts, _entries(mat))
