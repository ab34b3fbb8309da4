"""One connection object that behaves alike on both databases, in any thread, and across restarts."""

import contextlib
import hashlib
import logging
import os
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import datajoint as dj
import pymysql
from datajoint.adapters import get_adapter
from datajoint.dependencies import Dependencies
from datajoint.errors import LostConnectionError

from batjoint.database.embedded import EmbeddedServer
from batjoint.database.lab import Address, Lab
from batjoint.errors import LabError

_WEEK_S = 7 * 24 * 3600
_STRICT = "STRICT_ALL_TABLES,NO_ZERO_DATE,NO_ZERO_IN_DATE,NO_ENGINE_SUBSTITUTION,ONLY_FULL_GROUP_BY"
_POSTGRES_LOCK_VERBS = ("try_advisory_lock", "advisory_lock", "advisory_unlock")
_SESSION_SETUP = {
    "postgresql": ["SET TIME ZONE 'UTC'", "SET extra_float_digits = 3"],
    # PostgreSQL's defaults: a statement sees what was committed before it, and waits for a lock it needs.
    "mysql": [
        "SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED",
        f"SET time_zone = '+00:00', innodb_lock_wait_timeout = {_WEEK_S}, wait_timeout = {_WEEK_S}",
    ],
}


@dataclass
class _Link:
    """One thread's line to the server."""

    pid: int = field(default_factory=os.getpid)
    driver: Any = None
    connection_id: int = 0
    in_transaction: bool = False
    failure: Exception | None = None
    new_files: list[Path] = field(default_factory=list)
    locks: list[str] = field(default_factory=list)


