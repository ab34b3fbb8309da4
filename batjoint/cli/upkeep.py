"""Commands that keep a lab's data: backup, restore, check, gc, delete and migrate."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from batjoint.cli.app import LabOption, app, connect, say
from batjoint.cli.labs import PrefixOption, ServerOption, StoreOption, TlsCaOption, TlsOption, asked_password
from batjoint.cli.scope import AnalysisOption, SessionOption, SubjectOption, restriction
from batjoint.errors import BatjointError, InputError

if TYPE_CHECKING:
    from batjoint.database.backup import Contents
    from batjoint.database.connection import Connection

DryRunOption = Annotated[bool, typer.Option("--dry-run", help="Say what would be done, and change nothing.")]


def _bare_connection(folder: Path | None) -> "Connection":
    """A connection without the tables, which works whatever the lab's format and the state of its plugins."""
    from batjoint.database.connection import Connection
    from batjoint.database.lab import Lab

    return Connection(Lab.find(folder))


def _conclude(contents: "Contents", message: str) -> None:
    for path, problem in contents.problems.items():
        say(f"error: the array {path} was {problem} in the lab when it was backed up.")
    say(message)
    raise typer.Exit(1 if contents.problems else 0)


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
    contents = back_up(_bare_connection(lab), folder, link / "store" if link else None)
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
    from batjoint.database import backup as backups
    from batjoint.database import lab as labs
    from batjoint.database.startup import database_settings

    if not (place := folder or lab):
        raise InputError("Name a folder for the new lab: batjoint restore BACKUP DIR.")
    database, password = database_settings(place, server, prefix, asked_password(server), tls, tls_ca)
    made, contents = backups.restore(backup, place, database, password, store)
    is_old = made.settings.format < labs.FORMAT
    advice = "Run `batjoint migrate` on it." if is_old else "If the raw data moved, mend its [data_roots]."
    _conclude(contents, f"Restored {contents} to {made.folder}. {advice}")


@app.command()
def check(
    quick: Annotated[
        bool, typer.Option("--quick", help="Read only raw files that were touched, and no arrays.")
    ] = False,
    lab: LabOption = None,
) -> None:
    """Verify raw files and stored arrays against their checksums. Lists each problem, and then exits with 1."""
    from batjoint.schemas.integrity import check_arrays, check_files

    connect(lab)
    n_bad = 0
    for what, verdicts in (("raw files", check_files(not quick)), ("stored arrays", check_arrays(not quick))):
        n_checked, n_before = 0, n_bad
        for problem in verdicts:
            n_checked += 1
            if problem:
                n_bad += 1
                print(problem, flush=True)
        say(f"{n_checked} {what} checked, {n_bad - n_before} with problems.")
    raise typer.Exit(1 if n_bad else 0)


@app.command()
def gc(dry_run: DryRunOption = False, lab: LabOption = None) -> None:
    """Remove stored arrays that no row refers to. Workers may keep running."""
    from batjoint.database import catalog, inventory

    connection = _bare_connection(lab)
    catalog.check_format(connection)
    removed = inventory.collect_garbage(connection, dry_run)
    if dry_run:
        sys.stdout.writelines(f"{connection.lab.store / path}\n" for path in removed)
    say(
        f"{'Would remove' if dry_run else 'Removed'} {len(removed)} arrays, {sum(removed.values()) / 1e6:.1f} MB."
    )


@app.command()
def delete(
    table: Annotated[str, typer.Argument(metavar="TABLE", help="As in Python: Session, or RateMap.")],
    subject: SubjectOption = None,
    session: SessionOption = None,
    analysis: AnalysisOption = None,
    where: Annotated[str | None, typer.Option(metavar="SQL", help="Only rows that meet this.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Every row of the table.")] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
    dry_run: DryRunOption = False,
    lab: LabOption = None,
) -> None:
    """Delete rows with all that was made from them. It shows what will go, and asks. Raw files are not touched."""
    from batjoint.database.deletion import Plan
    from batjoint.database.registry import schema
    from batjoint.schemas.jobs import master_of

    if everything == bool(subject or session or analysis or where):
        raise InputError("Say which rows: either --subject, --session, --analysis and --where, or --all.")
    connect(lab)
    chosen, ids = schema.table(table), restriction(subject, session, analysis) or {}
    if master_of(chosen) is not chosen:
        raise InputError(
            f"Rows of {table} go only with their row of {master_of(chosen).label}. Delete that, or exclude "
            "them in the session spec."
        )
    for column in ids.keys() - chosen.layout().columns.keys():
        raise InputError(
            f"{table} has no {column}, so --{column[:-3]} cannot narrow it. Nothing was deleted."
        )
    try:
        keys = (chosen & ids & (where or True)).keys()
    except BatjointError:
        raise
    except Exception as error:
        raise InputError(f"The database refused the condition {where!r}: {error}") from None
    if not keys:
        say("No rows match. Nothing was deleted.")
        return
    say("This deletes:")
    for label, count in Plan([chosen & keys]).counts().items():
        say(f"  {count} of {label}")
    if dry_run or not (yes or _is_confirmed()):
        say("Nothing was deleted.")
        return
    n_deleted = (chosen & keys).delete(prompt=False)
    say(f"Deleted {n_deleted} of {table}. `batjoint gc` frees their arrays.")


def _is_confirmed() -> bool:
    print("Delete? [yes, No] ", end="", file=sys.stderr, flush=True)
    if not (answer := sys.stdin.readline()):
        say("")
        raise InputError("Nothing was deleted: nobody could be asked. Add --yes.")
    return answer.strip().lower() in ("y", "yes")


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

    connection = _bare_connection(lab)
    if dry_run:
        steps = migrations.steps_to_do(connection)
        sys.stdout.writelines(f"Format {version}, step {number}: {step}\n" for version, number, step in steps)
        say(f"{len(steps)} steps to format {labs.FORMAT}.")
        return
    was_old = migrations.migrate(connection, backup)
    connect(lab)
    say(
        f"The lab {'now has' if was_old else 'already has'} format {labs.FORMAT}.{' Restart its workers.' * was_old}"
    )
