"""Which stored rows the same job would not make again, and why."""

import contextlib
import functools
from collections.abc import Iterable
from typing import Any

from datajoint import errors

from batjoint.database.registry import schema
from batjoint.schemas import provenance_record
from batjoint.schemas.code_digest import code_digest
from batjoint.schemas.jobs import sources_of
from batjoint.schemas.provenance_record import Values
from batjoint.schemas.step import Step


def outdated(tables: Iterable[Any], restriction: Any = True) -> dict[Any, dict[Values, str]]:
    """For each of these tables, given in order, the cause for every outdated row by its key.

    A row that was made from an outdated row of an earlier one is outdated too.
    """
    found: dict[Any, dict[Values, str]] = {}
    with schema.connection.snapshot():
        for table in tables:
            rows = table & restriction
            found[table] = (
                _inherited(table, rows, found) | _own_causes(table, rows) | _older_method(table, rows)
            )
    return found


def cause(table: Any, key: dict[str, Any]) -> str | None:
    """Why this one row is outdated, if it is."""
    session = {name: key[name] for name in ("subject_id", "session_id")}
    return outdated(table.upstream_tables(), session)[table].get(tuple(key[n] for n in table.layout().key))


def _older_method(table: Any, rows: Any) -> dict[Values, str]:
    if "method_version" not in table.layout().columns:
        return {}
    advice = "; if it was read from files, delete its Stream and ingest again" * (not issubclass(table, Step))
    older = (rows & f"method_version < {table.version}").proj("method_version").cursor()
    return {tuple(row[:-1]): f"version {row[-1]}, now {table.version}{advice}" for row in older}


def _inherited(table: Any, rows: Any, found: dict[Any, dict[Values, str]]) -> dict[Values, str]:
    causes, ours = {}, table.layout().key
    for source in sorted((s for s in sources_of(table) if found.get(s)), key=lambda s: s.label, reverse=True):
        shared = [(ours.index(name), i) for i, name in enumerate(source.layout().key) if name in ours]
        stale = {tuple(values[i] for _, i in shared) for values in found[source]}
        for values in map(tuple, rows.proj().cursor()):
            if tuple(values[i] for i, _ in shared) in stale:
                causes[values] = f"made from {source.label}, which is outdated"
    return causes


def _own_causes(table: Any, rows: Any) -> dict[Values, str]:
    """A lab's own step is held against its code and against the tables that it read."""
    if table.is_built_in() or not (records := provenance_record.read(rows)):
        return {}
    code, sources, causes = code_digest(table), provenance_record.Sources(table), {}
    fingerprints = functools.cache(sources.fingerprints)

    def has_changed(name: str, then: str, key: dict[str, Any]) -> bool:
        shared, now = fingerprints(name)
        return now.get(tuple(key[column] for column in shared), provenance_record.NO_ROWS) != then

    for values, record in records.items():
        key = dict(zip(table.layout().key, values, strict=True))
        if record is None:
            if not _matches_its_inputs(table, key):
                causes[values] = "its parameters or inputs have changed"
        elif changed := [
            sources.label(n) for n, then in record["tables"].items() if has_changed(n, then, key)
        ]:
            causes[values] = f"{', '.join(sorted(changed))} changed"
        elif record["code"] != code:
            python = record["software"].get("python", "").rpartition(".")[0]
            is_same_python = (
                provenance_record.software_versions()["python"].startswith(f"{python}.") or not python
            )
            causes[values] = (
                "its code or defaults changed" if is_same_python else f"made with Python {python}"
            )
    return causes


def _matches_its_inputs(table: Any, key: dict[str, Any]) -> bool:
    """For a row from before format 2, which has no record of its code."""
    return not issubclass(table, Step) or table()._input_fingerprint(key) == (table & key).fetch1(
        "input_fingerprint"
    )


def record_older_rows(tables: Iterable[Any]) -> None:
    """Take today's code for that of a lab's own rows from before format 2, so that later edits are noticed."""
    for table in (table for table in tables if not table.is_built_in()):
        for values in provenance_record.read(table(), only_unrecorded=True):
            key = dict(zip(table.layout().key, values, strict=True))
            if _matches_its_inputs(table, key):
                sources = provenance_record.Sources(table)
                prints = {name: sources.fingerprint(name, key) for name in sources.declared()}
                with contextlib.suppress(errors.AccessError):
                    provenance_record.write(table, key, software={}, code=code_digest(table), tables=prints)
