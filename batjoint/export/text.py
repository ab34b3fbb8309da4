"""Data frames as plain tables, CSV and JSON. An array appears as its shape."""

import json
from typing import Any

import numpy as np
import pandas as pd

from batjoint.database.store import StoredArray
from batjoint.database.values import is_missing, plain


def _cell(value: Any) -> Any:
    if type(value) in (str, int, bool):
        return value
    if type(value) is float:
        return value if value == value else None
    if isinstance(value, np.ndarray | StoredArray):
        return f"<{value.dtype} array {' x '.join(map(str, value.shape))}>"
    return plain(value)


def _rows(frame: pd.DataFrame) -> list[tuple[Any, ...]]:
    return list(zip(*(map(_cell, column.tolist()) for _, column in frame.items()), strict=True))


def as_json(frame: pd.DataFrame) -> str:
    """A list of objects, with null for a missing value."""
    return json.dumps([dict(zip(frame.columns, row, strict=True)) for row in _rows(frame)], indent=1) + "\n"


def as_csv(frame: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def safe(value: Any) -> Any:
        if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
            return "'" + value
        return json.dumps(value) if isinstance(value, dict | list) else value

    rows = [[safe(value) for value in row] for row in _rows(frame)]
    return pd.DataFrame(rows, columns=frame.columns, dtype=object).to_csv(index=False, lineterminator="\n")


def as_table(frame: pd.DataFrame) -> str:
    """Aligned columns for a terminal, with numbers rounded and long text cut."""

    def short(value: Any) -> str:
        text = "-" if is_missing(value) else f"{value:.7g}" if isinstance(value, float) else str(value)
        text = "".join(letter if letter.isprintable() else " " for letter in text)
        return text if len(text) <= 60 else text[:57] + "..."

    rows = [list(frame.columns), *([short(value) for value in row] for row in _rows(frame))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "".join("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in rows)
