"""The `@schema` decorator: the list of tables, and the lab that they are bound to."""

import contextlib
import graphlib
import inspect
import logging
import textwrap
from types import FrameType
from typing import Any, TypeVar

import datajoint as dj
from datajoint.codecs import lookup_codec
from datajoint.heading import Heading, default_attribute_properties
from datajoint.utils import from_camel_case

from batjoint.database import accounts, catalog
from batjoint.database.connection import Connection
from batjoint.database.graph import Graph
from batjoint.errors import InputError, LabError, did_you_mean

T = TypeVar("T", bound=type)
DEFINITION_HEADING = "\n\nDefinition:\n\n"
NOT_CONNECTED = 'No lab is connected. Call bj.connect("path/to/lab") first.'


class _DeclaredHeading(Heading):
    """A heading built from the definition. Asking the server costs seven queries a table."""

    def __init__(self, table: Any, connection: Connection) -> None:
        info = {
            "conn": connection,
            "database": table.database,
            "table_name": table.table_name,
            "context": None,
        }
        super().__init__(table_info=info)
        self._table = table

    @property
    def attributes(self) -> dict[str, Any]:
        if self._attributes is None:
            self._init_from_database()
        return self._attributes

    def _init_from_database(self) -> None:
        adapter = self.table_info["conn"].adapter
        specs = []
        for column in self._table.layout().columns.values():
            codec, store = lookup_codec(column.type) if column.type.startswith("<") else (None, None)
            is_number = column.type.startswith(("int", "float"))
            is_whole = column.type.startswith("int") and not column.is_nullable
            origin = (
                column.origin and f"{self._table.database}.{column.origin[0].table_name}.{column.origin[1]}"
            )
            specs.append(
                default_attribute_properties
                | {
                    "name": column.name,
                    "type": column.type if codec else adapter.core_type_to_sql(column.type),
                    "original_type": None if codec else column.type,
                    "in_key": column.in_key,
                    "nullable": column.is_nullable,
                    "default": column.default,
                    "comment": column.comment.replace('"', "'").replace("%", " percent"),
                    "numeric": is_number,
                    "string": column.type.startswith(("varchar", "date")),
                    "json": column.type == "json" or store is not None,
                    "is_blob": column.type == "<blob>",
                    "codec": codec,
                    "store": store,
                    "dtype": int if is_whole else float if is_number else object,
                    "lineage": origin,
                }
            )
        self._attributes = Heading(specs)._attributes
        self._table_status = {"comment": ""}
        self.indexes: dict[Any, Any] = {}


def _document_columns(table: Any) -> None:
    """Let `help()` show the definition, as DataJoint does."""
    if isinstance(table.definition, str) and DEFINITION_HEADING not in (table.__doc__ or ""):
        about = inspect.cleandoc(table.__doc__ or table.label)
        table.__doc__ = (
            about + DEFINITION_HEADING + textwrap.indent(inspect.cleandoc(table.definition), "    ")
        )


def _sources(master: Any) -> set[str]:
    """The names of the other masters that it, or a part of it, refers to or reads."""
    links = [link for table in (master, *master.part_tables()) for link in table.layout().links]
    tables = (*(link.parent for link in links), *master.inputs())
    return {table.label.split(".")[0] for table in tables} - {master.__name__}


