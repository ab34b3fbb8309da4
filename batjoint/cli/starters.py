"""Commands that help to write specs."""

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
    """Write a commented spec to start from. It never overwrites a file.

    A session spec lists the recordings that its folder holds, and gets an experiment spec if none lies above it.
    """
    from batjoint.formats.inspection import day_folder
    from batjoint.schemas.step import step_infos
    from batjoint.specs import starters

    if lab:
        connect(lab)
    if kind == "experiment":
        path = starters.write_experiment(place, step_infos())
        say(f"Wrote {path}. Edit it, then check it with `batjoint ingest --dry-run`.")
    else:
        say("\n".join(starters.write_day(place, step_infos(), day_folder)))


@app.command(name="json-schema")
def json_schema(kind: Annotated[SpecKind, typer.Argument(help="Which spec.")], lab: LabOption = None) -> None:
    """Print a spec's JSON Schema, for editors. With --lab it includes the lab's own steps."""
    from batjoint.schemas.step import step_infos
    from batjoint.specs.json_schema import experiment_schema, session_schema

    if lab:
        connect(lab)
    print(json.dumps(experiment_schema(step_infos()) if kind == "experiment" else session_schema(), indent=1))
