"""One worker's way through the jobs of a survey, beside any number of others."""

import heapq
import logging
import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any, TypeVar

from batjoint.database.drivers import Interrupted
from batjoint.populate.job_graph import DEFAULT_PRIORITY, Job, Survey
from batjoint.populate.reservation import Outcome, Reservation
from batjoint.schemas.jobs import sources_of

PATIENCE_S = 600.0
"""How long a database may stay away before a worker gives up."""
_MAX_INTERRUPTIONS = 10

Report = Callable[[Job | Outcome | None], object]
"""Told of each job as it is tried, and then of its outcome, or None if it was not this worker's to run."""

T = TypeVar("T")
log = logging.getLogger("batjoint")


def patiently(action: Callable[[], T], patience_s: float = PATIENCE_S) -> T:
    """Try again while the database is away."""
    began, pause_s = time.monotonic(), 0.1
    while True:
        try:
            return action()
        except Interrupted as error:
            if time.monotonic() - began > patience_s:
                raise
            if pause_s == 0.1:
                log.warning("Waiting for the database. %s", error)
            time.sleep(pause_s)
            pause_s = min(pause_s * 1.5, 5)


def chain_costs(tables: list[Any]) -> dict[str, float]:
    """For each table, the cost of the costliest chain of steps that starts with it."""
    after: dict[str, float] = defaultdict(float)
    for table in reversed(tables):
        for source in sources_of(table):
            after[source.label] = max(after[source.label], table.cost + after[table.label])
    return {table.label: table.cost + after[table.label] for table in tables}


class Worker:
    """Takes the sessions in turn, and in each the longest chain first. A job that killed a worker goes last."""

    def __init__(self, survey: Survey, report: Report, measure: bool = False) -> None:
        self.survey, self.report, self.measure = survey, report, measure
        self._chains = chain_costs(survey.tables)
        self._n_needs = {job: len(survey.needs[job]) for job in survey.open_jobs()}
        self._followers: dict[Job, list[Job]] = defaultdict(list)
        self._ready: list[tuple[Any, Job]] = []
        self._tables_run: set[str] = set()
        self._interruptions: Counter[Job] = Counter()
        for job, n_needs in self._n_needs.items():
            for need in survey.needs[job]:
                self._followers[need].append(job)
            if not n_needs:
                self._offer(job)

    def _offer(self, job: Job) -> None:
        record = self.survey.records.get(job)
        urgency = (DEFAULT_PRIORITY, 0)
        if record:
            urgency = (record.priority, record.n_starts - (job in self.survey.running))
        heapq.heappush(self._ready, ((*urgency, job.values[:2], -self._chains[job.table]), job))

    def run(self, max_wait_s: float = math.inf) -> None:
        """Work until no job is left but those that others are running and that no further job waits for."""
        idle_since = time.monotonic()
        while self._ready:
            if self._take_one():
                idle_since = time.monotonic()
                continue
            waited_s = time.monotonic() - idle_since
            if waited_s > max_wait_s or not any(self._followers[job] for _, job in self._ready):
                return
            time.sleep(min(0.02 + waited_s / 50, 1))

    def _take_one(self) -> bool:
        """Settle the most urgent job that no one else holds. False if they hold all that are ready."""
        busy: list[Job] = []
        put_off: list[Job] = []
        try:
            while self._ready or put_off:
                job = heapq.heappop(self._ready)[1] if self._ready else put_off.pop(0)
                # A step's first run compiles its kernels into a cache, which the others can then read.
                if (
                    self._ready
                    and job.table not in self._tables_run
                    and any(b.table == job.table for b in busy)
                ):
                    put_off.append(job)
                elif self._settle(job):
                    return True
                else:
                    busy.append(job)
            return False
        finally:
            for job in (*busy, *put_off):
                self._offer(job)

    def _settle(self, job: Job) -> bool:
        self.report(job)
        result = self._attempt(job)
        self.report(result if isinstance(result, Outcome) else None)
        if result == "busy":
            return False
        self._tables_run.add(job.table)
        if result == "gone" or (isinstance(result, Outcome) and not result.error):
            for follower in self._followers[job]:
                self._n_needs[follower] -= 1
                if not self._n_needs[follower]:
                    self._offer(follower)
        return True

    def _attempt(self, job: Job) -> Outcome | str:
        reservation = Reservation(job)
        try:
            while True:
                try:
                    return reservation.attempt(self.measure)
                except Interrupted as error:
                    log.warning("%s was cut short, and will be tried again. %s", job, error)
                if reservation.is_made:
                    # A job that brings the server down each time must end too, so these come to count as deaths.
                    self._interruptions[job] += 1
                    patiently(lambda: reservation.release(self._interruptions[job] <= _MAX_INTERRUPTIONS))
                else:
                    patiently(lambda: reservation.connection.query("SELECT 1"))
        except BaseException:
            if reservation.is_made:
                reservation.give_back()
            raise
