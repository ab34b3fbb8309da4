"""Commands that show results or take them elsewhere."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from batjoint.cli.app import LabOption, app, connect, say
from batjoint.errors import InputError

SubjectOption = Annotated[str | None, typer.Option(metavar="ID", help="Only this subject.")]
SessionOption = Annotated[str | None, typer.Option(metavar="ID", help="Only this session.")]
AnalysisOption = Annotated[str | None, typer.Option(metavar="ID", help="Only this analysis.")]


def _named(**ids: Any) -> dict[str, Any]:
    return {f"{name}_id": value for name, value in ids.items() if value}


@app.command()
def dashboard(
    host: Annotated[
        str, typer.Option(help="Any address but loopback needs a password, in BATJOINT_DASHBOARD_PASSWORD.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8050,
    lab: LabOption = None,
) -> None:
    """Serve the lab's results as a read-only site, until Ctrl-C."""
    from batjoint.dashboards.server import listen

    connect(lab)
    server = listen(host, port, os.environ.get("BATJOINT_DASHBOARD_PASSWORD"))
    say(f"The dashboard is at {server.url}. Ctrl-C stops it.")
    server.run()


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write it.")] = Path("report"),
    experiment: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Only this experiment. May be repeated.")
    ] = None,
    subject: SubjectOption = None,
    session: SessionOption = None,
    analysis: AnalysisOption = None,
    figures: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FORMAT", help="Also write every figure as pdf or svg, beside png. May be repeated."
        ),
    ] = None,
    max_units: Annotated[int, typer.Option(min=0, help="Units of a session that get a page.")] = 20,
    max_events: Annotated[
        int, typer.Option(min=0, help="Events of each kind in a session that get a page.")
    ] = 10,
    workers: Annotated[int, typer.Option(min=1, help="Processes that draw.")] = 2,
    lab: LabOption = None,
) -> None:
    """Write the dashboard's pages as static HTML, for the lab, an experiment or a session."""
    from batjoint.dashboards.report import report as write

    connect(lab)
    restriction = _named(subject=subject, session=session, analysis=analysis)
    limits = {"max_units": max_units, "max_events": max_events, "workers": workers}
    print(write(folder, experiment or (), restriction=restriction, formats=figures or (), **limits))


@app.command()
def export(
    path: Annotated[
        Path,
        typer.Argument(metavar="[PATH]", help="A .nwb file for one session, or a folder for any number."),
    ] = Path(),
    experiment: Annotated[str | None, typer.Option(metavar="ID", help="Only this experiment.")] = None,
    subject: SubjectOption = None,
    session: SessionOption = None,
    analysis: AnalysisOption = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")] = False,
    lab: LabOption = None,
) -> None:
    """Write sessions as NWB files, with their results."""
    from batjoint.export.frames import sessions_of
    from batjoint.export.nwb import export_nwb

    connect(lab)
    named = _named(experiment=experiment, subject=subject, session=session, analysis=analysis)
    is_one_file = path.suffix.lower() == ".nwb" and not path.is_dir()
    keys = [{}] if is_one_file else sessions_of(named).keys() or [{}]
    n_refused = 0
    for key in keys:
        try:
            print(export_nwb(named | key, path, overwrite=overwrite))
        except InputError as error:
            say(f"error: {error}")
            n_refused += 1
    raise typer.Exit(2 if n_refused else 0)
