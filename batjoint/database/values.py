"""Python values as the plain values that both databases store alike."""

import datetime
import json
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from batjoint.database.definitions import Column


def is_missing(value: Any) -> bool:
    if isinstance(value, float | np.floating):
        return value != value
    return value is None or value is pd.NA or value is pd.NaT


def plain(value: Any) -> Any:
    """Nested lists, dicts and scalars that JSON can hold. NaN becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if is_missing(value):
        return None
    if isinstance(value, datetime.date):
        return value.isoformat()
    return value.as_posix() if isinstance(value, PurePath) else value


def _float(value: Any) -> float:
    number = float(value)
    if not math.isfinite(number):
        raise ValueError("a finite number, or NaN for missing")
    return number


def _integer(value: Any) -> int:
    if not isinstance(value, str) and value != int(value):
        raise ValueError("a whole number")
    return int(value)


def _truth(value: Any) -> bool:
    if isinstance(value, str) or value not in (0, 1):
        raise ValueError("True or False")
    return bool(value)


def _text(value: Any) -> str:
    text = plain(value)
    if isinstance(text, numbers.Number):
        raise ValueError(f'text, as in "{text}"')
    if not isinstance(text, str) or "\0" in text:
        raise ValueError("text without NUL characters")
    return text


def _moment(value: Any) -> datetime.datetime:
    moment = pd.Timestamp(value)
    if moment.tzinfo:
        raise ValueError("a time without a zone")
    return moment.floor("s").to_pydatetime()


_CONVERTERS: dict[str, Callable[[Any], Any]] = {
    "float": _float,
    "int": _integer,
    "bool": _truth,
    "varchar": _text,
    "datetime": _moment,
    "date": lambda value: _moment(value).date(),
    "json": lambda value: json.dumps(plain(value), sort_keys=True, allow_nan=False),
}


def converter(column_type: str) -> Callable[[Any], Any] | None:
    """The function that checks and converts a present value of this type. Arrays have none."""
    return next((convert for prefix, convert in _CONVERTERS.items() if column_type.startswith(prefix)), None)


def storable(column: Column) -> Callable[[Any], Any]:
    """Like `converter`, and it also holds text to the column's length and choices."""
    convert = converter(column.type) or (lambda value: value)
    if not column.type.startswith("varchar"):
        return convert
    limit = int(column.type[len("varchar(") : -1])

    def checked(value: Any) -> str:
        text = convert(value)
        if column.choices and text not in column.choices:
            raise ValueError(f"one of {', '.join(column.choices)}")
        if len(text) > limit:
            raise ValueError(f"at most {limit} characters")
        return text

    return checked


def as_rows(rows: Any) -> Iterable[Any]:
    """A data frame as dicts, with its index if that is named; other rows as they are."""
    if isinstance(rows, pd.DataFrame):
        return rows.reset_index(drop=not any(rows.index.names)).to_dict("records")
    return rows
