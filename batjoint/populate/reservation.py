"""Running one job: reserved, computed and stored whole, or not at all.

A worker holds a server-side lock on its job, on the same connection as the job's transaction. So the lock is
free exactly when that transaction can no longer commit, and no clock decides whether a worker is dead.
"""

import contextlib
import os
import socket
import time
import traceback
from dataclasses import dataclass
from typing import Any, Literal

from datajoint import blob

from batjoint.database.drivers import Interrupted
from batjoint.database.registry import schema
from batjoint.errors import BatjointError
from batjoint.populate import resources
from batjoint.populate.job_graph import DEFAULT_PRIORITY, Job, keys_sql
from batjoint.schemas import provenance_record
from batjoint.schemas.sessions import Session
from batjoint.version import __version__

MAX_DEATHS = 5
"""A job whose worker has died this often has failed."""
_MAX_MESSAGE, _MAX_STACK = 2000, 100_000


@dataclass(frozen=True)
class Outcome:
    """How one job ended. Its peak memory is known only where timings were asked for."""

    table: str
    key: dict[str, Any]
    error: str | None = None
    wall_s: float = 0.0
    cpu_s: float = 0.0
    peak_memory_mib: float = float("nan")

    def __str__(self) -> str:
        return str(Job(self.table, tuple(self.key.values())))


class Reservation:
    """A job's row in its job table. Only the holder of the job's lock changes its status."""

    def __init__(self, job: Job) -> None:
        self.job, self.table, self.connection = job, schema.table(job.table), schema.connection
        self.key = job.key
        self.is_made = False
        self._jobs = self.table.jobs.full_table_name
        self._where = " AND ".join(f"{self.connection.quote(name)} = %s" for name in self.key)

    def _query(self, statement: str, *values: Any, condition: str = "TRUE") -> Any:
        return self.connection.query(
            f"{statement} WHERE {condition} AND {self._where}", [*values, *self.job.values]
        )

    def attempt(self, measure: bool = False) -> Outcome | Literal["busy", "stopped", "gone"]:
        """Run the job, unless another worker is `busy` with it, a failure has `stopped` it, or it is `gone`."""
        with self.connection.try_lock(self.job.lock_name) as is_ours:
            if not is_ours:
                return "busy"
            if self._query(f"SELECT 1 FROM {self.table.full_table_name}").rowcount:
                return "gone"
            row = self._query(f"SELECT status, n_starts, error_message FROM {self._jobs}").fetchone()
            if row and row[0] in ("error", "ignore"):
                return "stopped"
            if row and row[1] >= MAX_DEATHS:
                last = f", last {row[2]}" if row[2] else ""
                return self.fail(f"Its worker died {row[1]} times{last}. It may need more memory.")
            self._reserve(is_listed=bool(row))
            return self._compute(measure)

    def _reserve(self, is_listed: bool) -> None:
        quote = self.connection.quote
        with self.connection.atomic():
            if not is_listed:
                marks = ", ".join(["%s"] * len(self.key))
                self.connection.query(
                    f"INSERT INTO {self._jobs} ({quote(*self.key)}, status, priority) "
                    f"VALUES ({marks}, 'pending', {DEFAULT_PRIORITY})"
                    + self.connection.adapter.skip_duplicates_clause(self._jobs, list(self.key)),
                    self.job.values,
                )
            self._query(
                f"UPDATE {self._jobs} SET status = 'reserved', n_starts = n_starts + 1, error_message = '', "
                f"reserved_time = CURRENT_TIMESTAMP(3), {quote('user')} = %s, host = %s, pid = %s, "
                "connection_id = %s, version = %s",
                *(self.connection.address.user, socket.gethostname(), os.getpid()),
                *(self.connection.connection_id, __version__),
            )
            self.is_made = True

    def _compute(self, measure: bool) -> Outcome | Literal["gone"]:
        began_s, began_cpu_s = time.perf_counter(), resources.cpu_seconds()
        if measure:
            resources.reset_peak_memory()
        maker, cause = self.table(), None
        try:
            with self.connection.atomic():
                # Whatever changes this session's inputs waits for this lock, so no result outlives its inputs.
                (Session & self.key).lock(exclusive=False)
                if is_wanted := bool(
                    self._query(f"SELECT 1 FROM {keys_sql(self.table, 'key_source')}").rowcount
                ):
                    maker._allow_insert = True
                    with provenance_record.recording(self.table, self.key):
                        maker.run_make(dict(self.key))
                    is_wanted = bool(self._query(f"SELECT 1 FROM {self.table.full_table_name}").rowcount)
                    if not (is_wanted or self.table.may_store_nothing):
                        raise BatjointError(
                            f"{self.job.table}.make stored no row. End it with self.store(...)."
                        )
                self._query(f"DELETE FROM {self._jobs}")
        except Interrupted:
            raise
        except (Exception, SystemExit) as error:
            cause = str(error) if isinstance(error, BatjointError) else f"{type(error).__name__}: {error}"
            cause, is_wanted = self.fail(cause, traceback.format_exc()).error, True
        self.is_made = False
        costs = time.perf_counter() - began_s, resources.cpu_seconds() - began_cpu_s
        peak = resources.peak_memory_mib() if measure else float("nan")
        return Outcome(self.job.table, self.key, cause, *costs, peak) if is_wanted else "gone"

    def fail(self, cause: str, stack: str = "") -> Outcome:
        """Record the job as failed. It stays so until `retry`, or until its session is updated."""
        cause, stack = (
            t.replace("\0", " ").encode(errors="backslashreplace").decode() for t in (cause, stack)
        )
        cause = cause if len(cause) <= _MAX_MESSAGE else cause[: _MAX_MESSAGE - 3] + "..."
        with self.connection.atomic():
            self._query(
                f"UPDATE {self._jobs} SET status = 'error', completed_time = CURRENT_TIMESTAMP(3), "
                "error_message = %s, error_stack = %s",
                *(cause, blob.pack(stack[-_MAX_STACK:])),
            )
        return Outcome(self.job.table, self.key, cause)

    def release(self, is_blameless: bool) -> None:
        """Free a job that did not end. One that was stopped on purpose, or by the server, counts no death."""
        if is_blameless:
            self._query(f"UPDATE {self._jobs} SET n_starts = n_starts - 1", condition="n_starts > 0")
        self.is_made = False
        with self.connection.try_lock(self.job.lock_name) as is_ours:
            if is_ours:
                self._query(f"DELETE FROM {self._jobs}", condition="status = 'reserved' AND n_starts = 0")
                self._query(f"UPDATE {self._jobs} SET status = 'pending'", condition="status = 'reserved'")

    def give_back(self) -> None:
        """Release it on the way out, if the server is there to be told."""
        with contextlib.suppress(BatjointError):
            # The server takes a moment to notice a line that was just cut, and to free its lock.
            deadline = time.monotonic() + 1.2
            while self.connection.is_locked(self.job.lock_name) and time.monotonic() < deadline:
                time.sleep(0.02)
            self.release(is_blameless=True)

    def note_death(self, pid: int, how: str) -> None:
        """Keep how this worker died, for the message with which the job may fail in the end."""
        ours = f"status = 'reserved' AND pid = {pid}"
        self._query(f"UPDATE {self._jobs} SET error_message = %s", how, condition=ours)
