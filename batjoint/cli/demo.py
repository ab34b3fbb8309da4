"""The demo command."""

from pathlib import Path
from typing import Annotated

import typer

from batjoint.cli.app import app
from batjoint.cli.output import show


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to make the demo lab.")] = Path(
        "batjoint-demo"
    ),
    study: Annotated[list[str] | None, typer.Option(help="Only this study. May be repeated.")] = None,
) -> None:
    """Simulate studies, ingest them, populate, and report planted against recovered."""
    from batjoint.demo.running import run

    findings, n_failed = run(folder, study or [])
    show(findings, "table")
    raise typer.Exit(1 if n_failed else 0)
