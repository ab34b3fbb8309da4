"""Where a result came from."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from batjoint.database.registry import schema
from batjoint.database.restrictions import as_query
from batjoint.database.values import plain
from batjoint.errors import InputError
from batjoint.populate import staleness
from batjoint.schemas import provenance_record
from batjoint.schemas.jobs import Computed, computed_tables, master_of, sources_of
from batjoint.schemas.sessions import Session
from batjoint.schemas.signals.recordings import ClockFit
from batjoint.schemas.streams import Stream

_SESSION = ["subject_id", "session_id"]
_STEP_COLUMNS = [
    *(*_SESSION, "analysis_id", "table", "parameters", "method_version", "package_version", "seed"),
    *("input_fingerprint", "is_outdated", "software_versions"),
]
_FILE_COLUMNS = [*_SESSION, "stream_id", "kind", "data_root", "path", "size_bytes", "sha256", "options"]


@dataclass(frozen=True)
class Provenance:
    """All that some results were made from."""

    steps: pd.DataFrame
    """The results' steps and every step before them, in order: parameters, seed, and the versions of
    the method, of batjoint, and of Python and the numerical libraries."""
    files: pd.DataFrame
    """The raw files behind those, with checksums and the options that they were read with."""

    def to_dict(self) -> dict[str, Any]:
        """The same in a form that JSON can hold."""
        return {name: plain(frame.to_dict("records")) for name, frame in vars(self).items()}

    def __repr__(self) -> str:
        steps = self.steps.drop(columns=["parameters", "input_fingerprint", "software_versions"])
        return (
            f"{steps.to_string(index=False)}\n\n{self.files.drop(columns='options').to_string(index=False)}"
        )


def provenance(query: Any, restriction: Any = None) -> Provenance:
    """The provenance of the rows of a table, a part or a join, such as `bj.RateMap.Cell & key`."""
    query = as_query(schema.table(query) if isinstance(query, str) else query)
    if not set(_SESSION) <= set(getattr(getattr(query, "heading", None), "names", ())):
        raise InputError("Provenance is given for rows that belong to sessions, such as bj.Flight & key.")
    query = query if restriction is None else query & restriction
    with schema.connection.snapshot():
        names = set(_tables_in(query))
        rows: dict[Any, list[Any]] = defaultdict(list)  # by table, conditions that pick the rows concerned
        for table in {master_of(table) for table in schema.tables() if table.full_table_name in names}:
            if set(_SESSION) <= set(table.layout().key):
                rows[table].append((table.proj() & query.proj()).keys())
        if not any(keys for (keys,) in rows.values()):
            raise InputError("The query has no rows, so there is nothing to trace.")
        if set(rows) == {Session}:
            rows[Stream] = rows[Session]
        steps: list[dict[str, Any]] = []
        stale = staleness.outdated(
            computed_tables(on_request_too=True), (Session.proj() & query.proj()).keys()
        )
        for table in reversed(schema.masters()):
            if table in rows:
                steps[:0] = _trace(table, rows, stale)
        return Provenance(pd.DataFrame(steps, columns=_STEP_COLUMNS, dtype=object), _files(rows[Stream]))


def _tables_in(query: Any) -> Iterator[str]:
    for source in query.support:
        yield from [source] if isinstance(source, str) else _tables_in(source)


def _trace(table: Any, rows: dict[Any, list[Any]], stale: dict[Any, Any]) -> list[dict[str, Any]]:
    """Describe this table's rows if they are computed, and add to `rows` what they were made from."""
    columns, is_computed = table.layout().columns, issubclass(table, Computed)
    if not is_computed and "stream_id" not in columns:
        return []
    wanted = [name for name in (*_STEP_COLUMNS, "stream_id", "sorter", "sorter_version") if name in columns]
    found = (table & rows[table]).proj(*wanted).to_dicts()
    keys = [{name: row[name] for name in (*table.layout().key, "stream_id") if name in row} for row in found]
    for source in sources_of(table):
        if set(_SESSION) <= set(source.layout().key):
            shared = {tuple((n, v) for n, v in key.items() if n in source.layout().columns) for key in keys}
            rows[source].append([dict(key) for key in sorted(shared)])
    if is_computed and found:
        records = provenance_record.read(table & rows[table])
    for row in found if is_computed else ():
        values = tuple(row[name] for name in table.layout().key)
        own = {name: row[name] for name in ("group_id", "sorter", "sorter_version") if name in row}
        row.update(
            table=table.label, parameters=row.get("parameters", own), is_outdated=values in stale[table]
        )
        row["software_versions"] = (records[values] or {}).get("software") or None
    return [{name: row.get(name) for name in _STEP_COLUMNS} for row in found] if is_computed else []


def _files(condition: list[Any]) -> pd.DataFrame:
    """The files of these streams, and of the streams whose pulses set their clocks."""
    keys = new = (Stream & condition).keys()
    while new:
        fits = (ClockFit & new & "aligned_to IS NOT NULL").proj("aligned_to").to_dicts()
        others = [fit | {"stream_id": fit.pop("aligned_to")} for fit in fits]
        new = [key for key in others if key not in keys]
        keys = keys + new
    return ((Stream & keys).proj("kind", "options") * Stream.File).frame()[_FILE_COLUMNS]
