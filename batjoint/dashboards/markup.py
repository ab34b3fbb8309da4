"""Pages as HTML, for the dashboard and the report alike."""

import functools
import re
from collections.abc import Mapping
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Protocol

import jinja2
import pandas as pd
from markupsafe import Markup

from batjoint.dashboards import blocks, filters, pages
from batjoint.dashboards.blocks import Grid, Page
from batjoint.dashboards.views import View
from batjoint.schemas.step import schema
from batjoint.version import __version__

_HERE = Path(__file__).parent


class Site(Protocol):
    """Where pages link to."""

    is_live: bool
    formats: tuple[str, ...]
    footer: str

    def href(self, view: View | None) -> str | None:
        """The view's address, or None if this site does not have it."""


def static_files() -> dict[str, Path]:
    """All the files that pages load, by name. Plotly's script comes from its Python package."""
    plotly = Path(find_spec("plotly").origin).parent / "package_data" / "plotly.min.js"  # type: ignore[union-attr,arg-type]
    return {file.name: file for file in (*(_HERE / "static").iterdir(), plotly)}


@functools.cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.globals.update(
        View=View,
        build=pages.build,
        shown=blocks.shown,
        kind_of=lambda block: type(block).__name__,
        anchor=lambda text: re.sub(r"\W+", "-", text.lower()).strip("-"),
        column_kind=_column_kind,
        filters=filters,
        body_of=_body,
        with_addresses=_with_addresses,
        version=__version__,
    )
    return environment


def render(page: Page, site: Site) -> str:
    lab = schema.connection.lab.folder.name
    return _templates().get_template("page.html").render(page=page, site=site, lab=lab)


def _column_kind(values: pd.Series) -> str:
    kind = pd.api.types.infer_dtype(values, skipna=True)
    return "truth" if kind == "boolean" else "number" if "integer" in kind or "float" in kind else "text"


def _body(grid: Grid, site: Site) -> Markup:
    """A grid's rows. A template's loop would take several times as long over a 300-unit session."""
    values = {name: column.tolist() for name, column in grid.rows.items()}
    is_linked = set(values) & set(grid.links)
    rows = (
        [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]
        if is_linked
        else []
    )
    columns = []
    for name, column in values.items():
        kind = _column_kind(grid.rows[name])
        hrefs = (
            [site.href(grid.links[name](row)) for row in rows] if name in is_linked else [None] * len(column)
        )
        columns.append([_cell(value, name, kind, href) for value, href in zip(column, hrefs, strict=True)])
    return Markup("\n".join(f"<tr>{''.join(cells)}</tr>" for cells in zip(*columns, strict=True)))


def _cell(value: Any, name: str, kind: str, href: str | None) -> str:
    text, whole = blocks.shown(value, name), blocks.exact(value)
    content = f'<a href="{escape(href)}">{escape(text)}</a>' if href else escape(text)
    style = f"state {escape(text)}" if name == "state" else f"{kind} long" if len(text) > 40 else kind
    marks = f' data-value="{escape(whole)}"' if whole != text else ""
    return f'<td class="{style}"{marks}>{content}</td>'


def _with_addresses(data: Any, site: Site) -> Any:
    if isinstance(data, View):
        return site.href(data)
    if isinstance(data, Mapping):
        return {name: _with_addresses(value, site) for name, value in data.items()}
    if isinstance(data, list) and data and isinstance(data[0], View | Mapping):
        return [_with_addresses(value, site) for value in data]
    return data
