"""The command that prints a table, or the answer to a SELECT."""

from typing import Annotated

import typer

from batjoint.cli.app import LabOption, app, connect
from batjoint.cli.output import FormatOption, show
from batjoint.errors import InputError


@app.command()
def query(
    table: Annotated[
        str | None,
        typer.Argument(metavar="[TABLE]", help="As in Python: Flight.Event. Without it, the list of tables."),
    ] = None,
    where: Annotated[
        str | None, typer.Option(metavar="SQL", help='A condition, such as "length_m > 2".')
    ] = None,
    statement: Annotated[
        str | None,
        typer.Option("--sql", metavar="SQL", help='One SELECT, such as "SELECT count(*) FROM flight_event".'),
    ] = None,
    output: FormatOption = "table",
    lab: LabOption = None,
) -> None:
    """Print the rows of a table, or run a read-only SELECT."""
    if statement is not None and (table or where):
        raise InputError("--sql is a whole query. Give it without a TABLE and without --where.")
    if where and not table:
        raise InputError("--where needs a TABLE to choose from.")
    from batjoint.database.registry import schema
    from batjoint.export import sql

    connect(lab)
    if statement is not None:
        show(sql.sql(statement), output)
    elif not table:
        show(sql.sql_tables(), output)
    else:
        rows = {sql.sql_name(known): known for known in schema.tables()}.get(table) or schema.table(table)
        show(sql.where(rows, where) if where else rows.frame(), output)