class Schema:
    """All tables, batjoint's and the lab's own. Decorate a table class with the one instance, `schema`."""

    def __init__(self) -> None:
        self._masters: dict[str, Any] = {}
        self._waiting: dict[str, tuple[Any, set[str]]] = {}
        self._connection: Connection | None = None
        self._cache: dict[Any, Any] = {}
        self.aliases: dict[str, Any] = {}
        """Parts that also go by a name of their own, such as `Unit`."""

    def __call__(self, table: T) -> T:
        master: Any = table
        if not hasattr(master, "layout"):
            return self._take_plain(master, inspect.stack(0)[1].frame)
        earlier = self._masters.get(master.__name__)
        if earlier and earlier.is_built_in():
            raise InputError(f"batjoint already has a table {master.__name__}. Choose another name.")
        for part in master.part_tables():
            part._master = master
        for member in (master, *master.part_tables()):
            _document_columns(member)
        self._masters[master.__name__] = master
        self._waiting.pop(master.__name__, None)
        self._cache.clear()
        if earlier:  # the tables that follow it have to find the new class
            master.layout.cache_clear()
        if self._connection:
            try:
                self._activate([master, *master.part_tables()])
            except BaseException:
                self.forget(master.__name__)
                raise
        return table

    def _take_plain(self, table: Any, caller: FrameType) -> Any:
        """A class of plain DataJoint becomes one of ours if it can, and is left to DataJoint otherwise."""
        # That module builds on the tables, which build on this one.
        from batjoint.database.plain_classes import adopted

        if not (
            isinstance(table, type) and issubclass(table, dj.Manual | dj.Lookup | dj.Computed | dj.Imported)
        ):
            raise InputError(
                f"@schema is for a class that derives from bj.Step, bj.Manual or bj.Lookup, not {table!r}."
            )
        name = table.__name__
        if name in self._masters and self._masters[name].is_built_in():
            raise InputError(f"batjoint already has a table {name}. Choose another name.")
        ours = adopted(table)
        try:
            for part in ours.part_tables():
                part._master = ours
            ours.check_definition()
        except InputError as error:
            if not self.is_connected or ours.table_name in catalog.entries(self.connection):
                raise
            logging.getLogger("batjoint").warning(
                "%s stays a plain DataJoint table, which `populate`, `status` and `query` pass by. %s",
                name,
                error,
            )
            table = self._plain()(table, context=self.by_name() | caller.f_globals | caller.f_locals)
            with contextlib.suppress(dj.errors.AccessError):
                accounts.share_tables(
                    self.connection, [t for t in self.list_tables() if t.startswith(table.table_name)]
                )
            return table
        return self(ours)

    def _plain(self) -> Any:
        return dj.Schema(self.database, connection=self.connection, create_schema=False)

    @property
    def database(self) -> str:
        """The name of the lab's schema on the server."""
        return self.connection.lab.schema_name

    def list_tables(self) -> list[str]:
        """The SQL names of the schema's tables, each after those that it refers to, as in DataJoint."""
        return list(self._plain().list_tables())

    @property
    def connection(self) -> Connection:
        if self._connection is None:
            raise LabError(NOT_CONNECTED)
        return self._connection

    @property
    def is_connected(self) -> bool:
        return self._connection is not None

    def bind(self, connection: Connection) -> None:
        """Point all tables at this lab, and declare those that it lacks."""
        self.unbind()
        self._connection = connection
        try:
            catalog.check_format(connection)
            connection.schemas[connection.lab.schema_name] = self
            self._activate(self.tables())
        except BaseException:
            self.unbind()
            raise

    def unbind(self) -> None:
        if self._connection:
            self._connection.retire()
        self._connection = None

    def _activate(self, tables: list[Any]) -> None:
        for table in tables:
            table.database, table._connection = self.connection.lab.schema_name, self.connection
            table._heading = _DeclaredHeading(table, self.connection)
            table._support = [table.full_table_name]
        entries = catalog.ensure_tables(self.connection, tables)
        for table in tables:
            table.on_declared(entries[table.table_name])

    def forget(self, name: str) -> None:
        """Stop using a lab's own table in this process. Its rows stay."""
        self._masters.pop(name, None)
        self._cache.clear()

    def set_aside(self, names: set[str]) -> None:
        """Forget these tables, as a plugin's when its lab is closed. Those that rest on them wait for `take_back`."""
        gone = set(names)
        for master in self.masters() if gone else ():
            if master.__name__ not in gone and (sources := _sources(master)) & gone:
                gone.add(master.__name__)
                self._waiting[master.__name__] = master, sources
        for name in gone:
            self.forget(name)

    def take_back(self) -> None:
        """Declare each waiting table whose sources are there again."""
        for master, sources in list(self._waiting.values()):
            if sources <= set(self._masters):
                master.layout.cache_clear()
                self(master)

    def drop(self, name: str) -> None:
        """Remove a lab's own table from the database, with its parts and all its rows."""
        if name in self._masters and self._masters[name].is_built_in():
            raise InputError(f"{name} is a part of batjoint and cannot be dropped.")
        graph = Graph(self.connection)
        family = {table for table, entry in graph.entries.items() if entry.label.partition(".")[0] == name}
        if others := graph.in_order(graph.descendants(family) - family):
            labels = ", ".join(map(graph.label, reversed(others)))
            raise InputError(
                f"{name} was not dropped, because other tables refer to it. First drop {labels}."
            )
        catalog.drop_tables(self.connection, from_camel_case(name))
        self.forget(name)

    def table(self, label: str) -> Any:
        """The table with this Python name, such as `Flight.Event`."""
        if "labels" not in self._cache:
            families = ((master, *master.part_tables()) for master in self._masters.values())
            self._cache["labels"] = {table.label: table for family in families for table in family}
        known = self.aliases | self._cache["labels"]
        for name in (label, label.partition(".")[2]):  # with or without a module, as in bj.Flight
            if name in known and (name == label or label[0].islower()):
                return known[name]
        raise InputError(f'There is no table "{label}".{did_you_mean(label, known)}')

    def by_name(self) -> dict[str, Any]:
        """The tables that `bj.<Name>` gives."""
        return self._masters | self.aliases

    def current(self, table: Any) -> Any:
        """The class that now bears this one's name. Running a notebook's cell again makes a new one."""
        master = getattr(table, "_master", None) or table
        newer = self._masters.get(master.__name__, master)
        return newer if master is table else getattr(newer, table.__name__, table)

    def masters(self) -> list[Any]:
        """All tables but the parts, each after everything that it depends on."""
        if "order" not in self._cache:
            graph: graphlib.TopologicalSorter[str] = graphlib.TopologicalSorter()
            for name, master in sorted(self._masters.items()):
                graph.add(name, *sorted(_sources(master)))
            self._cache["order"] = [self._masters[name] for name in graph.static_order()]
        return self._cache["order"]

    def tables(self) -> list[Any]:
        """All tables, each master followed by its parts."""
        if "tables" not in self._cache:
            self._cache["tables"] = [
                table for master in self.masters() for table in (master, *master.part_tables())
            ]
        return self._cache["tables"]

    def column_names(self, keys_only: bool = False) -> set[str]:
        if ("columns", keys_only) not in self._cache:
            columns = [column for table in self.tables() for column in table.layout().columns.values()]
            self._cache["columns", keys_only] = {c.name for c in columns if c.in_key or not keys_only}
        return self._cache["columns", keys_only]


schema = Schema()
