"""A table's rows as a view's settings choose them. A filter is a comparison with a value, never SQL.

The setting `f.<column>` holds a filter, and `sort` a column, with a minus sign for descending order.
"""

import math
import re
from typing import Any

import pandas as pd

from batjoint.dashboards.views import View
from batjoint.database.definitions import Column
from batjoint.errors import InputError
from batjoint.export import sql_text
from batjoint.export.frames import scalar_columns
from batjoint.export.sql import select
from batjoint.schemas.sessions import Session
from batjoint.schemas.step import schema

PREFIX = "f."
_COMPARISON = re.compile(r"\s*(<=|>=|!=|=|<|>)?\s*(.*?)\s*", re.DOTALL)
_TRUTHS = {"yes": "TRUE", "true": "TRUE", "1": "TRUE", "no": "FALSE", "false": "FALSE", "0": "FALSE"}
_MAX_LETTERS = 200


def comparable_columns(table: Any) -> list[str]:
    return [name for name in scalar_columns(table) if table.layout().columns[name].type != "json"]


def filters_of(view: View) -> dict[str, str]:
    return {name.removeprefix(PREFIX): text for name, text in view.settings if name.startswith(PREFIX)}


def described(view: View) -> list[str]:
    """The view's filters and order, in words."""
    facts = [f"{name} {text}" for name, text in filters_of(view).items()]
    if sort := view.get("sort"):
        facts.append(f"by {sort.removeprefix('-')}{', descending' * sort.startswith('-')}")
    return facts


def chosen_rows(table: Any, view: View) -> Any:
    """The query of the rows within the view's key columns and experiment that pass its filters."""
    columns = table.layout().columns
    rows = table & view.key(table.layout().key)
    if (experiment := view.get("experiment_id")) and "session_id" in columns:
        rows &= (Session & {"experiment_id": experiment}).proj()
    for name, text in filters_of(view).items():
        if name not in comparable_columns(table):
            raise InputError(f'{table.label} cannot be filtered by "{name}".')
        rows &= _condition(columns[name], text)
    return rows


def _condition(column: Column, text: str) -> str:
    if len(text) > _MAX_LETTERS or "\0" in text:
        raise InputError(
            f"The filter of {column.name} must be plain text of up to {_MAX_LETTERS} characters."
        )
    operator, value = _COMPARISON.fullmatch(text).groups()  # type: ignore[union-attr]
    if value.lower() == "null":
        return f"{column.name} IS {'NOT ' * (operator == '!=')}NULL"
    try:
        if column.type == "bool":
            literal = _TRUTHS[value.lower()]
        elif column.type.startswith(("int", "float")):
            literal = repr(int(value) if value.isdigit() else _finite(value))
        elif operator and column.type.startswith("date"):
            literal = f"'{pd.Timestamp(value):%Y-%m-%d %H:%M:%S}'"
        else:
            literal = sql_text.spelled(sql_text.Token("text", value), schema.connection.is_postgres)
            if not operator:
                return f"POSITION(LOWER({literal}) IN LOWER(CONCAT({column.name}))) > 0"
    except (KeyError, ValueError):
        expected = {"b": "yes or no", "d": "a date, as in >2025-03-14"}.get(
            column.type[0], "a number, as in >0.5"
        )
        raise InputError(f'The filter "{text}" does not fit {column.name}. Give {expected}.') from None
    return f"{column.name} {operator or '='} {literal}"


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(text)
    return number


def sorted_frame(table: Any, view: View, names: list[str], limit: int | None = None, offset: int = 0) -> Any:
    """These columns of the chosen rows in the view's order. Missing values come last on both databases."""
    rows, quote, sort = chosen_rows(table, view), schema.connection.quote, view.get("sort")
    order = quote(*table.layout().key)
    if sort:
        name = sort.removeprefix("-")
        if name not in comparable_columns(table):
            raise InputError(f'{table.label} cannot be sorted by "{name}".')
        order = f"{quote(name)} IS NULL, {quote(name)}{' DESC' * sort.startswith('-')}, {order}"
    page = f" LIMIT {limit:d} OFFSET {offset:d}" if limit else ""
    return select(rows, names, f"ORDER BY {order}{page}")
