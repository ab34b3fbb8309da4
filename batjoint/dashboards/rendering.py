"""Pages as HTML, for the dashboard and the report alike."""

import functools
import re
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Protocol

import jinja2
import pandas as pd
from markupsafe import Markup, escape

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
    lines, kinds = [], {name: _column_kind(values) for name, values in grid.rows.items()}
    for row in grid.rows.to_dict("records"):
        cells = []
        for name, value in row.items():
            text, whole = blocks.shown(value, name), blocks.exact(value)
            content = escape(text)
            if name in grid.links and (href := site.href(grid.links[name](row))):
                content = Markup('<a href="{}">{}</a>').format(href, text)
            kind = f"state {whole.split()[0]}" if name == "state" and whole else kinds[name]
            marks = f' data-value="{escape(whole)}"' if whole != text else ""
            cells.append(f'<td class="{escape(kind)}{" long" * (len(text) > 40)}"{marks}>{content}</td>')
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return Markup("\n".join(lines))


def _with_addresses(data: Any, site: Site) -> Any:
    if isinstance(data, View):
        return site.href(data)
    if isinstance(data, Mapping):
        return {name: _with_addresses(value, site) for name, value in data.items()}
    if isinstance(data, list) and data and isinstance(data[0], View | Mapping):
        return [_with_addresses(value, site) for value in data]
    return data
