"""Accounts for the people of a lab on a server."""

import re
from collections.abc import Iterable
from typing import Literal

from psycopg2.extensions import encrypt_password

from batjoint.database.connection import Connection
from batjoint.errors import InputError

Role = Literal["reader", "contributor"]
_ROW_RIGHTS = {"reader": "SELECT", "contributor": "SELECT, INSERT, UPDATE, DELETE, REFERENCES"}


def add(connection: Connection, name: str, role: Role, password: str) -> None:
    """Create an account. A reader changes nothing; a contributor ingests, populates and adds its own tables."""
    _check(connection, name)
    if not password or "\0" in password:
        raise InputError("The password must not be empty, or hold a NUL character.")
    if connection.is_postgres:
        _add_on_postgres(connection, name, role, password)
        return
    # In a grant, an underscore would match any letter, and so another lab's schema.
    tables = connection.quote(connection.lab.schema_name.replace("_", "\\_")) + ".*"
    rights = _ROW_RIGHTS[role] + ", CREATE, INDEX" * (role == "contributor")
    try:
        connection.query("CREATE USER %s IDENTIFIED BY %s", [name, password])
    except Exception as error:
        if error.args[:1] == (1396,):
            raise _taken(name) from None
        raise
    try:
        if connection.lab.settings.database.tls or connection.lab.settings.database.tls_ca:
            connection.query("ALTER USER %s REQUIRE SSL", [name])
        connection.query(f"GRANT {rights} ON {tables} TO %s", [name])
    except BaseException:
        connection.query("DROP USER %s", [name])
        raise


def _add_on_postgres(connection: Connection, name: str, role: Role, password: str) -> None:
    schema, account = connection.quote(connection.lab.schema_name), connection.quote(name)
    group = connection.quote(_group(connection, role))
    # Hashed here, so that the password reaches no server log.
    verifier = encrypt_password(password, name, connection._conn, "scram-sha-256")
    with connection.lock("declaration"), connection.atomic():
        if _exists(connection, name):
            raise _taken(name)
        if not _exists(connection, _group(connection, role)):
            connection.query(f"CREATE ROLE {group}")
        connection.query(f"GRANT USAGE{', CREATE' * (role == 'contributor')} ON SCHEMA {schema} TO {group}")
        connection.query(f"GRANT {_ROW_RIGHTS[role]} ON ALL TABLES IN SCHEMA {schema} TO {group}")
        connection.query(f"CREATE ROLE {account} LOGIN PASSWORD %s IN ROLE {group}", [verifier])
        # The lab's owner must be able to back up, migrate and delete from the tables that this one makes.
        connection.query(f"GRANT {account} TO CURRENT_USER")


def remove(connection: Connection, name: str) -> None:
    """Remove an account that `add` made for this lab. Tables that it declared stay."""
    _check(connection, name)
    if name not in listed(connection):
        raise InputError(f'This lab has no account "{name}". See `batjoint account list`.')
    if not connection.is_postgres:
        connection.query("DROP USER %s", [name])
        return
    with connection.atomic():
        connection.query(f"REASSIGN OWNED BY {connection.quote(name)} TO CURRENT_USER")
        connection.query(f"DROP ROLE {connection.quote(name)}")


def listed(connection: Connection) -> dict[str, str]:
    """The role of each account that was made for this lab."""
    if connection.is_postgres:
        sql = (
            "SELECT member.rolname, team.rolname FROM pg_auth_members JOIN pg_roles member ON member.oid = member "
            "JOIN pg_roles team ON team.oid = roleid WHERE team.rolname IN (%s, %s) AND NOT admin_option"
        )
        rows = connection.query(sql, [_group(connection, role) for role in _ROW_RIGHTS]).fetchall()
        return {name: group.rpartition("_")[2] for name, group in sorted(rows)}
    sql = "SELECT User, Insert_priv FROM mysql.db WHERE Db = %s AND Grant_priv = 'N' AND Drop_priv = 'N'"
    rows = connection.query(sql, [connection.lab.schema_name.replace("_", "\\_")]).fetchall()
    return {name: "contributor" if may_insert == "Y" else "reader" for name, may_insert in sorted(rows)}


def share_tables(connection: Connection, names: Iterable[str]) -> None:
    """Open new tables to the lab's accounts. On MariaDB, their rights cover the whole schema already."""
    if connection.is_postgres:
        tables = ", ".join(map(connection.table, names))
        for role, rights in _ROW_RIGHTS.items():
            if _exists(connection, _group(connection, role)):
                connection.query(
                    f"GRANT {rights} ON {tables} TO {connection.quote(_group(connection, role))}"
                )


def _group(connection: Connection, role: str) -> str:
    return f"{connection.lab.schema_name}_{role}"


def _exists(connection: Connection, name: str) -> bool:
    return bool(connection.query("SELECT 1 FROM pg_roles WHERE rolname = %s", [name]).rowcount)


def _taken(name: str) -> InputError:
    return InputError(f'The server has an account "{name}" already. Choose another name, or remove that one.')


def _check(connection: Connection, name: str) -> None:
    if connection.lab.is_embedded:
        raise InputError(
            "An embedded database has one owner and no other accounts. Move the lab to a server with "
            "`batjoint backup` and `batjoint restore --server`."
        )
    if not re.fullmatch(r"(?!pg_)[a-z][a-z0-9_.-]{0,31}", name):
        raise InputError(
            f'"{name}" cannot name an account. Use up to 32 of a-z, 0-9 and _ . -, letter first.'
        )
