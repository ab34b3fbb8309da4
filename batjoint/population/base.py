"""The list of across-session summaries, which the dashboard shows for each experiment."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import pandas as pd

from batjoint.schemas.sessions import Session

DAY = ["subject_id", "session_id", "analysis_id"]
STUDY = ["experiment_id", "analysis_id"]
GROUP = ["experiment_id", "analysis_id", "region", "cell_type"]

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class Summary:
    function: Callable[..., Any]
    table: Any


SUMMARIES: dict[str, Summary] = {}


def summary(table: Any) -> Callable[[F], F]:
    """Publish a function as `bj.population.<name>`. Its docstring's first line is its title.

    It takes a restriction (a key, a query or a condition; everything by default) and returns a data frame
    with `analysis_id` kept apart, so that a cell is never counted once per analysis. `table` is the step
    whose rows it needs.
    """

    def register(function: F) -> F:
        earlier = SUMMARIES.get(function.__name__)
        if earlier and earlier.function.__module__.startswith("batjoint."):
            raise ValueError(f"There are two summaries named {function.__name__}.")
        SUMMARIES[function.__name__] = Summary(function, table)
        return function

    return register


def per_group(
    cells: pd.DataFrame, describe: Callable[[pd.DataFrame], Mapping[str, Any]], by: list[str] = GROUP
) -> pd.DataFrame:
    """One row for each group of cells."""
    rows = [{**dict(zip(by, name, strict=True)), **describe(group)} for name, group in cells.groupby(by)]
    return pd.DataFrame(rows, columns=None if rows else by)


def of_days(query: Any, step: Any, restriction: Any) -> pd.DataFrame:
    """The rows of `query` on the chosen days on which `step` has run, each with its experiment."""
    days = step.proj() * Session.proj("experiment_id")
    days = days if restriction is None else days & restriction
    return (query & days.proj()).frame().merge(days.frame())
