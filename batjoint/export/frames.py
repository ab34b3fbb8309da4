"""Tables as tidy data frames."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from batjoint.database.restrictions import as_query
from batjoint.database.store import StoredArray
from batjoint.errors import InputError, did_you_mean
from batjoint.schemas.sessions import Analysis, Epoch, Session
from batjoint.schemas.step import SESSION_KEY, Key, schema
from batjoint.schemas.units.ensemble import Ensemble
from batjoint.schemas.units.sorting import ElectrodeGroup

_LABELS = (
    (Session, "experiment_id"),
    (Epoch, "condition"),
    (ElectrodeGroup, "region"),
    (Ensemble.Cell, "cell_type"),
)


def comments(*tables: Any) -> dict[str, str]:
    return {name: column.comment for table in tables for name, column in table.layout().columns.items()}


def scalar_columns(table: Any) -> list[str]:
    return [name for name, column in table.layout().columns.items() if not column.type.startswith("<")]


def tidy(table: Any, restriction: Any = None, *, arrays: bool | str | Sequence[str] = False) -> pd.DataFrame:
    """A table, its name or a query as a flat data frame, with one row per result.

    Each row also gets the labels that its key implies: `experiment_id`, an epoch's `condition`, a group's
    `region` and a unit's `cell_type`. A dict `restriction` may use these too. Arrays are left out, unless
    `arrays` is True or names them; they are then loaded.

        bj.tidy(bj.RateMap.Cell, {"region": "CA1", "projection": "xy"}).groupby("condition").sparsity.mean()
    """
    query = as_query(schema.table(table) if isinstance(table, str) else table)
    names = set(query.heading.names)
    labels = {name: t for t, name in _LABELS if set(t.layout().key) <= names and name not in names}
    if isinstance(restriction, Mapping):
        for name, source in labels.items():
            if name in restriction:
                query &= (source & {name: restriction[name]}).proj()
        restriction = {name: value for name, value in restriction.items() if name not in labels}
        for name in set(restriction) - names:
            if not set(query.primary_key) <= set(restriction):
                raise InputError(f'There is no column "{name}".{did_you_mean(name, {*names, *labels})}')
    if restriction is not None:
        query &= restriction

    stored = [name for name, attribute in query.heading.attributes.items() if attribute.codec]
    wanted = stored if arrays is True else [arrays] if isinstance(arrays, str) else list(arrays or ())
    for name in set(wanted) - set(stored):
        raise InputError(f'There is no array "{name}".{did_you_mean(name, stored)}')
    frame = query.proj(..., *(f"-{name}" for name in stored if name not in wanted)).frame()
    for name in wanted:
        frame[name] = frame[name].map(lambda value: value.load() if isinstance(value, StoredArray) else value)
    for name, source in reversed(labels.items()):
        key = source.layout().key
        rows = (source().proj(name) & (Session().proj() & query.proj())).frame()
        values = dict(zip(rows[key].itertuples(index=False, name=None), rows[name], strict=True))
        column = [values.get(row) for row in frame[key].itertuples(index=False, name=None)]
        frame.insert(len(query.primary_key), name, pd.Series(column, dtype=None if column else object))
    return frame


def only_key(query: Any, what: str) -> Key:
    """The key of the one row of a query. `what` names such a row in the error, if there are none or several."""
    keys = query.keys(limit=6)
    if len(keys) == 1:
        return dict(keys[0])
    if not keys:
        raise InputError(f"No {what} matches. Check the ids, and that it was ingested and populated.")
    varying = [name for name in keys[0] if len({key[name] for key in keys}) > 1]
    examples = "; ".join("/".join(str(key[name]) for name in varying) for key in keys[:5])
    raise InputError(f"More than one {what} matches. Also give {' and '.join(varying)}, such as: {examples}.")


def sessions_of(restriction: Any) -> Any:
    """The sessions that a key, a query or a condition names."""
    return Session().proj() & (Session & restriction).proj()


def analyses_of(restriction: Any) -> Any:
    """The rows of `Analysis` that a key, a query or a condition names. It may use the columns of `Session`."""
    return Analysis & (Analysis * Session & restriction).proj()


def session_key(key: Mapping[str, Any]) -> Key:
    return {name: key[name] for name in SESSION_KEY}
