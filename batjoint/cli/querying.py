"""The command that prints a table."""

from typing import Annotated

import typer

from batjoint.cli.app import LabOption, app, connect
from batjoint.cli.output import FormatOption, show
from batjoint.errors import BatjointError, InputError


@app.command()
def query(
    table: Annotated[str, typer.Argument(metavar="TABLE", help="As in Python: Flight.Event.")],
    where: Annotated[
        str | None, typer.Option(metavar="SQL", help='A condition, such as "length_m > 2".')
    ] = None,
    output: FormatOption = "table",
    lab: LabOption = None,
) -> None:
    """Print the rows of a table."""
    from batjoint.database.registry import schema

    connect(lab)
    rows = schema.table(table)()
    try:
        frame = (rows & where if where else rows).frame()
    except BatjointError:
        raise
    except Exception as error:
        raise InputError(f"The database refused the condition {where!r}: {error}") from None
    show(frame, output)
