"""The command that tries each test on surrogates of a day."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from batjoint.cli.app import LabOption, app, connect, say
from batjoint.cli.jobs import stoppable
from batjoint.cli.output import FormatOption, show
from batjoint.cli.scope import AnalysisOption, SessionOption, SubjectOption, restriction
from batjoint.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@app.command()
def calibrate(
    tests: Annotated[
        list[str] | None,
        typer.Argument(metavar="[TEST...]", help="Such as replay, or phase_lock.lfp. All by default."),
    ] = None,
    subject: SubjectOption = None,
    session: SessionOption = None,
    analysis: AnalysisOption = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Every day. With no subject or session, only the newest is taken.")
    ] = False,
    effort: Annotated[
        float | None,
        typer.Option(
            metavar="FACTOR", help="Multiplies the trials, and the time: 0.2 for a quick look. Usually 1."
        ),
    ] = None,
    output: FormatOption = "table",
    lab: LabOption = None,
) -> None:
    """Measure each test's false-positive rate, and the smallest effect that it finds, on a day's own data."""
    if everything and (subject or session):
        raise InputError("--all does not go with --subject or --session. Choose one.")
    with stoppable("Stopped. Nothing was stored of the day that was under way."):
        from batjoint.calibration.run import Run

        run = Run(tests or (), effort)
        connect(lab)
        chosen = restriction(subject, session, analysis) or {}
        rows = run.over(chosen if everything or subject or session else run.newest_day(chosen))
    if output == "table":
        sys.stdout.write(_for_a_reader(rows))
    else:
        show(rows, output)
    for failure in run.failures:
        say(f"error: {failure}")
    raise typer.Exit(1 if run.failures else 0)


def _for_a_reader(rows: "pd.DataFrame") -> str:
    """For each day, a line for each test that was run, and then the warnings and the reasons."""
    import pandas as pd

    from batjoint.export.text import as_table
    from batjoint.schemas.step import KEY

    def rate(row: Any, prefix: str = "") -> str | None:
        names = (
            "false_positive_rate",
            "false_positive_low",
            "false_positive_high",
            "n_false",
            "n_surrogates",
        )
        share, low, high, n_false, count = (row[prefix + name] for name in names)
        if pd.isna(share):
            return None
        flag = " !" * bool(row[f"{prefix}is_liberal"])
        return f"{share:.1%} ({n_false:.0f}/{count:.0f}; {100 * low:.1f}-{100 * high:.1f}){flag}"

    blocks = []
    for key, day in rows.groupby(KEY):
        tests = day.to_dict("records")
        lines = [
            {
                "test": row["test"],
                "alpha": row["alpha"],
                "false positives (count; 95% interval)": rate(row),
                "by the paper's rule": rate(row, "published_"),
                "found 80% of the time": None
                if pd.isna(row["detectable_effect"])
                else f"{row['detectable_effect']:.3g} {row['effect_unit']}",
            }
            for row in tests
            if rate(row) or pd.notna(row["detectable_effect"])
        ]
        table = as_table(pd.DataFrame(lines, dtype=object)) if lines else ""
        notes = ["! The whole interval lies above alpha."] * (" !" in table)
        for reason, same in day.groupby("reason", sort=False):
            notes.append(f"{', '.join(same.test)}: {reason}")
        blocks.append(f"{'/'.join(key)}\n{table}" + "".join(f"{note}\n" for note in notes))
    return "\n".join(blocks)
