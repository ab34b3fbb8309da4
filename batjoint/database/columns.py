"""Any table's columns as the server describes them, and their values in a form that both databases share."""

import base64
import datetime
import json
import math
import re
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from batjoint.database.catalog import Entry
from batjoint.database.connection import Connection

NOW = "CURRENT_TIMESTAMP"
# Each kind of value: what MariaDB and PostgreSQL call it, and how each declares it. {} is its size or precision.
_KINDS = {
    "bool": ("", "boolean", "tinyint", "boolean"),
    "int8": ("tinyint", "", "tinyint", "smallint"),
    "int16": ("smallint|year", "smallint", "smallint", "smallint"),
    "int32": ("mediumint|int", "integer", "int", "integer"),
    "int64": ("bigint", "bigint", "bigint", "bigint"),
    "float32": ("float", "real", "float", "real"),
    "float64": ("double", "double precision", "double", "double precision"),
    "decimal": ("decimal", "numeric", "decimal{}", "numeric{}"),
    "char": ("char", "character", "char{}", "char{}"),
    "varchar": ("varchar", "character varying", "varchar{}", "varchar{}"),
    "date": ("date", "date", "date", "date"),
    "datetime": ("datetime|timestamp", "timestamp with(out)? time zone", "datetime{}", "timestamp{}"),
    "time": ("time", "time without time zone", "time{}", "time{}"),
    "json": ("json", "jsonb?", "json", "jsonb"),
    "uuid": ("uuid", "uuid", "binary(16)", "uuid"),
    "bytes": (r"\w*blob|(var)?binary", "bytea", "longblob", "bytea"),
    "text": (".*", ".*", "longtext", "text"),
}
_WIDER = {"int8": "int16", "int16": "int32", "int32": "int64"}  # PostgreSQL has no unsigned integers
_DESCRIBE = {
    "postgresql": """
        SELECT attname, format_type(atttypid, atttypmod), NOT attnotnull, pg_get_expr(adbin, adrelid),
            coalesce(col_description(attrelid, attnum), ''), attidentity <> '',
            ARRAY(SELECT enumlabel::text FROM pg_enum WHERE enumtypid = atttypid ORDER BY enumsortorder)
        FROM pg_attribute LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
        JOIN pg_class ON pg_class.oid = attrelid JOIN pg_namespace ON pg_namespace.oid = relnamespace
        WHERE nspname = %s AND relname = %s AND attnum > 0 AND NOT attisdropped ORDER BY attnum""",
    "mysql": """
        SELECT column_name, column_type, is_nullable = 'YES', column_default, column_comment,
            extra LIKE '%%auto_increment%%', NULL
        FROM information_schema.columns WHERE table_schema = %s AND table_name = %s ORDER BY ordinal_position""",
}


@dataclass(frozen=True)
class StoredColumn:
    name: str
    kind: str  # a key of _KINDS, or enum
    native_type: str = ""
    size: str = ""  # length or precision, with its brackets
    is_nullable: bool = True
    default: str | None = None  # a value as text, or NOW
    comment: str = ""  # DataJoint keeps the declared type at its start, as in ":<blob>:"
    is_counter: bool = False
    choices: Sequence[str] = ()

    @property
    def codec(self) -> str:
        """DataJoint's type in angle brackets, or nothing."""
        return match[1] if (match := re.match(r":(<[^:]+>):", self.comment)) else ""

    def portable_type(self, connection: Connection) -> str:
        kind = "text" if self.kind == "varchar" and not self.size else self.kind
        return _KINDS[kind][3 if connection.is_postgres else 2].format(self.size)


def declared(entry: Entry) -> list[StoredColumn]:
    """The columns of a table in the catalog, as far as reading and writing its rows needs them."""
    kinds = {"<blob>": "bytes", "<array@main>": "json"}
    return [StoredColumn(name, kinds.get(kind, kind)) for name, kind in entry.columns]


def describe(connection: Connection, schema_name: str, table: str) -> list[StoredColumn]:
    """No columns at all for a table that is not there."""
    rows = connection.query(_DESCRIBE[connection.address.backend], [schema_name, table]).fetchall()
    return [_column(connection.is_postgres, *row) for row in rows]


