"""The commands that make simulated data: demo and simulate."""

import shlex
import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from batjoint.cli.app import app, say
from batjoint.cli.output import show


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to make the demo lab.")] = Path(
        "batjoint-demo"
    ),
    study: Annotated[list[str] | None, typer.Option(help="Only this study. May be repeated.")] = None,
) -> None:
    """Simulate studies, ingest them, populate, and report planted against recovered."""
    from batjoint.demo.studies import run

    done = run(folder, study or [])
    show(done.findings, "table")
    command, lab = shlex.quote(_own_name()), shlex.quote(str(folder))
    if done.n_failed:
        say(f"{done.n_failed} jobs failed. See `{command} status --lab {lab}`.")
        raise typer.Exit(1)
    say(
        f"\nAll of this is simulated data. Open the report: {done.report}\n\nThen try:\n"
        f"  {command} dashboard --lab {lab}\n"
        f"  {command} query Flight.Event --where 'length_m > 8' --lab {lab}\n"
        f"The specs are in {folder / 'data'}. For a day of your own, see docs/tutorial.md."
    )


@app.command()
def simulate(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder for the day's files.")],
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives another day.")] = 0,
) -> None:
    """Write the tutorial's simulated day, as SpikeGLX, Kilosort, C3D and WAV files on three clocks."""
    from batjoint.simulate import flight_room_day

    planted = flight_room_day(folder, seed)
    counts = ", ".join(f"{len(planted[name])} {name}" for name in ("flights", "replays", "clicks"))
    say(f"Wrote a simulated day to {folder}, with {counts}. They are listed in {folder / 'planted'}.")


def _own_name() -> str:
    """The command as the user can type it, even if its environment is not activated."""
    return "batjoint" if shutil.which("batjoint") or Path(sys.argv[0]).stem != "batjoint" else sys.argv[0]
