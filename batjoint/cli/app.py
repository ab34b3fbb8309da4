"""What all commands share."""

import gc
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from batjoint.version import __version__

if TYPE_CHECKING:
    from batjoint.database.connection import Connection
    from batjoint.database.lab import Lab

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

LabOption = Annotated[
    Path | None,
    typer.Option(
        "--lab",
        metavar="DIR",
        help="The lab. By default BATJOINT_LAB, else the nearest batjoint.toml upward.",
    ),
]
DryRunOption = Annotated[bool, typer.Option("--dry-run", help="Say what would be done, and change nothing.")]
DeleteTypedOption = Annotated[
    bool,
    typer.Option(
        "--delete-typed",
        help="Also delete dependent rows of the lab's own Manual and Lookup tables, after saving them in deleted/.",
    ),
]


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"batjoint {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    lab: LabOption = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """A pipeline for neural recordings from freely flying bats. Start with `batjoint demo`."""
    if lab:
        os.environ["BATJOINT_LAB"] = str(lab)


def connect(folder: Path | None) -> "Lab":
    """Open the lab with all its tables."""
    import batjoint.schemas  # noqa: F401
    from batjoint.database import startup

    gc.freeze()  # what was imported stays for good, so forks and the exit need not sweep it
    return startup.connect(folder)


def bare_connection(folder: Path | None) -> "Connection":
    """A connection without the tables, which works whatever the lab's format and the state of its plugins."""
    from batjoint.database.connection import Connection
    from batjoint.database.lab import Lab

    return Connection(Lab.find(folder))


def say(message: object) -> None:
    """Tell the user something. Standard output is kept for data."""
    print(message, file=sys.stderr)
