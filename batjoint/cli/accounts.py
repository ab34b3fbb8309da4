"""Commands for the accounts of a lab on a server."""

import secrets
import sys
from typing import Annotated, Literal

import typer

from batjoint.cli.app import LabOption, app, connect, say

account = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
app.add_typer(account, name="account", help="Add, list or remove the accounts of a lab on a server.")

NameArgument = Annotated[str, typer.Argument(metavar="NAME", help="The account's name.")]


@account.command()
def add(
    name: NameArgument,
    role: Annotated[
        Literal["reader", "contributor"],
        typer.Option(help="A reader changes nothing. A contributor ingests, populates and deletes."),
    ] = "reader",
    password_stdin: Annotated[
        bool, typer.Option("--password-stdin", help="Read the password from standard input.")
    ] = False,
    lab: LabOption = None,
) -> None:
    """Create an account, and print its new password unless one is given."""
    from batjoint.database import accounts
    from batjoint.database.registry import schema

    connect(lab)
    password = sys.stdin.readline().rstrip("\r\n") if password_stdin else secrets.token_urlsafe(18)
    accounts.add(schema.connection, name, role, password)
    if not password_stdin:
        print(password)
    say(f"Made the {role} {name}. To use it, set BATJOINT_USER={name} and BATJOINT_PASSWORD.")


@account.command(name="list")
def list_accounts(lab: LabOption = None) -> None:
    """Print each account with its role."""
    from batjoint.database import accounts
    from batjoint.database.registry import schema

    connect(lab)
    for name, role in accounts.listed(schema.connection).items():
        print(name, role)


@account.command()
def remove(name: NameArgument, lab: LabOption = None) -> None:
    """Remove an account. What it stored stays."""
    from batjoint.database import accounts
    from batjoint.database.registry import schema

    connect(lab)
    accounts.remove(schema.connection, name)
    say(f"Removed {name}.")
