"""Read-only SQL, with table names that are the same on both databases."""

import contextlib
import json
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

import batjoint.database  # noqa: F401 - it imports DataJoint quietly

# isort: split
from datajoint.utils import from_camel_case

from batjoint.database.frame_columns import series, undecimal
from batjoint.database.values import plain
from batjoint.errors import BatjointError, InputError, did_you_mean
from batjoint.export import sql_text
from batjoint.export.frames import scalar_columns
from batjoint.export.sql_text import Token
from batjoint.schemas.step import schema

# An embedded lab's account is a superuser, who could read files or end other sessions from a SELECT.
_GIVE_UP_RIGHTS = (
    "SELECT set_config('role', rolname, true) FROM pg_roles "
    "WHERE rolname = 'pg_read_all_data' AND current_setting('is_superuser') = 'on'"
)


def sql_name(table: Any) -> str:
    """A table's name in SQL: `RateMap.Cell` is `rate_map_cell`."""
    aliases = [name for name, known in schema.aliases.items() if known is table]
    return from_camel_case((aliases[0] if aliases else table.label).replace(".", ""))


@contextlib.contextmanager
def _running(what: str) -> Iterator[None]:
    """A transaction of its own, in which the server refuses every change."""
    connection = schema.connection
    if connection.in_transaction:
        raise InputError("SQL cannot run inside a transaction, such as a table's make. Use the tables.")
    with connection.snapshot():
        # MariaDB would round the mean of an integer column to four decimals.
        connection.query(_GIVE_UP_RIGHTS if connection.is_postgres else "SET div_precision_increment = 16")
        try:
            yield
        except BatjointError:
            raise
        except Exception as error:
            cause = str(error.args[-1] if isinstance(error.args[0], int) else error.args[0])
            raise InputError(f"The database refused {what}: {cause.splitlines()[0]}") from None


def where(table: Any, condition: str) -> pd.DataFrame:
    """The rows of a table that meet a condition in SQL, which can do nothing but choose among them."""
    is_postgres, words = schema.connection.is_postgres, []
    for token in sql_text.read(condition):
        if token.kind == "parameter" or token.is_("select"):
            raise InputError(f"A condition cannot contain {token.value}. For a whole query, use --sql.")
        if token.kind == "quoted" and token.value not in table.layout().columns:
            token = Token("text", token.value)
        words.append(f'"{token.value}"' if token.kind == "quoted" else sql_text.spelled(token, is_postgres))
    with _running(f"the condition {condition!r}"):
        return (table & sql_text.joined(words)).frame()


def sql(statement: str, /, **parameters: Any) -> pd.DataFrame:
    """Run one SELECT and return its rows. It cannot change anything.

    A table goes by its Python name in snake case, `rate_map_cell`, or by the Python name itself, and has all
    its columns but the arrays. `:name` stands for the keyword argument of that name.

        bj.sql("SELECT session_id, count(*) AS n FROM flight_event WHERE length_m > :m GROUP BY session_id", m=2)
    """
    tables = {sql_name(table): table for table in schema.tables()}
    tokens = _with_sql_names(sql_text.read(statement), tables)
    if not next((token for token in tokens if not token.is_("(")), tokens[0]).is_("select", "with"):
        raise InputError("SQL may only read here. Start the statement with SELECT or WITH.")
    own = set(sql_text.defined_names(tokens).values())
    named = {token.value for token in tokens if token.kind in ("word", "quoted")}
    used = {name: table for name, table in tables.items() if name in named - own}
    columns = {name: c.type for table in used.values() for name, c in table.layout().columns.items()}
    words = [_spelled(token, after, columns, parameters) for token, after in _with_next(tokens)]
    try:
        with _running("the SQL"):
            return _as_frame(schema.connection.query(_with_tables(words, used), None), columns)
    except InputError as error:
        raise InputError(f"{error}{_hint(tokens, {*tables, *own})}") from None


def select(rows: Any, names: Sequence[str], order: str = "") -> pd.DataFrame:
    """Only these columns of a restricted table, without the key that `frame` would add. `order` ends the SQL."""
    columns, quote = rows.layout().columns, schema.connection.quote
    ending = order or f"ORDER BY {quote(*rows.primary_key)}"
    statement = f"SELECT {quote(*names)} FROM {rows.full_table_name}{rows.where_clause()} {ending}"
    return _as_frame(schema.connection.query(statement), {name: columns[name].type for name in names})


def _as_frame(cursor: Any, types: dict[str, str]) -> pd.DataFrame:
    """A cursor's rows, given the declared types of the columns that it may hold."""
    names = [column[0] for column in cursor.description]
    fetched = list(zip(*cursor.fetchall(), strict=True)) or [()] * len(names)
    columns = [_column(values, types.get(name, "")) for name, values in zip(names, fetched, strict=True)]
    return pd.DataFrame(dict(zip(_distinct(names), columns, strict=True)))