class Connection(dj.Connection):
    """A DataJoint connection to a lab.

    Each thread and process gets its own line to the server. A lost line is opened again, except inside a
    transaction or a lock. After an error, a transaction can only be rolled back.
    """

    def __init__(self, lab: Lab, password: str | None = None) -> None:
        self.lab = lab
        self._password = lab.password() if password is None else password
        self._local = threading.local()
        self._inherited: list[_Link] = []
        self._config = dj.config
        self._query_cache = None
        self._is_closed = False
        self.address = self._find_server()
        self.adapter = get_adapter(self.address.backend)
        self.conn_info = {"host": self.address.host, "port": self.address.port, "user": self.address.user}
        self.schemas: dict[str, Any] = {}
        self.dependencies = Dependencies(self)
        self.connect()

    def __eq__(self, other: object) -> bool:
        return self is other

    __hash__ = object.__hash__

    @property
    def is_postgres(self) -> bool:
        return self.address.backend == "postgresql"

    @property
    def _link(self) -> _Link:
        link: _Link | None = getattr(self._local, "link", None)
        if link is None or link.pid != os.getpid():
            if link:
                self._inherited.append(link)  # dropping it would hang up the parent's line
            link = self._local.link = _Link()
        return link

    @property
    def _conn(self) -> Any:
        if self._is_closed:
            raise LabError(f"The connection to {self.lab.folder} is closed. Build the query again.")
        if self._link.driver is None:
            self.connect()
        return self._link.driver

    @property
    def connection_id(self) -> int:
        return self._link.connection_id

    def _find_server(self) -> Address:
        if self.lab.is_embedded:
            return EmbeddedServer(self.lab).start()
        return Address.parse(self.lab.settings.database.server)[0]

    def _open(self, at: Address) -> Any:
        if self.is_postgres:
            return self.adapter.connect(
                at.host, at.port, at.user, self._password, dbname=at.name or "postgres"
            )
        login = {"host": at.host, "port": at.port, "user": at.user, "password": self._password.encode()}
        return pymysql.connect(**login, charset="utf8mb4", sql_mode=_STRICT, autocommit=True)

    def connect(self) -> None:
        self.hang_up()
        at = self.address = self._find_server()
        try:
            driver = self._open(at)
        except Exception as error:
            cause = " ".join(str(error).split())
            raise LabError(
                f"Cannot connect to {at}: {cause}. Check that the server runs, its address in "
                "batjoint.toml, and the password in BATJOINT_PASSWORD."
            ) from None
        for statement in _SESSION_SETUP[at.backend]:
            driver.cursor().execute(statement)
        self._link.driver, self._link.connection_id = driver, self.adapter.get_connection_id(driver)
        self._is_closed = False

    def hang_up(self) -> None:
        """Close this thread's line. The next query opens another."""
        link = self._link
        if link.driver is not None:
            with contextlib.suppress(Exception):
                link.driver.close()
        link.driver = None

    def close(self) -> None:
        self.hang_up()
        self._is_closed = True

    @property
    def is_connected(self) -> bool:
        return not self._is_closed

    def query(self, query: str, args: Sequence[Any] | None = (), *, as_dict: bool = False, **_: Any) -> Any:
        """Run one statement and return its cursor. As in DataJoint, a literal % is written %%."""
        link = self._link
        if link.failure:
            raise LabError(f"The transaction had already failed and is undone: {link.failure}")
        try:
            try:
                return self._execute(query, args, as_dict)
            except LostConnectionError:
                if link.in_transaction or link.locks:
                    raise
                return self._execute(query, args, as_dict)
        except Exception as error:
            if link.in_transaction:
                link.failure = error
            raise

    def _execute(self, query: str, args: Sequence[Any] | None, as_dict: bool) -> Any:
        if self._link.driver is None and (self._link.in_transaction or self._link.locks):
            raise LostConnectionError("The connection to the database was lost.")
        driver = self._conn
        try:
            cursor = self.adapter.get_cursor(driver, as_dict=as_dict)
            # psycopg2 leaves %% alone when there are no arguments, and PyMySQL does not.
            cursor.execute(query % () if args is not None and not len(args) else query, args or None)
        except Exception as error:
            if not self.adapter.ping(driver) and (not self.is_postgres or driver.closed):
                self.hang_up()
                raise LostConnectionError(f"The connection to the database was lost: {error}") from error
            raise self.adapter.translate_error(error, query) from None
        except BaseException:
            self.hang_up()  # interrupted in mid-reply, so the line is out of step
            raise
        return cursor

    @property
    def in_transaction(self) -> bool:
        return self._link.in_transaction

    def start_transaction(self) -> None:
        if self.in_transaction:
            raise LabError("A transaction is already open.")
        self.query("BEGIN")
        self._link.in_transaction = True

    def commit_transaction(self) -> None:
        link = self._link
        if link.failure:
            failure = link.failure
            self.cancel_transaction()
            raise LabError(f"Nothing was stored, because a statement in the transaction failed: {failure}")
        link.new_files = []  # if the reply is lost the rows may stand, so their files must too
        try:
            self.query("COMMIT")
        finally:
            link.in_transaction, link.failure = False, None

    def cancel_transaction(self) -> None:
        link = self._link
        try:
            if link.driver is not None:
                self._execute("ROLLBACK", (), False)
        except LostConnectionError:
            pass
        finally:
            link.in_transaction, link.failure = False, None
            while link.new_files:
                link.new_files.pop().unlink(missing_ok=True)

    def discard_on_rollback(self, file: Path) -> None:
        if self.in_transaction:
            self._link.new_files.append(file)

    @contextlib.contextmanager
    def atomic(self) -> Iterator[None]:
        """A transaction, or a part of the one that is open."""
        if self.in_transaction:
            yield
            return
        self.start_transaction()
        try:
            yield
        except BaseException:
            self.cancel_transaction()
            raise
        self.commit_transaction()

    @contextlib.contextmanager
    def lock(self, name: str) -> Iterator[None]:
        """Hold a lab-wide lock of this name. The server frees it if the process dies."""
        link = self._link
        if name in link.locks:
            yield
            return
        number = int(hashlib.sha256(f"{self.lab.schema_name}/{name}".encode()).hexdigest()[:15], 16)
        if self.is_postgres:
            attempt, wait, release = (f"SELECT pg_{verb}({number})" for verb in _POSTGRES_LOCK_VERBS)
        else:
            attempt, wait = (f"SELECT GET_LOCK('{number}', {seconds})" for seconds in (0, 52 * _WEEK_S))
            release = f"SELECT RELEASE_LOCK('{number}')"
        if not self.query(attempt).fetchone()[0]:
            logging.getLogger("batjoint").info("Waiting for another process to finish its %s.", name)
            if self.query(wait).fetchone()[0] in (0, None):
                raise LabError(f"The server did not grant the {name} lock. Try again.")
        link.locks.append(name)
        try:
            yield
        finally:
            link.locks.remove(name)
            if link.driver is not None:
                with contextlib.suppress(LostConnectionError):
                    self.query(release)

    def quote(self, *names: str) -> str:
        """Column or table names, quoted and separated by commas."""
        return ", ".join(self.adapter.quote_identifier(name) for name in names)

    def table(self, name: str) -> str:
        """The full SQL name of a table in the lab's schema."""
        return f"{self.quote(self.lab.schema_name)}.{self.quote(name)}"
