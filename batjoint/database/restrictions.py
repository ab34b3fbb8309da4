"""Checking what a query is restricted by, where DataJoint would ignore it or the databases would differ."""

import inspect
import re
from collections.abc import Iterable, Mapping
from typing import Any

import datajoint as dj
import numpy as np
import pandas as pd
from datajoint.expression import QueryExpression

from batjoint.database import values
from batjoint.database.registry import schema
from batjoint.errors import InputError, did_you_mean

_QUOTED = re.compile(r"""('(?:[^']|'')*'|"[^"]*")""")


def as_query(value: Any) -> Any:
    """A table class as a query; anything else as it is."""
    return value() if inspect.isclass(value) and issubclass(value, QueryExpression) else value


def namesakes(one: QueryExpression, other: QueryExpression) -> list[str]:
    """Columns that both have outside their keys. They only share a name, so rows must not match on them."""
    theirs = set(other.heading.secondary_attributes)
    return [name for name in one.heading.secondary_attributes if name in theirs]


def checked(query: QueryExpression, condition: Any, unused: set[str]) -> Any:
    """The condition in a form that means the same on both databases.

    Whatever in it cannot narrow this query is added to `unused`, so that a delete can refuse.
    """
    condition = as_query(condition)
    if isinstance(condition, dj.Not):
        inner = checked(query, condition.restriction, unused)
        # DataJoint negates only the first term of a dict or an AndList, unless it stands in a list.
        return dj.Not([inner] if isinstance(inner, Mapping | dj.AndList) else inner)
    if isinstance(condition, str):
        return _portable_sql(query, condition)
    if isinstance(condition, QueryExpression):
        unused.update(getattr(condition, "_unused", ()))
        if clashing := namesakes(query, condition):
            condition = condition.proj(..., *(f"-{name}" for name in clashing))
        if not set(condition.heading.names) & set(query.heading.names):
            unused.add("a table that shares no column with it")
        return condition.make_subquery() if condition._top else condition
    if isinstance(condition, pd.DataFrame):
        condition = condition.reset_index(drop=not any(condition.index.names)).to_dict("records")
    elif isinstance(condition, pd.Series):
        condition = condition.to_dict()
    elif isinstance(condition, np.void):
        condition = dict(zip(condition.dtype.names or (), condition.tolist(), strict=True))
    elif hasattr(condition, "_asdict"):
        condition = condition._asdict()
    if isinstance(condition, Mapping):
        return _checked_mapping(query, condition, unused)
    if isinstance(condition, Iterable):
        items = [checked(query, item, unused) for item in condition]
        return dj.AndList(items) if isinstance(condition, dj.AndList) else items
    return condition


def _checked_mapping(query: QueryExpression, condition: Mapping[str, Any], unused: set[str]) -> Any:
    attributes = query.heading.attributes
    equal: dict[str, Any] = {}
    others = dj.AndList()
    if not condition:
        unused.add("an empty dict")
    for name, value in condition.items():
        if name.split(".")[0] not in attributes:
            # A finer table's key, or a whole row, is the usual way to name a session, so its names pass.
            is_row = set(query.primary_key) <= set(condition) and name in schema.column_names()
            if name not in schema.column_names(keys_only=True) and not is_row:
                raise InputError(
                    f'There is no column "{name}" to restrict by.{did_you_mean(name, attributes)}'
                )
            unused.add(f'"{name}"')
        elif name not in attributes:
            equal[name] = value  # a path into a JSON column
        elif isinstance(value, list | tuple | set | range | np.ndarray | pd.Series | pd.Index):
            others.append([_checked_mapping(query, {name: item}, unused) for item in value])
        elif isinstance(value := _comparable(attributes[name], value), str) and "\\" in value:
            others.append(f"{name} = {_hex_text(query, value)}")
        else:
            equal[name] = value
    return dj.AndList([equal, *others]) if others else equal


def _comparable(attribute: Any, value: Any) -> Any:
    if values.is_missing(value):
        return None
    convert = values.converter(attribute.original_type or "")
    if attribute.codec or attribute.json:
        raise InputError(f'"{attribute.name}" holds arrays or JSON, so rows cannot be matched on it.')
    try:
        return convert(value) if convert else values.plain(value)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f'Cannot compare "{attribute.name}" with {value!r}. Expected: {error}.') from None


def _hex_text(query: QueryExpression, text: str) -> str:
    """A literal that needs no escapes, which the two databases read differently."""
    digits = text.encode().hex()
    return (
        f"CONVERT_FROM(DECODE('{digits}', 'hex'), 'UTF8')" if query.connection.is_postgres else f"X'{digits}'"
    )


def _portable_sql(query: QueryExpression, condition: str) -> str:
    """Spellings that only one database accepts, or that MariaDB compares as numbers, made safe."""
    attributes = query.heading.attributes

    def comparison(match: re.Match[str]) -> str:
        name, operator, number = match.groups()
        kind = (attributes[name].original_type or "") if name in attributes else ""
        if kind.startswith("varchar"):
            raise InputError(f"{name} is text, so its value needs quotes: {name} {operator} '{number}'.")
        is_truth = kind == "bool" and number in ("0", "1")
        return f"{name} {operator} {'TRUE' if number == '1' else 'FALSE'}" if is_truth else match[0]

    def column(match: re.Match[str]) -> str:
        # MariaDB reserves ordinary words, such as `condition`.
        return f"`{match[0]}`" if match[0] in attributes and not query.connection.is_postgres else match[0]

    pieces = _QUOTED.split(condition)
    for index, piece in enumerate(pieces):
        if index % 2 == 0:
            piece = re.sub(r"\b(true|false)\b", lambda match: match[0].upper(), piece.replace("`", ""))
            piece = re.sub(r"\b([a-z]\w*)\s*(=|!=|<>|<=?|>=?)\s*(\d[\w.-]*)", comparison, piece)
            pieces[index] = re.sub(r"\b[a-z]\w*\b(?!\s*\()", column, piece)
        elif piece.startswith('"'):
            inner = piece[1:-1]
            is_value = inner not in attributes or pieces[index - 1].rstrip().endswith(("=", "<>"))
            pieces[index] = (
                "'" + inner.replace("'", "''") + "'" if is_value else query.connection.quote(inner)
            )
    return "".join(pieces)