def _with_next(tokens: list[Token]) -> Iterator[tuple[Token, Token]]:
    return zip(tokens, [*tokens[1:], Token("sign", "")], strict=True)


def _with_sql_names(tokens: list[Token], tables: dict[str, Any]) -> list[Token]:
    """Words in lower case, as PostgreSQL reads them, and `RateMap.Cell` as `rate_map_cell`."""
    by_label = {table.label: name for name, table in tables.items()}
    result, at = [], 0
    while at < len(tokens):
        token, dotted = tokens[at], "".join(token.value for token in tokens[at : at + 3])
        if token.kind == "word" and dotted in by_label and "." in dotted:
            token, at = Token("word", by_label[dotted]), at + 2
        elif token.kind == "word":
            token = Token("word", by_label.get(token.value, token.value.lower()))
        result.append(token)
        at += 1
    return result


def _spelled(token: Token, after: Token, columns: dict[str, str], parameters: dict[str, Any]) -> str:
    connection = schema.connection
    if token.kind == "parameter":
        if token.value not in parameters:
            raise InputError(f"The SQL has :{token.value}, and no value was given for it.")
        return _literal(plain(parameters[token.value]))
    # MariaDB reserves ordinary words, such as `condition`.
    is_column = token.kind == "word" and token.value in columns and not after.is_("(")
    if token.kind == "quoted" or (is_column and token.value not in sql_text.KEYWORDS):
        if "`" in token.value:
            raise InputError(f'"{token.value}" cannot be a name in SQL. Text goes in single quotes.')
        return connection.quote(token.value)
    return sql_text.spelled(token, connection.is_postgres)


def _literal(value: Any) -> str:
    if isinstance(value, list):
        return f"({', '.join(map(_literal, value))})" if value else "(NULL)"
    if isinstance(value, str) and "\0" not in value:
        return sql_text.spelled(Token("text", value), schema.connection.is_postgres)
    if value is None or (isinstance(value, int | float) and abs(value) < float("inf")):
        return "NULL" if value is None else repr(value)
    raise InputError(f"{value!r} cannot be a value in SQL. Give text, a finite number, or a list of them.")


def _with_tables(words: list[str], tables: dict[str, Any]) -> str:
    """The statement after a WITH clause that gives each table its readable name."""
    quote = schema.connection.quote
    clauses = ", ".join(
        f"{quote(name)} AS {'NOT MATERIALIZED ' * schema.connection.is_postgres}"
        f"(SELECT {quote(*scalar_columns(table))} FROM {table.full_table_name})"
        for name, table in tables.items()
    )
    if not clauses:
        return sql_text.joined(words)
    if words[0] != "with":
        return sql_text.joined(["WITH", clauses, *words])
    start = 2 if words[1:2] == ["recursive"] else 1
    return sql_text.joined([*words[:start], clauses, ",", *words[start:]])


def _hint(tokens: list[Token], known: set[str]) -> str:
    for token, after in _with_next(tokens):
        if token.is_("from", "join") and after.kind == "word" and after.value not in known:
            return f'\nThere is no table "{after.value}".{did_you_mean(after.value, known)}'
    return ""


def _column(values: tuple[Any, ...], column_type: str) -> pd.Series:
    """One column of the answer. It may only share the name of a declared column, so the type has to fit its values."""
    found = set(map(type, values)) - {type(None)}
    if column_type == "json" and not schema.connection.is_postgres:
        with contextlib.suppress(TypeError, ValueError):
            return series([None if value is None else json.loads(value) for value in values], "json")
    if column_type == "bool":
        is_fitting = found <= {bool, int} and set(values) <= {0, 1, None}
    else:
        is_fitting = found <= {kind for kind in (int, float) if column_type.startswith(kind.__name__)}
    return series(values, column_type) if is_fitting else series(list(map(undecimal, values)), "")


def _distinct(names: list[str]) -> list[str]:
    """A join's repeated column names as `a`, `a_2`."""
    counts = [names[: index + 1].count(name) for index, name in enumerate(names)]
    return [name if n == 1 else f"{name}_{n}" for name, n in zip(names, counts, strict=True)]


def sql_tables() -> pd.DataFrame:
    """Every table's names in Python and in SQL, and what it holds."""
    rows = [(t.label, sql_name(t), (t.__doc__ or "").strip().partition("\n")[0]) for t in schema.tables()]
    return pd.DataFrame(rows, columns=["table", "sql_name", "holds"])
