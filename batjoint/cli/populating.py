"""Commands that run the pipeline and tell where it stands."""

from typing import Annotated

import typer

from batjoint.cli.app import LabOption, app, connect, say
from batjoint.cli.output import FormatOption, show


@app.command()
def populate(
    tables: Annotated[
        list[str] | None,
        typer.Argument(metavar="[TABLE...]", help="These and all that they need. All by default."),
    ] = None,
    lab: LabOption = None,
) -> None:
    """Compute the results that are missing."""
    from batjoint.populate.running import populate as run

    connect(lab)
    result = run(*tables or ())
    say(f"{result['success_count']} jobs done, {len(result['error_list'])} failed.")
    raise typer.Exit(1 if result["error_list"] else 0)


@app.command()
def status(output: FormatOption = "table", lab: LabOption = None) -> None:
    """Show what is done, pending and failed."""
    from batjoint.populate.progress import status as jobs

    connect(lab)
    show(jobs(), output)
