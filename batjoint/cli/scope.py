"""The options that limit a command to some subjects, sessions or analyses."""

from typing import Annotated, Any

import typer

from batjoint.errors import InputError, did_you_mean

SubjectOption = Annotated[
    list[str] | None, typer.Option("--subject", metavar="ID", help="Only this subject. May be repeated.")
]
SessionOption = Annotated[
    list[str] | None, typer.Option("--session", metavar="ID", help="Only this session. May be repeated.")
]
AnalysisOption = Annotated[
    list[str] | None, typer.Option("--analysis", metavar="ID", help="Only this analysis. May be repeated.")
]


def restriction(
    subjects: list[str] | None,
    sessions: list[str] | None,
    analyses: list[str] | None,
    must_exist: bool = True,
) -> dict[str, Any] | None:
    """These options as a restriction. An id that the lab lacks is a slip, not an empty selection."""
    from batjoint.schemas.sessions import Analysis, Session
    from batjoint.schemas.subjects import Subject

    chosen: dict[str, Any] = {}
    for table, ids in ((Subject, subjects), (Session, sessions), (Analysis, analyses)):
        if not ids:
            continue
        column = table.layout().key[-1]
        known = {key[column] for key in (table & chosen).keys()}
        for unknown in sorted(set(ids) - known) if must_exist else ():
            raise InputError(f'There is no {table.label.lower()} "{unknown}".{did_you_mean(unknown, known)}')
        chosen[column] = ids
    return chosen or None