def _column(
    is_postgres: bool,
    name: str,
    native: str,
    is_nullable: bool,
    default: Any,
    comment: str,
    counts: bool,
    choices: Any,
) -> StoredColumn:
    if native.startswith("enum("):
        choices = [choice.replace("''", "'") for choice in re.findall(r"'((?:[^']|'')*)'", native)]
    size = match[0] if (match := re.search(r"\([\d,]+\)", native)) else ""
    bare = re.sub(r"\([\d,]+\)| unsigned| zerofill", "", native)
    kind = next(kind for kind, names in _KINDS.items() if re.fullmatch(names[is_postgres], bare))
    declared = match[1] if (match := re.match(r":([^:]+):", comment)) else ""
    if choices:
        kind = "enum"
    elif declared in ("bool", "json", "uuid"):
        kind = declared
    elif kind == "text" and declared.startswith("<"):  # MariaDB keeps JSON as text
        kind = "json"
    elif " unsigned" in native:
        kind = _WIDER.get(kind, kind)
    if is_postgres and kind in ("datetime", "time"):
        size = size or "(6)"
    counts = bool(counts) or str(default).startswith("nextval(")
    default = None if counts else _default(default)
    return StoredColumn(name, kind, native, size, bool(is_nullable), default, comment, counts, choices or ())


def _default(expression: str | None) -> str | None:
    if expression is None or expression.partition("::")[0] == "NULL":
        return None
    if re.match(r"(?i)(current_timestamp|now\(|localtimestamp)", expression):
        return NOW
    if quoted := re.fullmatch(r"'((?:[^']|'')*)'(::.*)?", expression, re.DOTALL):
        return quoted[1].replace("''", "'")
    return {"true": "1", "false": "0"}.get(expression, expression)


def _clock_time(value: Any) -> str:
    return str((datetime.datetime.min + value).time() if isinstance(value, datetime.timedelta) else value)


_TO_JSON: dict[str, Callable[[Any], Any]] = {
    "bool": bool,
    "decimal": str,
    "char": lambda value: value.rstrip(" "),
    "date": str,
    "datetime": str,
    "time": _clock_time,
    "json": lambda value: json.dumps(json.loads(value), sort_keys=True),
    "uuid": lambda value: str(uuid.UUID(bytes=value) if isinstance(value, bytes) else value),
    "bytes": lambda value: base64.b64encode(value).decode(),
}


def _selected(connection: Connection, column: StoredColumn) -> str:
    name = connection.quote(column.name)
    if column.kind == "float32":  # MariaDB would send six digits
        return f"{name}::float8" if connection.is_postgres else f"{name} + 0e0"
    if connection.is_postgres and column.kind == "datetime":
        return f"{name}::timestamp"
    return name + "::text" * (connection.is_postgres and column.kind in ("json", "text", "uuid"))


def read_rows(
    connection: Connection,
    table: str,
    columns: Sequence[StoredColumn],
    where: str = "",
    arguments: Any = None,
) -> Iterator[list[Any]]:
    """Rows as values that JSON can hold, the same from either database. All rows are streamed, in a transaction."""
    select = f"SELECT {', '.join(_selected(connection, column) for column in columns)} FROM {table}"
    rows = (
        connection.query(f"{select} WHERE {where}", arguments).fetchall()
        if where
        else connection.stream(select)
    )
    encoders = [_TO_JSON.get(column.kind) for column in columns]
    for row in rows:
        yield [v if v is None or not encode else encode(v) for encode, v in zip(encoders, row, strict=True)]


def stored_value(connection: Connection, column: StoredColumn, value: Any) -> Any:
    """A value of `read_rows` as this database takes it back."""
    if value is None:
        return None
    if column.kind == "bytes":
        return base64.b64decode(value)
    if column.kind == "uuid" and not connection.is_postgres:
        return uuid.UUID(value).bytes
    is_nan = isinstance(value, float) and math.isnan(value)
    return None if is_nan and not connection.is_postgres else value  # as DataJoint stores NaN there
