"""The list of across-session summaries, which the dashboard shows for each experiment."""

import functools
import inspect
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ParamSpec, Protocol, TypeVar, overload

import datajoint as dj
import pandas as pd

from batjoint.database.restrictions import as_query
from batjoint.errors import BatjointError
from batjoint.schemas.jobs import master_of
from batjoint.schemas.sessions import Session
from batjoint.schemas.step import Step, schema

DAY = ["subject_id", "session_id", "analysis_id"]
STUDY = ["experiment_id", "analysis_id"]
GROUP = ["experiment_id", "analysis_id", "region", "cell_type"]

P = ParamSpec("P")
R = TypeVar("R")
R_co = TypeVar("R_co", covariant=True)
log = logging.getLogger("batjoint")


class SummaryFunction(Protocol[P, R_co]):
    """A published summary. It takes any key, query or condition, and then the options of its function."""

    @overload
    def __call__(self, *arguments: P.args, **options: P.kwargs) -> R_co: ...
    @overload
    def __call__(self, *arguments: Any, per_animal: bool, **options: Any) -> R_co: ...


@dataclass(frozen=True)
class Summary:
    function: Callable[..., Any]
    table: Any
    effects: Mapping[str, str] = field(default_factory=dict)
    along: str | None = None


SUMMARIES: dict[str, Summary] = {}


def summary(
    table: Any, effects: Mapping[str, str] | None = None, along: str | None = None
) -> Callable[[Callable[P, R]], SummaryFunction[P, R]]:
    """Publish a function as `bj.population.<name>`. Its docstring's first line is its title.

    It takes a restriction (a key, a query or a condition; everything by default) and returns a data frame
    with `analysis_id` kept apart, so that a cell is never counted once per analysis. `table` is the step
    whose rows it needs. Callers may add `per_animal=True`, which runs it on each animal by itself.

    `effects` says what each of its tests measures, with the unit, under the prefix of that test's columns:
    `{"": "forward share less one half"}` for `effect` and `p_value`. If its rows are the points of a curve,
    `along` names the column that they run along.
    """

    def register(function: Callable[..., Any]) -> Any:
        earlier = SUMMARIES.get(function.__name__)
        if earlier and earlier.function.__module__.startswith("batjoint."):
            raise ValueError(f"There are two summaries named {function.__name__}.")
        signature = inspect.signature(function)
        if not signature.parameters or "per_animal" in signature.parameters:
            SUMMARIES[function.__name__] = Summary(function, table, effects or {}, along)
            return function

        @functools.wraps(function)
        def run(*arguments: Any, per_animal: bool = False, **options: Any) -> Any:
            given = signature.bind(*arguments, **options)
            given.apply_defaults()
            restriction, *others = given.args
            if not per_animal and not schema.is_connected:  # a lab's own summary may need no table
                return function(*arguments, **options)
            days = _days(table, restriction)
            _warn_if_outdated(function.__name__, table, days)
            if not per_animal:
                return function(*arguments, **options)
            chosen = [] if restriction is None else [as_query(restriction)]
            return _stacked(
                {
                    name: function(dj.AndList([*chosen, {"subject_id": name}]), *others, **given.kwargs)
                    for name in sorted(set(days.subject_id))
                }
            )

        option = inspect.Parameter(
            "per_animal", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=bool
        )
        parameters = sorted([*signature.parameters.values(), option], key=lambda one: one.kind)
        run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        SUMMARIES[function.__name__] = Summary(run, table, effects or {}, along)
        return run

    return register


def _days(table: Any, restriction: Any) -> pd.DataFrame:
    """The days that a summary may draw on. A restriction by columns of cells or events leaves them all."""
    days = Session.proj("experiment_id")
    if isinstance(table, type) and issubclass(step := master_of(table), Step):
        days = step.proj("method_version") * days
    try:
        return (days if restriction is None else days & restriction).frame()
    except (BatjointError, dj.DataJointError):
        return days.frame()


def _warn_if_outdated(name: str, table: Any, days: pd.DataFrame) -> None:
    if "method_version" in days and (n_old := (days.method_version < master_of(table).version).sum()):
        log.warning(
            "%s draws on %d results of an earlier method of %s, which lack its corrections. "
            "Run `batjoint populate --refresh`.",
            *(name, n_old, master_of(table).label),
        )


def _stacked(of_animals: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    tables = [rows.assign(subject_id=name) for name, rows in of_animals.items() if len(rows)]
    if not tables:
        return pd.DataFrame(columns=["subject_id"])
    rows = pd.concat(tables, ignore_index=True)
    return rows[["subject_id", *rows.columns.drop("subject_id")]]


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


def days_of(rows: pd.DataFrame) -> list[dict]:
    """The restriction to the days and analyses of these rows."""
    return rows[DAY].drop_duplicates().to_dict("records")


def with_alpha(rows: pd.DataFrame, step: Any) -> pd.DataFrame:
    """The rows with the `alpha` at which `step` tested them."""
    days = (step & days_of(rows)).frame("parameters")
    return rows.merge(days[DAY].assign(alpha=[float(params["alpha"]) for params in days.parameters]))
