"""Commands for the lab's files: check, gc and claim-store."""

import sys
from typing import Annotated

import typer

from batjoint.cli.app import DryRunOption, LabOption, app, bare_connection, connect, say


@app.command()
def check(
    quick: Annotated[
        bool, typer.Option("--quick", help="Read only raw files that were touched, and no arrays.")
    ] = False,
    lab: LabOption = None,
) -> None:
    """Verify raw files and stored arrays against their checksums. Lists each problem, and then exits with 1."""
    from batjoint.ingest.duplicate_days import warn_of_stored_twice
    from batjoint.schemas.integrity import check_arrays, check_files
    from batjoint.schemas.streams import unconfirmed_note

    connect(lab)
    if note := unconfirmed_note():
        say(note)
    n_bad = 0
    for what, verdicts in (("raw files", check_files(not quick)), ("stored arrays", check_arrays(not quick))):
        n_checked, n_before = 0, n_bad
        for problem in verdicts:
            n_checked += 1
            if problem:
                n_bad += 1
                print(problem, flush=True)
        say(f"{n_checked} {what} checked, {n_bad - n_before} with problems.")
    warn_of_stored_twice()
    raise typer.Exit(1 if n_bad else 0)


@app.command()
def gc(dry_run: DryRunOption = False, lab: LabOption = None) -> None:
    """Remove stored arrays that no row refers to. Workers may keep running."""
    from batjoint.database import catalog, inventory

    connection = bare_connection(lab)
    catalog.check_format(connection)
    removed = inventory.collect_garbage(connection, dry_run)
    if dry_run:
        sys.stdout.writelines(f"{connection.lab.store / path}\n" for path in removed)
    say(
        f"{'Would remove' if dry_run else 'Removed'} {len(removed)} arrays, {sum(removed.values()) / 1e6:.1f} MB."
    )


@app.command(name="claim-store")
def claim_store(lab: LabOption = None) -> None:
    """Make the store that this folder names the lab's only one, after moving it or the lab to another disk."""
    from batjoint.database import inventory

    connection = bare_connection(lab)
    inventory.claim_store(connection)
    say(f"{connection.lab.store} is the lab's store now. Any other copy of it is refused.")
