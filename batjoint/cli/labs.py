"""Commands that make a lab and run its embedded database."""

import getpass
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from batjoint.cli.app import LabOption, app, say

if TYPE_CHECKING:
    from batjoint.database.embedded import EmbeddedServer


ServerOption = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        help="mysql://USER@HOST[:PORT] or postgresql://USER@HOST[:PORT][/DATABASE], with the password in "
        "BATJOINT_PASSWORD or typed when asked. Without it, an embedded PostgreSQL.",
    ),
]
PrefixOption = Annotated[str | None, typer.Option(help="Starts the schema's name on a server.")]
StoreOption = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder of stored arrays. By default in the lab folder."),
]
TlsOption = Annotated[bool, typer.Option("--tls", help="Refuse a connection that is not encrypted.")]
TlsCaOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Also hold the server's certificate to this authority.")
]


def asked_password(server: str | None) -> str | None:
    """The password from the terminal, if the server needs one and none was given."""
    from batjoint.database.lab import Address

    is_missing = server and Address.parse(server)[1] is None and "BATJOINT_PASSWORD" not in os.environ
    return getpass.getpass("Database password: ") if is_missing and sys.stdin.isatty() else None


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The new lab's folder.")] = Path(),
    server: ServerOption = None,
    prefix: PrefixOption = None,
    data_root: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder of the raw data, so that it can move later."),
    ] = None,
    store: StoreOption = None,
    tls: TlsOption = False,
    tls_ca: TlsCaOption = None,
    lab: LabOption = None,
) -> None:
    """Make a lab: a folder with its settings, array store and database.

    With the --prefix and --store of a lab that is on the server already, the folder joins that lab.
    """
    import batjoint.schemas  # noqa: F401
    from batjoint.database import startup

    made = startup.init(
        lab or folder,
        server,
        prefix=prefix,
        password=asked_password(server),
        data_roots={"data": data_root} if data_root else {},
        store=store,
        tls=tls,
        tls_ca=tls_ca,
    )
    say(f"Made a lab in {made.folder}. Next: `batjoint new experiment`, then `batjoint ingest`.")


database = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
app.add_typer(database, name="db", help="Start or stop the lab's embedded database.")


def _embedded(folder: Path | None) -> "EmbeddedServer":
    from batjoint.database.embedded import EmbeddedServer
    from batjoint.database.lab import Lab

    return EmbeddedServer.of(Lab.find(folder))


@database.command()
def start(lab: LabOption = None) -> None:
    """Start it. Every other command does so when it has to."""
    say(f"The database is running, with its socket in {_embedded(lab).start().host}.")


@database.command()
def stop(lab: LabOption = None) -> None:
    """Stop it, as before moving or copying the lab folder."""
    say("The database is stopped." if _embedded(lab).stop() else "The database was not running.")
