"""One connection object that behaves alike on both databases, in any thread, and across restarts."""

import contextlib
import hashlib
import itertools
import logging
import os
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import datajoint as dj
import pymysql
from datajoint.adapters import get_adapter
from datajoint.dependencies import Dependencies

from batjoint.database import drivers
from batjoint.database.drivers import ConnectionLost
from batjoint.database.embedded import EmbeddedServer
from batjoint.database.lab import Address, Lab
from batjoint.database.shared_state import LabConfig
from batjoint.errors import InputError, LabError

_WRITER_SLOTS = 256
_STREAM_ROWS = 200
_EMBEDDED_ATTEMPTS = 80
_LARGE_STATEMENT = 1 << 19

statement_watcher: ContextVar[Callable[[str], None] | None] = ContextVar("statement_watcher", default=None)
"""Called with each statement before it runs, while it is set. A job learns from it which tables it reads."""


@dataclass(eq=False)
class _Link:
    """One thread's line to the server."""

    pid: int = field(default_factory=os.getpid)
    driver: Any = None
    connection_id: int = 0
    in_transaction: bool = False
    failure: Exception | None = None
    new_files: list[Path] = field(default_factory=list)
    locks: list[str] = field(default_factory=list)
    writer_slot: str | None = None


_links: weakref.WeakSet[_Link] = weakref.WeakSet()


def _let_go_of_inherited_lines() -> None:
    """A forked child must not keep its parent's sockets open, or the parent's locks would outlive it."""
    for link in list(_links):
        if link.driver is not None:
            with contextlib.suppress(Exception), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), drivers.socket_of(link.driver), inheritable=False)
    _links.clear()


os.register_at_fork(after_in_child=_let_go_of_inherited_lines)


