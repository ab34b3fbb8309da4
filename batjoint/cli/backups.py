"""Commands that keep a lab's data: backup, restore and migrate."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from batjoint.cli.app import DryRunOption, LabOption, app, bare_connection, connect, say
from batjoint.cli.labs import PrefixOption, ServerOption, StoreOption, TlsCaOption, TlsOption, asked_password
from batjoint.errors import InputError

if TYPE_CHECKING:
    from batjoint.database.backup import Contents


def _conclude(contents: "Contents", message: str) -> None:
    for path, problem in contents.problems.items():
        say(f"error: at the time of the backup, the lab's array {path} was {problem}.")
    for label in contents.unread_tables:
        say(
            f"error: {label} belongs to the lab, but is not in the backup: the account that made it may not read it."
        )
    say(message)
    raise typer.Exit(1 if contents.problems or contents.unread_tables else 0)


@app.command()
def backup(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder for the backup.")],
    link: Annotated[
        Path | None,
        typer.Option(
            metavar="BACKUP", help="An earlier backup. Arrays that it has are hard-linked, not copied."
        ),
    ] = None,
    lab: LabOption = None,
) -> None:
    """Copy the tables and the arrays as they are at one moment. Workers may keep running."""
    from batjoint.database.backup import back_up, read_manifest

    if link:
        read_manifest(link)
    contents = back_up(bare_connection(lab), folder, link / "store" if link else None)
    _conclude(contents, f"Backed up {contents} to {folder}.")


@app.command()
def restore(
    backup: Annotated[Path, typer.Argument(metavar="BACKUP", help="What `batjoint backup` made.")],
    folder: Annotated[Path | None, typer.Argument(metavar="DIR", help="The new lab's folder.")] = None,
    server: ServerOption = None,
    prefix: PrefixOption = None,
    store: StoreOption = None,
    tls: TlsOption = False,
    tls_ca: TlsCaOption = None,
    lab: LabOption = None,
) -> None:
    """Make a new lab from a backup, on either database."""
    from batjoint.database import lab as labs
    from batjoint.database import restoration
    from batjoint.database.startup import database_settings

    if not (place := folder or lab):
        raise InputError("Name a folder for the new lab: batjoint restore BACKUP DIR.")
    database, password = database_settings(place, server, prefix, asked_password(server), tls, tls_ca)
    made, contents = restoration.restore(backup, place, database, password, store)
    is_old = made.settings.format < labs.FORMAT
    advice = "Run `batjoint migrate` on it." if is_old else "If the raw data moved, mend its [data_roots]."
    _conclude(contents, f"Restored {contents} to {made.folder}. {advice}")


@app.command()
def migrate(
    backup: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to back up first. By default under the lab's backups/."),
    ] = None,
    dry_run: DryRunOption = False,
    lab: LabOption = None,
) -> None:
    """Bring the lab to this release's stored format, after a backup. Run it again if it was interrupted."""
    import batjoint.schemas  # noqa: F401
    from batjoint.database import lab as labs
    from batjoint.database import migrations
    from batjoint.populate.staleness import record_older_rows
    from batjoint.schemas.jobs import computed_tables

    connection = bare_connection(lab)
    if dry_run:
        steps = migrations.steps_to_do(connection)
        sys.stdout.writelines(f"Format {version}, step {number}: {step}\n" for version, number, step in steps)
        say(f"{len(steps)} steps to format {labs.FORMAT}.")
        return
    was_old = migrations.migrate(connection, backup)
    connect(lab)
    record_older_rows(computed_tables())
    say(
        f"The lab {'now has' if was_old else 'already has'} format {labs.FORMAT}.{' Restart its workers.' * was_old}"
    )
