"""Rows of results as a data frame that looks like a query's."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

VERDICT = ("p_value", "is_significant", "meets_published", "reason")


def as_frame(rows: Iterable[Mapping[str, Any]], always: Sequence[str] = ()) -> pd.DataFrame:
    """The columns `always` are there even if no row has them. A missing flag is NA, which selects no row."""
    frame = pd.DataFrame(list(rows))
    frame = frame.reindex(columns=list(dict.fromkeys([*frame.columns, *always])))
    flags = [name for name in frame.columns if name.startswith(("is_", "has_", "meets_"))]
    return frame.astype(dict.fromkeys(flags, "boolean"))
