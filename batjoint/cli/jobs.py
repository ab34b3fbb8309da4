"""Commands that run the pipeline and tell where it stands."""

import contextlib
import json
import signal
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from batjoint.cli.app import DeleteTypedOption, LabOption, app, connect, say
from batjoint.cli.output import FormatOption, show
from batjoint.cli.scope import AnalysisOption, SessionOption, SubjectOption, restriction
from batjoint.errors import InputError

if TYPE_CHECKING:
    from batjoint.populate.job_graph import Scope, Survey

TablesArgument = Annotated[
    list[str] | None,
    typer.Argument(metavar="[TABLE...]", help="These and all that they need. All by default."),
]
WorkersOption = Annotated[int, typer.Option(metavar="N", help="Worker processes, each on one core.")]


@contextlib.contextmanager
def stoppable(message: str, is_watching: bool = False) -> Iterator[None]:
    """Let SIGTERM, like Ctrl-C, free the running jobs on the way out."""
    from batjoint.populate.processes import Terminated, raise_terminated

    earlier = signal.signal(signal.SIGTERM, raise_terminated)
    try:
        yield
    except KeyboardInterrupt as stop:
        say(message)
        number = signal.SIGTERM if isinstance(stop, Terminated) else signal.SIGINT
        raise typer.Exit(0 if is_watching else 128 + number) from None
    finally:
        signal.signal(signal.SIGTERM, earlier)


@app.command()
def populate(
    tables: TablesArgument = None,
    workers: WorkersOption = 1,
    subject: SubjectOption = None,
    session: SessionOption = None,
    analysis: AnalysisOption = None,
    refresh: Annotated[
        bool, typer.Option("--refresh", help="Recompute outdated results, and all that was made from them.")
    ] = False,
    retry: Annotated[bool, typer.Option("--retry", help="Run failed jobs again.")] = False,
    watch: Annotated[bool, typer.Option("--watch", help="Stay up, and take new days as they come.")] = False,
    interval: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.1, help="How often --watch looks for new jobs.")
    ] = 10,
    slurm: Annotated[bool, typer.Option("--slurm", help="Run the workers as a Slurm job array.")] = False,
    detach: Annotated[
        bool, typer.Option("--detach", help="With --slurm: print the array's id, and do not wait.")
    ] = False,
    timings: Annotated[
        bool, typer.Option("--timings", help="Print each job's wall time, CPU time and peak memory, as CSV.")
    ] = False,
    delete_typed: DeleteTypedOption = False,
    lab: LabOption = None,
) -> None:
    """Compute the results that are missing. Exits with 1 if any job in scope is failed."""
    if sum((watch, slurm, timings)) > 1:
        raise InputError("--watch, --slurm and --timings do not go together. Choose one.")
    if detach and not slurm:
        raise InputError("--detach is for --slurm.")
    if delete_typed and not refresh:
        raise InputError("--delete-typed is for --refresh.")
    with stoppable("Stopped. The jobs that were running are pending again.", watch):
        from batjoint.populate.job_graph import Scope
        from batjoint.populate.run import Run, prepared

        connect(lab)
        scope = Scope.of(tables or (), restriction(subject, session, analysis, must_exist=not watch))
        if slurm:
            _on_slurm(prepared(scope, refresh, retry, delete_typed), workers, detach)
        run = Run(scope, workers, timings, display_progress=not watch)
        run.scope = prepared(scope, refresh, retry, delete_typed)
        if watch:
            say(f"Watching for jobs with {workers} worker{'s' * (workers > 1)}.")
            run.on_job = lambda job: None if job.error else say(f"{job}: done in {job.wall_s:.1f} s")
            run.watch(interval)
        survey = run.finish()
        if timings:
            show(run.timings(), "csv")
        _conclude(run.n_done, survey)


def _on_slurm(scope: "Scope", workers: int, detach: bool) -> None:
    from batjoint.populate import slurm
    from batjoint.populate.job_graph import Survey

    before = Survey(scope)
    array = slurm.submit(before, workers)
    if array and detach:
        print(array)
        raise typer.Exit
    if array:
        slurm.wait_for(array)
    after = Survey(scope)
    for job, cause in after.failures():
        say(f"error: {job} failed: {cause}")
    left = set(after.open_jobs()) - after.running
    if left:
        say(f"error: the workers ended with {len(left)} jobs to do. Their logs say why.")
    _conclude(
        sum(job.values in after.done[job.table] for job in before.needs), after, is_unfinished=bool(left)
    )


def _conclude(n_done: int, survey: "Survey", is_unfinished: bool = False) -> None:
    n_failed = len(list(survey.failures()))
    n_held = len(survey.stopped_by) - n_failed
    advice = " See `batjoint status`; `batjoint retry` runs them again." if n_failed else ""
    say(f"{n_done} jobs done, {n_failed} failed{f', {n_held} held up' if n_held else ''}.{advice}")
    raise typer.Exit(1 if n_failed or is_unfinished else 0)


@app.command()
def retry(
    tables: TablesArgument = None,
    workers: WorkersOption = 1,
    subject: SubjectOption = None,
    session: SessionOption = None,
    analysis: AnalysisOption = None,
    lab: LabOption = None,
) -> None:
    """Run failed jobs again, with whatever else is missing."""
    populate(tables, workers, subject, session, analysis, retry=True, lab=lab)


@app.command()
def status(
    tables: TablesArgument = None,
    subject: SubjectOption = None,
    session: SessionOption = None,
    analysis: AnalysisOption = None,
    output: FormatOption = "table",
    lab: LabOption = None,
) -> None:
    """Show what is done, pending, running, failed, outdated and not applicable. csv and json list every job."""
    from batjoint.ingest.duplicate_days import warn_of_stored_twice
    from batjoint.populate import job_status
    from batjoint.schemas.streams import unconfirmed_note

    connect(lab)
    if note := unconfirmed_note():
        say(note)
    jobs = job_status.status(*tables or (), restriction=restriction(subject, session, analysis))
    if output == "table":
        sys.stdout.write(job_status.summary(jobs))
        warn_of_stored_twice()
    else:
        show(jobs, output)


@app.command()
def provenance(
    table: Annotated[str, typer.Argument(metavar="TABLE", help="As in Python: RateMap.")],
    subject: SubjectOption = None,
    session: SessionOption = None,
    analysis: AnalysisOption = None,
    lab: LabOption = None,
) -> None:
    """Print, as JSON, what results were made from: files and checksums, steps, parameters, versions, seeds."""
    from batjoint.populate.provenance import provenance as trace

    connect(lab)
    print(json.dumps(trace(table, restriction(subject, session, analysis)).to_dict(), indent=1))
