"""Commands that delete or rename what is stored."""

import sys
from typing import Annotated

import typer

from batjoint.cli.app import DeleteTypedOption, DryRunOption, LabOption, app, connect, say
from batjoint.cli.scope import AnalysisOption, SessionOption, SubjectOption, restriction
from batjoint.errors import BatjointError, InputError


@app.command()
def delete(
    table: Annotated[str, typer.Argument(metavar="TABLE", help="As in Python: Session, or RateMap.")],
    subject: SubjectOption = None,
    session: SessionOption = None,
    analysis: AnalysisOption = None,
    where: Annotated[str | None, typer.Option(metavar="SQL", help="Only rows that meet this.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Every row of the table.")] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
    dry_run: DryRunOption = False,
    delete_typed: DeleteTypedOption = False,
    lab: LabOption = None,
) -> None:
    """Delete rows with all that was made from them. It shows what will go, and asks. Raw files are not touched."""
    from batjoint.database import deletion
    from batjoint.database.registry import schema
    from batjoint.schemas.jobs import master_of

    if everything == bool(subject or session or analysis or where):
        raise InputError("Say which rows: either --subject, --session, --analysis and --where, or --all.")
    connect(lab)
    chosen, ids = schema.table(table), restriction(subject, session, analysis) or {}
    if master_of(chosen) is not chosen:
        raise InputError(
            f"Rows of {table} go only with their row of {master_of(chosen).label}. Delete that, or exclude "
            "them in the session spec."
        )
    for column in ids.keys() - chosen.layout().columns.keys():
        raise InputError(
            f"{table} has no {column}, so --{column[:-3]} cannot narrow it. Nothing was deleted."
        )
    try:
        keys = (chosen & ids & (where or True)).keys()
    except BatjointError:
        raise
    except Exception as error:
        raise InputError(f"The database refused the condition {where!r}: {error}") from None
    if not keys:
        say("No rows match. Nothing was deleted.")
        return
    plan = deletion.Plan([chosen & keys])
    say(deletion.preview(plan))
    if not (delete_typed or dry_run):
        plan.refuse_typed(chosen)
    if dry_run or not (yes or _is_confirmed()):
        say("Nothing was deleted.")
        return
    n_deleted = deletion.delete(chosen & keys, prompt=False, delete_typed=delete_typed)
    say(f"Deleted {n_deleted} of {table}. `batjoint gc` frees their arrays.")


def _is_confirmed() -> bool:
    print("Delete? [yes, No] ", end="", file=sys.stderr, flush=True)
    if not (answer := sys.stdin.readline()):
        say("")
        raise InputError("Nothing was deleted: nobody could be asked. Add --yes.")
    return answer.strip().lower() in ("y", "yes")


@app.command()
def rename(
    old: Annotated[
        str, typer.Argument(metavar="OLD", help="A subject, as in bat1, or a day, as in bat1/d1.")
    ],
    new: Annotated[str, typer.Argument(metavar="NEW", help="Its new name, as in Zuzu or bat1/2025-03-14.")],
    replace: Annotated[
        bool,
        typer.Option("--replace", help="First delete a second copy that was ingested under the new name."),
    ] = False,
    delete_typed: DeleteTypedOption = False,
    lab: LabOption = None,
) -> None:
    """Rename a subject or a day, with its results and the rows of the lab's own tables. Then edit its specs."""
    from batjoint.ingest import name_changes

    connect(lab)
    seeds = name_changes.rename(old, new, replace, delete_typed)
    say(f"Renamed {old} to {new}, with all that refers to it. Now write the new name in the specs.")
    if lines := [f"  {day}:  seeded_as: {first}" for day, first in seeds.items() if day != first]:
        say("For a lab that is rebuilt from its files to draw the same shuffles, add to each day's spec:")
        say("\n".join(lines))