def _refuse_oversized(cursor: Any, query: str, args: Sequence[Any]) -> None:
    """MariaDB answers a statement that is too long by hanging up, which looks like a reason to try again."""
    if sum(len(value) for value in args if isinstance(value, str | bytes)) < _LARGE_STATEMENT:
        return
    size = len(cursor.mogrify(query, args).encode(errors="surrogateescape"))
    with cursor.connection.cursor() as asking:
        asking.execute("SELECT @@max_allowed_packet")
        (limit,) = asking.fetchone()
    if size >= limit - 1:
        raise InputError(
            f"A row or statement of {size / 1e6:.1f} MB is over the size that the server takes, {limit / 1e6:.1f} MB "
            f"({query.partition(' (')[0][:120]}). Store large values as <array@main>, or raise the server's "
            "max_allowed_packet."
        )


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
        self._idle: list[_Link] = []
        self._config = LabConfig(lambda: self.lab.store)
        self._query_cache = None
        self._is_closed = False
        self.check_format: Callable[[], object] = lambda: None
        """Called as each transaction starts and ends, so that none writes to a lab that was migrated since."""
        self.check_store: Callable[[], object] = lambda: None
        """Called before a transaction writes its first file."""
        self.address = self._find_server()
        self.adapter = get_adapter(self.address.backend)
        if self.is_postgres:
            self.adapter._register_numpy_adapters()
        else:
            self.adapter.create_schema_sql = lambda name: (
                f"CREATE DATABASE {self.quote(name)} {self.exact_text()}"
            )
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
            _links.add(link)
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

    def exact_text(self) -> str:
        """MariaDB's words for comparing text as PostgreSQL does. Its default takes m1, M1 and "m1 " for one key.

        A lab's other schemas need them too, or their foreign keys to its tables are refused.
        """
        is_mariadb = "MariaDB" in self.query("SELECT VERSION()").fetchone()[0]
        return f"CHARACTER SET utf8mb4 COLLATE {'utf8mb4_nopad_bin' if is_mariadb else 'utf8mb4_0900_bin'}"

    def _find_server(self) -> Address:
        if self.lab.is_embedded:
            return EmbeddedServer(self.lab).start()
        address = Address.parse(self.lab.settings.database.server)[0]
        return replace(address, user=os.environ.get("BATJOINT_USER") or address.user)

    def connect(self) -> None:
        self.hang_up()
        for attempt in itertools.count():
            self.address = self._find_server()
            try:
                driver = drivers.open_line(self.lab, self.address, self._password)
                connection_id = drivers.id_of(driver)
                break
            except ConnectionLost as error:
                # An embedded server that is recovering, or just going down, is about to be there again.
                if (
                    not self.lab.is_embedded
                    or "authentication" in str(error)
                    or attempt == _EMBEDDED_ATTEMPTS
                ):
                    raise
                time.sleep(0.25)
        self._link.driver, self._link.connection_id = driver, connection_id
        self._is_closed = False

    def hang_up(self) -> None:
        """Close this thread's line. The next query opens another."""
        link = self._link
        if link.driver is not None:
            with contextlib.suppress(Exception):
                link.driver.close()
        link.driver = None

    def close(self) -> None:
        """Hang up all idle lines too. DataJoint does this before it forks, and then goes on querying."""
        self.hang_up()
        while self._idle:
            self._local.link = self._idle.pop()
            self.hang_up()

    def retire(self) -> None:
        """Refuse every query, until `reopen`."""
        self.close()
        self._is_closed = True

    def reopen(self, lab: Lab) -> None:
        """Take up the same lab again, with its settings and password as they are now."""
        self.lab, self._password = lab, lab.password()
        self.check_format = lambda: None
        self.dependencies.clear()
        self.connect()

    @property
    def is_connected(self) -> bool:
        return not self._is_closed

    def query(self, query: str, args: Sequence[Any] | None = (), *, as_dict: bool = False, **_: Any) -> Any:
        """Run one statement and return its cursor. As in DataJoint, a literal % is written %%."""
        link = self._link
        if watcher := statement_watcher.get():
            watcher(query)
        if isinstance(link.failure, drivers.Interrupted):
            raise link.failure
        if link.failure:
            raise LabError(f"The transaction had already failed and is undone: {link.failure}")
        try:
            try:
                return self._execute(query, args, as_dict)
            except ConnectionLost:
                if link.in_transaction or link.locks:
                    raise
                return self._execute(query, args, as_dict)
        except Exception as error:
            if link.in_transaction:
                link.failure = error
            raise

    def _execute(self, query: str, args: Sequence[Any] | None, as_dict: bool) -> Any:
        if self._link.driver is None and (self._link.in_transaction or self._link.locks):
            raise ConnectionLost("The connection to the database was lost.")
        driver = self._conn
        try:
            cursor = self.adapter.get_cursor(driver, as_dict=as_dict)
            if args and not self.is_postgres:
                _refuse_oversized(cursor, query, args)
            # psycopg2 leaves %% alone when there are no arguments, and PyMySQL does not.
            cursor.execute(query % () if args is not None and not len(args) else query, args or None)
        except InputError:
            raise
        except Exception as error:
            if drivers.is_lost(driver, error):
                self.hang_up()
                cause = " ".join(str(error).split())
                raise ConnectionLost(f"The connection to the database was lost: {cause}") from None
            raise drivers.explained(error, self.address) or self.adapter.translate_error(
                error, query
            ) from None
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
        self.check_format()
        self.query("BEGIN")
        self._link.in_transaction = True

    def commit_transaction(self) -> None:
        link = self._link
        try:
            if link.failure and not isinstance(link.failure, drivers.Interrupted):
                raise LabError(
                    f"Nothing was stored, because a statement in the transaction failed: {link.failure}"
                )
            self.check_format()
            link.new_files = []  # if the reply is lost the rows may stand, so their files must too
            self.query("COMMIT")
        except BaseException:
            self.cancel_transaction()
            raise
        self._end_transaction()

    def cancel_transaction(self) -> None:
        link = self._link
        try:
            if link.driver is not None:
                self._execute("ROLLBACK", (), False)
        except ConnectionLost:
            pass
        finally:
            self._end_transaction()

    def _end_transaction(self) -> None:
        link = self._link
        link.in_transaction, link.failure = False, None
        while link.new_files:
            with contextlib.suppress(OSError):
                link.new_files.pop().unlink()
        slot, link.writer_slot = link.writer_slot, None
        if slot:
            self._release(slot)

    def discard_on_rollback(self, file: Path) -> None:
        """Announce a file that is about to be written to the store for the open transaction."""
        link = self._link
        if not link.in_transaction:
            self.check_store()
            return
        link.new_files.append(file)
        if link.writer_slot is None:
            self.check_store()
            slots = (f"writing {n}" for n in itertools.cycle(range(_WRITER_SLOTS)))
            link.writer_slot = next(slot for slot in slots if self._acquire(slot))

    def wait_for_writers(self) -> None:
        """Return once every transaction that has written to the store by now has ended. None is held up."""
        for n in range(_WRITER_SLOTS):
            with self.lock(f"writing {n}"):
                pass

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
    def warm_snapshot(self) -> Iterator[None]:
        """A snapshot on the line that any thread used last. A new line first has to load the server's catalogue."""
        own = self._link
        try:
            self._local.link = self._idle.pop()
        except IndexError:
            self._local.link = None
        try:
            with self.snapshot():
                yield
        finally:
            self._idle.append(self._link)
            self._local.link = own

    @contextlib.contextmanager
    def snapshot(self) -> Iterator[None]:
        """Read the whole lab as it was at one moment, whatever others commit meanwhile."""
        if self.in_transaction:
            yield
            return
        mode = "ISOLATION LEVEL REPEATABLE READ, READ ONLY"
        self.query(f"BEGIN {mode}" if self.is_postgres else f"SET TRANSACTION {mode}")
        self._link.in_transaction = True
        try:
            if not self.is_postgres:
                self.query("START TRANSACTION WITH CONSISTENT SNAPSHOT")
            yield
        finally:
            self.cancel_transaction()

    def stream(self, select: str) -> Iterator[tuple[Any, ...]]:
        """The rows of a query of any size, in a transaction. Run nothing else until the last one."""
        if self.is_postgres:
            self.query(f"DECLARE streamed CURSOR FOR {select}")
            while rows := self.query(f"FETCH {_STREAM_ROWS} FROM streamed").fetchall():
                yield from rows
            self.query("CLOSE streamed")
            return
        try:
            with self._conn.cursor(pymysql.cursors.SSCursor) as cursor:
                cursor.execute(select)
                yield from cursor
        except pymysql.Error as error:
            self.hang_up()
            raise ConnectionLost(f"The database stopped sending rows: {error}") from None

    def _lock_number(self, name: str) -> int:
        return int(hashlib.sha256(f"{self.lab.schema_name}/{name}".encode()).hexdigest()[:15], 16)

    def _acquire(self, name: str) -> bool:
        number = self._lock_number(name)
        sql = (
            f"SELECT pg_try_advisory_lock({number})"
            if self.is_postgres
            else f"SELECT GET_LOCK('{number}', 0)"
        )
        if is_ours := bool(self.query(sql).fetchone()[0]):
            self._link.locks.append(name)
        return is_ours

    def _release(self, name: str) -> None:
        link, number = self._link, self._lock_number(name)
        sql = (
            f"SELECT pg_advisory_unlock({number})" if self.is_postgres else f"SELECT RELEASE_LOCK('{number}')"
        )
        try:
            if link.failure:
                self.hang_up()  # a failed transaction takes no statement
            elif link.driver is not None:
                self.query(sql)
        except ConnectionLost:
            pass
        finally:
            link.locks.remove(name)

    @contextlib.contextmanager
    def try_lock(self, name: str) -> Iterator[bool]:
        """Hold a lab-wide lock if it is free, and tell whether it was. The server frees it if we die."""
        is_ours = name not in self._link.locks and self._acquire(name)
        try:
            yield is_ours
        finally:
            if is_ours:
                self._release(name)

    @contextlib.contextmanager
    def lock(self, name: str) -> Iterator[None]:
        """Hold a lab-wide lock, waiting for it if need be. Polling keeps the wait open to Ctrl-C."""
        if name in self._link.locks:
            yield
            return
        for attempt in itertools.count():
            if self._acquire(name):
                break
            if attempt == 10:
                work = name.rstrip(" 0123456789")
                logging.getLogger("batjoint").info("Waiting for another process to finish its %s.", work)
            time.sleep(0.05)
        try:
            yield
        finally:
            self._release(name)

    def is_locked(self, name: str) -> bool:
        """Whether anyone holds this lock. Asking does not take it, and any account may ask."""
        number = self._lock_number(name)
        if not self.is_postgres:
            return self.query(f"SELECT IS_USED_LOCK('{number}')").fetchone()[0] is not None
        halves = f"classid = {number >> 32} AND objid = {number & 0xFFFFFFFF}"
        here = "database = (SELECT oid FROM pg_database WHERE datname = current_database())"
        return bool(
            self.query(f"SELECT 1 FROM pg_locks WHERE locktype = 'advisory' AND {halves} AND {here}").rowcount
        )

    def quote(self, *names: str) -> str:
        """Column or table names, quoted and separated by commas."""
        return ", ".join(self.adapter.quote_identifier(name) for name in names)

    def table(self, name: str, schema_name: str | None = None) -> str:
        """The full SQL name of a table, by default in the lab's schema."""
        return f"{self.quote(schema_name or self.lab.schema_name)}.{self.quote(name)}"
