"""Bringing a lab from an older stored format to this release's."""

import datetime
import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from batjoint.database import backup, catalog, format_2
from batjoint.database import lab as labs
from batjoint.database.alterations import Alteration
from batjoint.database.connection import Connection
from batjoint.database.registry import schema
from batjoint.errors import BatjointError, LabError

MIGRATIONS: dict[int, Sequence[Alteration]] = {2: format_2.STEPS}
"""The steps that lead to each format from the one before. Once released, they are never edited."""

log = logging.getLogger("batjoint")


def steps_to_do(connection: Connection) -> list[tuple[int, int, Alteration]]:
    """Each step that this lab has yet to take: the format that it leads to, its number, and the step."""
    found = catalog.read_format(connection)
    labs.refuse_newer(found.version, f"The database of {connection.lab.folder}")
    steps = [
        (version, number, step)
        for version in range(found.version + 1, labs.FORMAT + 1)
        for number, step in enumerate(MIGRATIONS[version], start=1)
    ]
    return steps[max(found.n_steps_done or 0, 0) :]


def migrate(connection: Connection, backup_folder: Path | None = None) -> bool:
    """Back the lab up and migrate it, or go on from where an earlier run stopped. False if it was current.

    From the start, other processes can no longer commit anything to the lab.
    """
    with connection.lock("migration"):
        steps, found = steps_to_do(connection), catalog.read_format(connection)
        is_old = found.version < labs.FORMAT
        if is_old:
            if found.n_steps_done in (None, catalog.BACKING_UP):
                _back_up(connection, backup_folder, found.version)
            for version, number, step in steps:
                log.info("Format %d, step %d: %s", version, number, step)
                _take(connection, version, number, step)
            _conclude(connection)
        _note_in_settings(connection.lab)
    return is_old


def _mark(connection: Connection, version: int, n_steps_done: int | None) -> None:
    sql = f"UPDATE {connection.table(catalog.FORMAT_TABLE)} SET version = %s, n_steps_done = %s"
    connection.query(sql, [version, n_steps_done])


def _back_up(connection: Connection, folder: Path | None, version: int) -> None:
    lab = connection.lab
    folder = folder or lab.folder / "backups" / f"format-{version}-{datetime.datetime.now():%Y%m%d-%H%M%S-%f}"
    _mark(connection, version, catalog.BACKING_UP)
    try:
        contents = backup.back_up(connection, folder, link_from=lab.store)
    except BaseException:
        _mark(connection, version, None)
        raise
    log.info("Backed up %s to %s.", contents, folder)
    _mark(connection, version, 0)


def _take(connection: Connection, version: int, number: int, step: Alteration) -> None:
    try:
        with connection.atomic():
            step(connection)
            _mark(connection, version - 1, number)
    except Exception as error:
        cause = str(error) if isinstance(error, BatjointError) else f"{type(error).__name__}: {error}"
        raise LabError(
            f"Step {number} toward format {version} failed: {cause}\nRun `batjoint migrate` again to go on "
            "from there, or restore the backup that it made first."
        ) from error


def _conclude(connection: Connection) -> None:
    """Record the new definitions, after making sure that the steps have led to them."""
    stored = catalog.entries(connection)
    tables = [t for t in schema.tables() if t.table_name in stored and stored[t.table_name].is_builtin]
    for table in tables:
        declared = {*table.layout().columns, *table.hidden_columns}
        if differences := catalog.stored_columns(connection, table.table_name) ^ declared:
            raise LabError(
                f"After the migration, {table.label} differs from its definition in "
                f"{', '.join(sorted(differences))}. This is a fault of batjoint's. Restore the backup."
            )
    with connection.atomic():
        for table in tables:
            catalog.record(
                connection, replace(catalog.Entry.of(table), contents=stored[table.table_name].contents)
            )
        _mark(connection, labs.FORMAT, None)


def _note_in_settings(lab: labs.Lab) -> None:
    """Edit that one line, so that the file keeps its comments."""
    if lab.settings.format != labs.FORMAT:
        file, draft = lab.folder / labs.SETTINGS_FILE, lab.folder / f".{labs.SETTINGS_FILE}.new"
        draft.write_bytes(
            re.sub(rb"(?m)^format\s*=\s*\d+", b"format = %d" % labs.FORMAT, file.read_bytes(), count=1)
        )
        draft.replace(file)
