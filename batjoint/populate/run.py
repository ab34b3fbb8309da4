"""Populating the whole pipeline, or some tables and all that they need."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from batjoint.database import store_owner
from batjoint.database.drivers import Interrupted
from batjoint.database.registry import schema
from batjoint.errors import BatjointError, InputError, LabError
from batjoint.populate import resources, staleness
from batjoint.populate.job_graph import DEFAULT_PRIORITY, Job, Scope, Survey
from batjoint.populate.processes import Crew
from batjoint.populate.progress_bar import Meter
from batjoint.populate.refresh import delete_outdated, forget
from batjoint.populate.reservation import Outcome, Reservation
from batjoint.populate.worker import PATIENCE_S, Worker, patiently

MAX_WORKERS = 128
_MAX_IDLE_DEATHS = 20
_TIMING_COLUMNS = ["subject_id", "session_id", "analysis_id", "table", "wall_s", "cpu_s", "peak_memory_mib"]
log = logging.getLogger("batjoint")


def populate(
    *tables: Any,
    restriction: Any = None,
    workers: int | None = None,
    refresh: bool | None = False,
    retry: bool = False,
    timings: bool = False,
    on_job: Callable[[Outcome], object] | None = None,
    display_progress: bool = True,
    suppress_errors: bool = True,
    return_exception_objects: bool = False,
    max_calls: int | None = None,
    priority: int | None = None,
    processes: int | None = None,
    reserve_jobs: bool = True,
    make_kwargs: dict[str, Any] | None = None,
    delete_typed: bool = False,
) -> dict[str, Any]:
    """Compute what is missing from these tables and from all that they need; from every table by default.

    A job that fails is recorded and does not stop the others. Returns `success_count`, and `error_list` with
    the key and cause of every failed job in scope, whenever it failed.

    `restriction` narrows the tables, as in `{"subject_id": "bat01"}`. `workers` is a number of processes;
    without it the jobs run in this one. `refresh` first deletes outdated rows, and `retry` forgets earlier
    failures. Where rows that people entered depend on outdated ones, `refresh` needs `delete_typed` too, and
    saves them in the lab's `deleted/` folder. `timings` adds a data frame of each job's wall time, CPU time
    and peak memory, and `on_job` is called as each job ends.

    The other keywords are DataJoint's; jobs are reserved whatever `reserve_jobs` says.
    """
    if make_kwargs:
        raise InputError(
            "make_kwargs would change results unrecorded. Declare parameters in the step's Params."
        )
    scope = prepared(Scope.of(tables, restriction), bool(refresh), retry, delete_typed)
    if max_calls is not None or priority is not None:
        scope = _first_jobs(Survey(scope), max_calls, priority)
    if workers is None and (processes or 1) > 1:
        workers = processes
    run = Run(scope, workers, timings, display_progress, on_job)
    failures = list(run.finish().failures())
    if failures and not suppress_errors:
        raise BatjointError(f"{failures[0][0]} failed: {failures[0][1]}")
    wrap = BatjointError if return_exception_objects else str
    result = {"success_count": run.n_done, "error_list": [(job.key, wrap(cause)) for job, cause in failures]}
    return result | {"timings": run.timings()} if timings else result


def retry(*tables: Any, **options: Any) -> dict[str, Any]:
    """Populate, and run the jobs that failed before again. Takes and returns what `populate` does."""
    return populate(*tables, retry=True, **options)


def prepared(scope: Scope, refresh: bool, retry: bool, delete_typed: bool = False) -> Scope:
    """Clear the way: forget failures, and delete outdated rows. The scope grows by all that was deleted."""
    if schema.connection.in_transaction:
        raise LabError("populate cannot run inside a transaction.")
    if (schema.connection.lab.store / store_owner.OWNER_FILE).exists():
        schema.connection.check_store()  # or a copy of the lab would leave failed jobs to the original
    staleness.record_older_rows(scope.needed_tables())
    if refresh:
        scope = replace(scope, jobs=frozenset(delete_outdated(scope, delete_typed)))
    if retry:
        forget(scope)
    return scope


def _first_jobs(survey: Survey, max_calls: int | None, priority: int | None) -> Scope:
    def is_urgent(job: Job) -> bool:
        own = survey.records[job].priority if job in survey.records else DEFAULT_PRIORITY
        return priority is None or own <= priority

    jobs = [job for job in survey.asked_jobs() if job not in survey.running and is_urgent(job)]
    return Scope((), jobs=frozenset(jobs[:max_calls]))


class Run:
    """Surveys the scope and sets workers on it, again and again, until nothing is left to do."""

    def __init__(
        self,
        scope: Scope,
        workers: int | None = None,
        measure: bool = False,
        display_progress: bool = True,
        on_job: Callable[[Outcome], object] | None = None,
    ) -> None:
        if workers is not None and not 1 <= workers <= MAX_WORKERS:
            raise InputError(f"The number of workers must be from 1 to {MAX_WORKERS}, not {workers}.")
        if workers and workers > resources.n_cores():
            log.warning("%d workers will share %d cores.", workers, resources.n_cores())
        self.scope, self.workers, self.measure, self.on_job = scope, workers, measure, on_job
        self.n_done = 0
        self._meter = Meter(display_progress)
        self._outcomes: list[Outcome] = []
        self._failed: set[str] = set()
        self._n_idle_deaths = 0

    def _hear(self, event: Job | Outcome | None) -> None:
        self._meter.hear(event)
        if isinstance(event, Outcome):
            self._n_idle_deaths = 0
            self.n_done += not event.error
            if event.error:
                self._failed.add(str(event))
            if self.measure:
                self._outcomes.append(event)
            if self.on_job:
                self.on_job(event)

    def _survey(self, patience_s: float = PATIENCE_S) -> Survey:
        def look() -> Survey:
            survey = Survey(self.scope)
            for job in survey.abandoned:
                Reservation(job).release(is_blameless=False)
            return survey

        survey = patiently(look, patience_s)
        self._meter.expect(len(survey.open_jobs()))
        return survey

    def finish(self) -> Survey:
        """Run every job that can run. Returns how the scope stands afterwards."""
        before = None
        try:
            while True:
                survey = self._survey()
                state = set(survey.open_jobs()), self._meter.n_ended
                if state == before or state[0] <= survey.running:
                    break
                before = state
                if self.workers:
                    self._supervise(survey, None)
                else:
                    # As in a worker process, so that sums are added in the same order.
                    with threadpool_limits(1):
                        Worker(survey, self._hear, self.measure).run()
        finally:
            self._meter.clear()
        for job, cause in [failure for failure in survey.failures() if str(failure[0]) not in self._failed][
            :10
        ]:
            log.warning("%s failed before, and waits for a retry: %s", job, cause)
        if n_running := len(survey.running.intersection(survey.needs)):
            log.warning("Other workers are still running %d of these jobs.", n_running)
        return survey

    def watch(self, interval_s: float) -> None:
        """Keep at it until interrupted, looking for new jobs this often."""
        try:
            self._supervise(self._survey(math.inf), interval_s)
        finally:
            self._meter.clear()

    def _supervise(self, first: Survey, interval_s: float | None) -> None:
        """Keep the crew at strength. Idle workers end, and give back their memory."""
        is_watching, size = interval_s is not None, self.workers or 1
        patience_s = math.inf if is_watching else PATIENCE_S
        crew = Crew(self._hear, self.measure, max(interval_s, 30) if interval_s else math.inf)
        survey: Survey | None = first
        try:
            while True:
                if survey:
                    n_free = len(set(survey.open_jobs()) - survey.running)
                    for _ in range(min(n_free, size - len(crew.members))):
                        crew.start(survey)
                    survey, due = None, time.monotonic() + (interval_s or math.inf)
                if not crew.members and not is_watching:
                    return
                try:
                    deaths = crew.listen(0.5)
                except Interrupted as error:  # a worker has lost patience with the database
                    if not is_watching:
                        raise
                    log.error("%s", error)
                    continue
                for death in deaths:
                    self._mourn(*death, patience_s)
                if deaths or (time.monotonic() >= due and len(crew.members) < size):
                    survey = self._survey(patience_s)
        finally:
            crew.stop()

    def _mourn(self, job: Job | None, pid: int, how: str, patience_s: float) -> None:
        self._meter.clear()
        log.warning("Worker %d ended %s%s.", pid, how, f" while running {job}" if job else "")
        if job:
            patiently(lambda: Reservation(job).note_death(pid, how), patience_s)
            return
        self._n_idle_deaths += 1
        if self._n_idle_deaths > _MAX_IDLE_DEATHS:
            raise LabError("Workers keep ending before they start a job. See the messages above.")

    def timings(self) -> pd.DataFrame:
        """The cost of each job that ran. Peak memory is the whole worker's, while it ran that job."""
        return pd.DataFrame([asdict(o) | o.key for o in self._outcomes], columns=_TIMING_COLUMNS)
