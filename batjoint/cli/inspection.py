"""The command that says what a data file holds."""

from pathlib import Path
from typing import Annotated

import typer

from batjoint.cli.app import LabOption, app


@app.command()
def inspect(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="Data files, or folders to look through.")
    ],
    format_name: Annotated[
        str | None, typer.Option("--format", metavar="NAME", help="The reader, where the file does not tell.")
    ] = None,
    lab: LabOption = None,
) -> None:
    """Say what a data file or a folder holds, and print stream entries to paste into a session spec.

    It needs no lab. Paths are printed in full, so that an entry works in any spec.
    """
    from batjoint.formats import inspection

    print(inspection.inspect(paths, format_name))
