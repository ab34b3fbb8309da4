"""Fetched values as the columns of a data frame, alike from both databases."""

import decimal
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd


def undecimal(value: Any) -> Any:
    """Sums and means of integers arrive as Decimal from one database or the other."""
    if isinstance(value, decimal.Decimal):
        return int(value) if value.as_tuple().exponent == 0 else float(value)
    return value


def series(values: Sequence[Any], column_type: str) -> pd.Series:
    """A column of this declared type, with NaN for a missing number. Without a type, its values decide."""
    if column_type == "json" or column_type.startswith("<"):
        return pd.Series(np.fromiter(values, dtype=object, count=len(values)), dtype=object)
    if column_type == "bool":
        return pd.Series(values, dtype="boolean" if None in values else bool)
    if column_type.startswith(("int", "float")):
        is_whole = column_type.startswith("int") and None not in values
        return pd.Series(np.array(values, dtype=int if is_whole else float))
    return pd.Series(values, dtype=None if values else object)
