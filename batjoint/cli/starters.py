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
