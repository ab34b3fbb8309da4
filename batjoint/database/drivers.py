"""Opening a line to either kind of server, set up so that both behave alike and outlast a long job."""

import contextlib
from pathlib import Path
from typing import Any

import datajoint as dj
import psycopg2
import pymysql

from batjoint.database.lab import Address, Lab
from batjoint.errors import LabError

_YEAR_S = 365 * 24 * 3600
_STRICT = "STRICT_ALL_TABLES,NO_ZERO_DATE,NO_ZERO_IN_DATE,NO_ENGINE_SUBSTITUTION,ONLY_FULL_GROUP_BY"
_POSTGRES_SETTINGS = {
    "TimeZone": "UTC",
    "extra_float_digits": 3,
    "jit": "off",
    # A job is silent for as long as it computes, and must not be hung up on for it.
    "idle_in_transaction_session_timeout": 0,
    "idle_session_timeout": 0,
    "transaction_timeout": 0,
    # The server notices in two minutes that a worker's machine is gone, and frees its job.
    "tcp_keepalives_idle": 60,
    "tcp_keepalives_interval": 10,
    "tcp_keepalives_count": 6,
}
_MYSQL_SETUP = [
    # PostgreSQL's defaults: a statement sees what was committed before it, and waits for a lock it needs.
    "SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED",
    f"SET time_zone = '+00:00', innodb_lock_wait_timeout = {_YEAR_S}, wait_timeout = {_YEAR_S}, "
    f"net_write_timeout = {_YEAR_S} /*M! , idle_transaction_timeout = 0, "
    "idle_readonly_transaction_timeout = 0, idle_write_transaction_timeout = 0 */",
]
_MYSQL_DENIED = {1044, 1142, 1143, 1227, 1410}
_MYSQL_DEADLOCK, _POSTGRES_DEADLOCK = 1213, "40P01"


class Interrupted(LabError):
    """The database ended the work through no fault of the work's. It can be tried again."""


class ConnectionLost(Interrupted, dj.errors.LostConnectionError):
    """The server hung up, or cannot be reached."""


class NotAllowed(LabError, dj.errors.AccessError):
    """The account lacks a right."""


def open_line(lab: Lab, at: Address, password: str) -> Any:
    """A driver's connection in autocommit mode. Where the lab asks for TLS, it is encrypted or refused."""
    settings = lab.settings.database
    authority = lab.folder / Path(settings.tls_ca).expanduser() if settings.tls_ca else None
    is_encrypted = settings.tls or authority is not None
    try:
        opener = _open_postgres if at.backend == "postgresql" else _open_mysql
        return opener(at, password, is_encrypted, authority)
    except ValueError:
        raise LabError(
            f"Cannot log in to {at}: the key that the server sent, to encrypt the password with, is not readable. "
            "Check its RSA key files, or set tls = true under [database] in batjoint.toml."
        ) from None
    except (OSError, psycopg2.Error, pymysql.Error) as error:
        cause = " ".join(str(error).split())
        tls = " The lab asks for TLS, and does not connect without it." * is_encrypted
        raise ConnectionLost(
            f"Cannot connect to {at}: {cause}. Check that the server runs, its address in "
            f"batjoint.toml, and the password in BATJOINT_PASSWORD.{tls}"
        ) from None


def _open_postgres(at: Address, password: str, is_encrypted: bool, authority: Path | None) -> Any:
    tls: dict[str, Any] = {"sslmode": "require"} if is_encrypted else {}
    if authority:
        tls = {"sslmode": "verify-full", "sslrootcert": str(authority)}
    driver = psycopg2.connect(
        host=at.host,
        port=at.port,
        user=at.user,
        password=password,
        dbname=at.name or "postgres",
        application_name="batjoint",
        client_encoding="UTF8",
        connect_timeout=30,
        keepalives_idle=60,
        **tls,
    )
    driver.autocommit = True
    wanted = ", ".join(f"('{name}', '{value}')" for name, value in _POSTGRES_SETTINGS.items())
    driver.cursor().execute(
        f"SELECT set_config(name, value, false) FROM (VALUES {wanted}) wanted (name, value) "
        "WHERE current_setting(name, true) IS NOT NULL"
    )
    with contextlib.suppress(psycopg2.ProgrammingError, psycopg2.DataError):  # not on every system
        driver.cursor().execute("SET client_connection_check_interval = 1000")
    return driver


def _open_mysql(at: Address, password: str, is_encrypted: bool, authority: Path | None) -> Any:
    tls: dict[str, Any] = {"ssl": {"verify_mode": False}} if is_encrypted else {}
    if authority:
        tls = {"ssl_ca": str(authority), "ssl_verify_identity": True}
    driver = pymysql.connect(
        host=at.host,
        port=at.port,
        user=at.user,
        password=password.encode(),
        charset="utf8mb4",
        sql_mode=_STRICT,
        autocommit=True,
        **tls,
    )
    for statement in _MYSQL_SETUP:
        driver.cursor().execute(statement)
    return driver


def id_of(driver: Any) -> int:
    """The server's number for a line. It came with the greeting, so asking cannot fail on a line just cut."""
    return int(driver.thread_id() if isinstance(driver, pymysql.Connection) else driver.get_backend_pid())


def socket_of(driver: Any) -> int:
    return int(getattr(driver, "_sock", driver).fileno())


def is_lost(driver: Any, error: Exception) -> bool:
    """Whether the line is dead after this error. DataJoint's ping would reconnect, outside the transaction."""
    if code := getattr(error, "pgcode", None):  # after such an error, a transaction answers nothing
        return bool(driver.closed or code.startswith(("08", "57P")))
    try:
        driver.cursor().execute("SELECT 1")
    except (psycopg2.Error, pymysql.Error):
        return True
    return False


def explained(error: Exception, at: Address) -> LabError | None:
    """The errors of a statement that are no fault of the statement's, in our words."""
    code = (
        error.args[0] if isinstance(error, pymysql.Error) and error.args else getattr(error, "pgcode", None)
    )
    if code in (_MYSQL_DEADLOCK, _POSTGRES_DEADLOCK):
        return Interrupted("The database undid this work to end a deadlock with other work. Try again.")
    if code in _MYSQL_DENIED or code == "42501":
        cause = str(error.args[-1]).strip().splitlines()[0]
        return NotAllowed(f"{at} may not do this ({cause}). Use an account that has the right.")
    return None
