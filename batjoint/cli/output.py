"""Printing rows."""

import sys
from typing import TYPE_CHECKING, Annotated, Literal

import typer

if TYPE_CHECKING:
    import pandas as pd

Format = Literal["table", "csv", "json"]
FormatOption = Annotated[Format, typer.Option("--format", help="How to print the rows.")]


def show(frame: "pd.DataFrame", output: Format) -> None:
    from batjoint.export import text

    sys.stdout.write({"table": text.as_table, "csv": text.as_csv, "json": text.as_json}[output](frame))
