"""The command that brings specs in."""

from pathlib import Path
from typing import Annotated

import typer

from batjoint.cli.app import DeleteTypedOption, LabOption, app, connect, say


@app.command()
def ingest(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="Specs, or folders to search for them.")
    ],
    update: Annotated[
        bool,
        typer.Option(
            "--update", help="Apply changes to what is stored, and delete the results that depend on them."
        ),
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Read and check everything, and store nothing.")
    ] = False,
    delete_typed: DeleteTypedOption = False,
    lab: LabOption = None,
) -> None:
    """Bring in recording days and experiments, each whole or not at all."""
    from batjoint.ingest.batch import ingest_each

    connect(lab)
    n_refused = 0
    for report in ingest_each(paths, update, dry_run, delete_typed):
        say(f"error: {report}" if report.state == "failed" else report)
        n_refused += report.is_refused
    raise typer.Exit(2 if n_refused else 0)
