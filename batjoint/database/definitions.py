"""Reading a table's `definition`, so that its columns and parents are known without asking the server."""

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from batjoint.errors import InputError

_COLUMN = re.compile(
    r"""(?P<name>[a-z][a-z0-9_]*)\s*(=\s*(?P<default>"[^"]*"|'[^']*'|[^:]+?))?\s*:\s*(?P<type>[^#]+?)\s*"""
    r"(#\s*(?P<comment>.*))?"
)
_PARENT = re.compile(
    r"->\s*(\[(?P<options>[^\]]*)\])?\s*(?P<name>[\w.]+?)(\.proj\((?P<renames>.*)\))?\s*(#.*)?"
)
_TYPES = re.compile(r"float64|int(16|32|64)|bool|date|datetime|json|varchar\(\d+\)|<blob>|<array@main>")
# Each of these behaves differently on the two databases, and has a stand-in that does not.
_STAND_INS = {
    **dict.fromkeys(("float32", "float", "double"), "float64"),
    **dict.fromkeys(("int8", "tinyint", "smallint"), "int16"),
    **{
        "int": "int32",
        "integer": "int32",
        "bigint": "int64",
        "timestamp": "datetime",
        "<npy@main>": "<array@main>",
    },
}


@dataclass(frozen=True)
class Column:
    name: str
    type: str
    in_key: bool
    comment: str
    default: str | None = None
    choices: tuple[str, ...] = ()  # an enum's values; it is stored as text and checked on insert
    origin: tuple[Any, str] | None = None  # the table and key column that it descends from
    is_inherited: bool = False

    @property
    def is_nullable(self) -> bool:
        return self.default == "null"

    @property
    def default_value(self) -> Any:
        if self.default is None or self.is_nullable:
            return None
        if self.default.upper() == "CURRENT_TIMESTAMP":
            return datetime.datetime.now(datetime.UTC).replace(tzinfo=None)
        text = self.default.strip("'\"")
        return text == "1" if self.type == "bool" else text


@dataclass(frozen=True)
class Link:
    """A foreign key: the parent table, and our column for each of its key columns."""

    parent: Any
    columns: dict[str, str]
    in_key: bool


@dataclass(frozen=True)
class Layout:
    columns: dict[str, Column]
    links: tuple[Link, ...]
    text: str  # the definition that DataJoint declares

    @property
    def key(self) -> list[str]:
        return [name for name, column in self.columns.items() if column.in_key]

    @property
    def signature(self) -> list[str]:
        """All that decides what the table can store, one line each. Comments and order do not."""
        columns = [
            f"{c.name} {c.type}{' key' * c.in_key}{f' = {c.default}' if c.default else ''}"
            for c in self.columns.values()
        ]
        links = [f"-> {link.parent.label} ({', '.join(link.columns)})" for link in self.links]
        return sorted(columns) + sorted(links)


def parse(table: Any, definition: str, find: Callable[[str], Any]) -> Layout:
    """The layout of `table`. `find` gives the table that a `->` line names."""
    columns: dict[str, Column] = {}
    links, lines, in_key = [], [], True
    for line in filter(None, map(str.strip, definition.splitlines())):
        if line.startswith("#"):
            continue
        if line.startswith("---"):
            in_key = False
        elif match := _PARENT.fullmatch(line):
            parent = find(match["name"])
            renames = {old: new for new, old in re.findall(r"(\w+)\s*=\s*['\"](\w+)", match["renames"] or "")}
            default = "null" if "nullable" in (match["options"] or "") else None
            names = {renames.get(name, name): name for name in parent.layout().key}
            for ours, theirs in names.items():
                column = parent.layout().columns[theirs]
                columns.setdefault(
                    ours, replace(column, name=ours, in_key=in_key, default=default, is_inherited=True)
                )
            links.append(Link(parent, names, in_key))
            options = f"[{match['options']}] " if match["options"] else ""
            projection = f".proj({match['renames']})" if renames else ""
            line = f"-> {options}parents[{len(links) - 1}]{projection}"
        elif match := _COLUMN.fullmatch(line):
            column = _column(table, match, in_key)
            if column.name in columns:
                raise InputError(f'{table.label} has two columns named "{column.name}". Rename one.')
            columns[column.name] = column
            default = f" = {column.default}" if column.default else ""
            comment = column.comment.replace("%", " percent").replace('"', "'").replace("\\", "/")
            line = f"{column.name}{default} : {column.type}  # {comment}"
        elif not re.match(r"(unique\s+)?index\s*\(", line, re.IGNORECASE):
            raise InputError(f'{table.label}: cannot read "{line}". Write "name : type  # comment".')
        lines.append(line)
    return Layout(columns, tuple(links), "\n".join(lines))


def _column(table: Any, match: re.Match[str], in_key: bool) -> Column:
    name, kind, choices = match["name"], _STAND_INS.get(match["type"], match["type"]), ()
    if kind.startswith("enum"):
        kind, choices = "varchar(64)", tuple(re.findall(r"['\"]([^'\"]*)['\"]", kind))
    if not _TYPES.fullmatch(kind) or (in_key and not kind.startswith(("int", "varchar"))):
        raise InputError(
            f'{table.label}.{name}: "{kind}" does not work alike on both databases. A key is an integer, '
            "varchar(n) or enum; other columns may also be float64, bool, date, datetime, json, <blob> "
            "or <array@main>."
        )
    default = match["default"]
    if default and (default.lower() == "null" or kind == "bool"):
        default = {"false": "0", "true": "1"}.get(default.lower(), default.lower())
    origin = (table, name) if in_key else None
    return Column(name, kind, in_key, match["comment"] or "", default, choices, origin)
