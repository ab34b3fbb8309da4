"""What pages are made of. A block holds plain text and views; the templates escape it and make the links."""

import inspect
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from batjoint.dashboards.views import View
from batjoint.database.registry import DEFINITION_HEADING
from batjoint.database.values import plain

Level = Literal["good", "note", "warning", "error"]
Row = dict[str, Any]


@dataclass(frozen=True)
class Link:
    text: str
    view: View | None


@dataclass(frozen=True)
class Text:
    text: str
    is_code: bool = False


@dataclass(frozen=True)
class Notice:
    level: Level
    text: str


@dataclass(frozen=True)
class Tile:
    """One number that can be read from across the room."""

    label: str
    value: str
    detail: str = ""
    view: View | None = None


@dataclass(frozen=True)
class Tiles:
    tiles: Sequence[Tile]


@dataclass(frozen=True)
class Links:
    links: Sequence[Link]


@dataclass(frozen=True)
class Facts:
    """One row, as names and values."""

    row: Mapping[str, Any]
    comments: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Grid:
    """Rows that the browser sorts, filters and downloads.

    With `paged`, they are one page of a table, and the server does all that through the view's settings.
    """

    name: str
    rows: pd.DataFrame
    links: Mapping[str, Callable[[Row], View | None]] = field(default_factory=dict)
    comments: Mapping[str, str] = field(default_factory=dict)
    empty: str = "No rows."
    paged: View | None = None
    download: View | None = None
    source: Link | None = None
    code: str = ""  # how a notebook gets the same rows


@dataclass(frozen=True)
class Picture:
    view: View
    title: str
    caption: str
    source: Link


@dataclass(frozen=True)
class Gallery:
    pictures: Sequence[Picture]


@dataclass(frozen=True)
class Plot:
    """Data for one of the interactive plots in `static/plots.js`. Views in it become addresses."""

    kind: Literal["timeline", "flights"]
    data: Mapping[str, Any]


@dataclass(frozen=True)
class Later:
    """Another page's blocks in this place. The dashboard fetches them after the page, as they may be slow."""

    view: View


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Any]
    is_folded: bool = False


@dataclass(frozen=True)
class Page:
    title: str
    blocks: Sequence[Any]
    trail: Sequence[Link] = ()
    subtitle: str = ""
    before: View | None = None
    after: View | None = None
    place: str = ""  # such as "3 of 40"


def title_and_caption(documented: Any) -> tuple[str, str]:
    """A docstring's first line, and the rest."""
    about = (inspect.getdoc(documented) or documented.__name__).partition(DEFINITION_HEADING)[0]
    first, _, rest = about.partition("\n")
    return first.rstrip(".").replace("`", ""), " ".join(rest.replace("`", "").split())


def exact(value: Any) -> str:
    """A value in full, for sorting and downloads."""
    if type(value) not in (str, int, float, bool):
        value = plain(value)
    if value is None or value != value:
        return ""
    return json.dumps(value) if isinstance(value, dict | list) else str(value)


def shown(value: Any, name: str = "") -> str:
    """A value for reading. A time keeps its milliseconds, however late the clock."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and value == value:
        if value.is_integer() and abs(value) < 1e18:
            return str(int(value))
        if abs(value) >= 1 and name.endswith("_s"):
            return f"{value:.3f}"
        return f"{value:.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"
    return exact(value) or "–"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
