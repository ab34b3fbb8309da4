"""The command that says what a data file holds."""

from pathlib import Path
from typing import Annotated

import typer

from batjoint.cli.app import LabOption, app


@app.command()
def inspect(
    paths: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Data files, or folders such as Kilosort's.")
    ],
    format_name: Annotated[
        str | None, typer.Option("--format", metavar="NAME", help="The reader, where the file does not tell.")
    ] = None,
    lab: LabOption = None,
) -> None:
    """Say what a data file holds, and print a stream entry to paste into a session spec.

    It needs no lab. Run it in the spec's folder, since the entry's path is printed as it was given.
    """
    from batjoint.formats import inspection

    for i, path in enumerate(paths):
        print("\n" * bool(i) + inspection.inspect(path, format_name))
