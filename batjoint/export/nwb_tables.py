"""Events and results as NWB tables."""

import inspect
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from hdmf.common import DynamicTable, VectorData, VectorIndex
from pynwb import NWBFile
from pynwb.epoch import TimeIntervals

from batjoint.database.values import is_missing, plain
from batjoint.export import events
from batjoint.export.frames import comments
from batjoint.export.sql import sql_name
from batjoint.schemas.sessions import Epoch, ExcludedInterval
from batjoint.schemas.signals import CallTimes, EventTimes
from batjoint.schemas.step import KEY, Key, schema, steps

# An NWB table has attributes of these names, so its columns cannot.
_RESERVED = {"id", "name", "description", "columns", "colnames", "parent", "fields", "children"}


def columns_of(rows: pd.DataFrame, described: Mapping[str, str]) -> list[Any]:
    """NULL becomes NaN or empty text. An array is flattened, with its shape in a second column."""
    columns: list[Any] = []
    for name, values in rows.items():
        text, present = described.get(name) or name, [value for value in values if not is_missing(value)]
        name = f"{name}_value" if name in _RESERVED or name.endswith(("_index", "_times")) else name
        if present and all(np.ndim(value) and not isinstance(value, list) for value in present):
            arrays = [np.empty(0, present[0].dtype) if is_missing(v) else np.asarray(v) for v in values]
            columns += ragged(name, f"{text} (flattened)", [array.ravel() for array in arrays])
            columns += ragged(f"{name}_shape", f"shape of {name}", [np.array(a.shape) for a in arrays])
        else:
            columns.append(VectorData(name=name, description=text, data=_scalars(values)))
    return columns


def ragged(name: str, description: str, arrays: list[Any]) -> list[Any]:
    flat = np.concatenate(arrays)
    data = VectorData(
        name=name, description=description, data=flat.astype(object) if flat.dtype.kind == "U" else flat
    )
    ends = np.cumsum([len(array) for array in arrays], dtype=np.uint64)
    return [data, VectorIndex(name=f"{name}_index", data=ends, target=data)]


def _scalars(values: pd.Series) -> Any:
    if pd.api.types.is_numeric_dtype(values):
        return values.to_numpy(float, na_value=np.nan) if values.hasnans else values.to_numpy()
    cells = [plain(value) for value in values]
    return ["" if cell is None else cell if isinstance(cell, str) else json.dumps(cell) for cell in cells]


def _intervals(
    name: str, description: str, rows: pd.DataFrame, described: Mapping[str, str]
) -> TimeIntervals:
    """A moment starts and stops at once, unless it has a duration."""
    if "start_s" in rows:
        start_s, stop_s = rows.start_s, rows.stop_s
    else:
        start_s = rows.time_s
        stop_s = start_s + (rows.duration_s.fillna(0) if "duration_s" in rows else 0)
    others = rows.drop(columns=["start_s", "stop_s", *KEY], errors="ignore")
    table = pd.concat(
        [pd.DataFrame({"start_time": start_s, "stop_time": stop_s}, dtype=float), others], axis=1
    )
    columns = columns_of(table.sort_values("start_time", kind="stable"), described)
    return TimeIntervals(name=name, description=description, columns=columns, id=np.arange(len(rows)))


def add_events(file: NWBFile, session: Key, analyses: list[Key]) -> None:
    """Epochs, excluded time, marked events, and the events that each analysis found."""
    if len(rows := (Epoch & session).frame()):
        file.epochs = _intervals("epochs", "The session's epochs", rows, comments(Epoch))
    if len(rows := (ExcludedInterval & session).frame()):
        file.invalid_times = _intervals("invalid_times", "Left out by the session spec", rows, {})
    for name, table in (("marked_events", EventTimes), ("marked_calls", CallTimes)):
        if len(marked := (table & session).events()):
            rows = pd.DataFrame(
                {"time_s": marked.time_s, "duration_s": marked.duration_s, "label": marked.label}
            )
            file.add_time_intervals(_intervals(name, _summary(table), rows, {}))
    for key in analyses:
        for kind, rows in events.events_of(key).items():
            table = schema.table(events.TABLES[kind])
            name = kind if len(analyses) == 1 else f"{kind}_{key['analysis_id']}"
            chosen = "".join(f", {column}" for column in events.ACCEPTED.get(table.label, ()))
            if len(rows):
                description = f"Rows of {table.label}{chosen}, in the analysis {key['analysis_id']}"
                file.add_time_intervals(_intervals(name, description, rows, comments(table)))


def add_results(file: NWBFile, key: Key) -> None:
    """Every table of one analysis that has rows, with its parameters and provenance."""
    module = None
    for step in filter(lambda step: step & key, steps()):
        for table in (step, *step.part_tables()):
            rows = (table & key).frame().drop(columns=KEY)
            if not len(rows):
                continue
            module = module or file.create_processing_module(
                name=f"results_{key['analysis_id']}",
                description=f"batjoint's results for the analysis {key['analysis_id']}. Missing is NaN or empty.",
            )
            columns, ids = columns_of(rows, comments(table)), np.arange(len(rows))
            module.add(
                DynamicTable(name=sql_name(table), description=_summary(table), columns=columns, id=ids)
            )


def _summary(table: Any) -> str:
    return (inspect.getdoc(table) or table.label).partition("\n")[0]
