"""Commands that write specs and bring them in."""

import json
from pathlib import Path
from typing import Annotated, Literal

import typer

from batjoint.cli.app import LabOption, app, connect, say

SpecKind = Literal["experiment", "session"]


@app.command()
def new(
    kind: Annotated[SpecKind, typer.Argument(help="Which spec.")] = "experiment",
    place: Annotated[Path, typer.Argument(metavar="[PATH]", help="Its folder, or its file name.")] = Path(),
    lab: LabOption = None,
) -> None:
    """Write a commented spec to start from."""
    from batjoint.schemas.step import step_infos
    from batjoint.specs import starters

    if lab:
        connect(lab)
    write = starters.write_experiment if kind == "experiment" else starters.write_session
    say(f"Wrote {write(place, step_infos())}. Edit it, then check it with `batjoint ingest --dry-run`.")


@app.command(name="json-schema")
def json_schema(kind: Annotated[SpecKind, typer.Argument(help="Which spec.")], lab: LabOption = None) -> None:
    """Print a spec's JSON Schema, for editors. With --lab it includes the lab's own steps."""
    from batjoint.schemas.step import step_infos
    from batjoint.specs.json_schema import experiment_schema, session_schema

    if lab:
        connect(lab)
    print(json.dumps(experiment_schema(step_infos()) if kind == "experiment" else session_schema(), indent=1))


@app.command()
def ingest(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="Specs, or folders to search for them.")
    ],
    update: Annotated[
        bool,
        typer.Option(
            "--update", help="Apply changes to what is stored, and delete the results that depend on them."
        ),
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Read and check everything, and store nothing.")
    ] = False,
    lab: LabOption = None,
) -> None:
    """Bring in recording days and experiments, each whole or not at all."""
    from batjoint.ingest.batch import ingest_each

    connect(lab)
    n_refused = 0
    for report in ingest_each(paths, update, dry_run):
        say(f"error: {report}" if report.state == "failed" else report)
        n_refused += report.is_refused
    raise typer.Exit(2 if n_refused else 0)
