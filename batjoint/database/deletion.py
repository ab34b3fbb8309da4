"""Deleting rows together with everything that depends on them, in any schema."""

import functools
import logging
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import datajoint as dj

from batjoint.database import saved_rows, store_owner
from batjoint.database.graph import ForeignKey, Graph, Name
from batjoint.database.registry import schema
from batjoint.errors import InputError, LabError

Values = tuple[Any, ...]
Condition = tuple[str, list[Any]]
Root = Callable[["Plan"], object]
"""What to delete where no query can say it: a function that calls the plan's `add`."""

_KEYS_PER_STATEMENT = 500


class TypedRowsAtStake(InputError):
    """Rows that people entered would go, and nobody has said that they may."""

    def __init__(self, counts: dict[str, int]) -> None:
        super().__init__(
            f"This would also delete rows that people entered: {listing(counts)}. Nothing was changed. To go on, add "
            "--delete-typed (delete_typed=True in Python), which first saves them in the lab's deleted/ folder."
        )


def listing(counts: dict[str, int]) -> str:
    return ", ".join(f"{label} ({count})" for label, count in counts.items())


def conditions(columns: Sequence[str], keys: Iterable[Values]) -> Iterator[Condition]:
    """SQL conditions, with their arguments, that together pick the rows with these values."""
    ordered, names = sorted(keys, key=str), [schema.connection.quote(name) for name in columns]
    for first in range(0, len(ordered), _KEYS_PER_STATEMENT):
        batch = ordered[first : first + _KEYS_PER_STATEMENT]
        tests = (
            " AND ".join(
                f"{name} IS NULL" if v is None else f"{name} = %s" for name, v in zip(names, key, strict=True)
            )
            for key in batch
        )
        yield " OR ".join(f"({test})" for test in tests), [v for key in batch for v in key if v is not None]


class Plan:
    """The keys that must go from each table when the rows of `roots` go.

    It follows the server's foreign keys and each step's declared inputs. A computed part takes its master with
    it, and the plan then holds the master's key for the whole family. It works from fetched keys, because
    DataJoint's cascade evaluates a restriction again after deleting its children.
    With `lock`, inside a transaction, it first waits for jobs that are running on the sessions concerned.
    """

    def __init__(self, roots: Iterable[Any], lock: bool = False, graph: Graph | None = None) -> None:
        self.connection, self._graph = schema.connection, graph
        self.keys: dict[Name, set[Values]] = {}
        self.saved: Path | None = None
        """Where `carry_out` saved the typed rows."""
        self._new: dict[Name, set[Values]] = defaultdict(set)
        for root in roots:
            if isinstance(root, dj.expression.QueryExpression):
                self.add(Name(root.database, root.table_name), root.proj().cursor().fetchall())
            else:
                root(self)
        if lock and self.keys:
            self._wait_for_jobs()
        while self._new:
            name = next(iter(self._new))
            self._spread(name, self._new.pop(name))

    @property
    def graph(self) -> Graph:
        self._graph = self._graph or Graph(self.connection)
        return self._graph

    def add(self, name: Name, keys: Iterable[Values]) -> None:
        # PostgreSQL gives binary keys as views of memory, which neither compare nor print as their bytes.
        found = {tuple(bytes(v) if isinstance(v, memoryview) else v for v in key) for key in keys}
        if new := found - self.keys.get(name, set()):
            self.keys.setdefault(name, set()).update(new)
            self._new[name] |= new

    def add_matching(self, name: Name, columns: Sequence[str], values: Iterable[Values]) -> None:
        """Add the rows of a table that have these values in these columns."""
        for condition, arguments in conditions(columns, values):
            self._add_where(name, condition, arguments)

    def add_referring(self, link: ForeignKey, condition: str, arguments: list[Any]) -> None:
        """Add the rows that refer, through this key, to the parent's rows that meet the condition."""
        quote = self.connection.quote
        parents = (
            f"SELECT {quote(*link.columns.values())} FROM {self.graph.sql(link.parent)} WHERE {condition}"
        )
        self._add_where(link.child, f"({quote(*link.columns)}) IN ({parents})", arguments)

    def _add_where(self, name: Name, condition: str, arguments: list[Any]) -> None:
        head = self._head(name)
        key = self.connection.quote(*self.graph.key(head))
        sql = f"SELECT DISTINCT {key} FROM {self.graph.sql(name)} WHERE {condition}"
        self.add(head, self.connection.query(sql, arguments).fetchall())

    def _head(self, name: Name) -> Name:
        """The table whose key stands for this one's rows. A typed part goes alone: its master is about more."""
        graph, master = self.graph, self.graph.master(name)
        return master if not graph.is_typed(name) and set(graph.key(master)) <= set(graph.key(name)) else name

    @functools.cached_property
    def _families(self) -> dict[Name, list[Name]]:
        families = defaultdict(list)
        for name in self.graph.in_order({*self.graph.primary_keys, *self.graph.parents}):
            families[self._head(name)].append(name)
        return families

    def _family(self, head: Name) -> list[Name]:
        return self._families.get(head) or [head]

    def _spread(self, head: Name, keys: set[Values]) -> None:
        graph, family = self.graph, self._family(head)
        links = [
            k for name in family for k in graph.children[name] if k.child not in family or k.child == name
        ]
        for name in family:
            for reader in graph.readers.get(name, ()):
                if shared := {column: column for column in graph.key(reader) if column in graph.key(name)}:
                    links.append(ForeignKey(reader, name, shared))
        for condition, arguments in conditions(graph.key(head), keys):
            for link in links:
                self.add_referring(link, condition, arguments)

    def _wait_for_jobs(self) -> None:
        for guard in (table for table in schema.masters() if getattr(table, "guards_jobs", False)):
            for name, keys in self.keys.items():
                shared = [(i, c) for i, c in enumerate(self.graph.key(name)) if c in guard.layout().columns]
                distinct = {tuple((column, key[i]) for i, column in shared) for key in keys}
                (guard & [dict(key) for key in sorted(distinct)]).lock()

    @functools.cached_property
    def _doomed(self) -> dict[Name, list[Condition]]:
        """What picks the rows of each table, parts too, parents first."""
        picked: dict[Name, list[Condition]] = defaultdict(list)
        for head, keys in self.keys.items():
            if (
                master := self._head(head)
            ) != head and master in self.keys:  # a part, some of whose masters go too
                places = [self.graph.key(head).index(column) for column in self.graph.key(master)]
                keys = {key for key in keys if tuple(key[i] for i in places) not in self.keys[master]}
            for name in self._family(head):
                picked[name] += conditions(self.graph.key(head), keys)
        return {name: picked[name] for name in self.graph.in_order(picked)} if picked else {}

    @functools.cached_property
    def rows(self) -> dict[Name, int]:
        """How many rows go from each table that loses any, parts too. Each follows its master."""
        counts = {}
        for name, picks in self._doomed.items():
            if self._head(name) == name and name in self.graph.primary_keys:
                counts[name] = len(self.keys[name])
            else:
                count = f"SELECT count(*) FROM {self.graph.sql(name)} WHERE "
                counts[name] = sum(
                    self.connection.query(count + sql, values).fetchone()[0] for sql, values in picks
                )
        place = {name: index for index, name in enumerate(counts)}
        ordered = sorted(
            counts, key=lambda name: (place.get(self.graph.master(name), place[name]), place[name])
        )
        return {name: counts[name] for name in ordered if counts[name]}

    def counts(self, among: Callable[[Name], bool] = lambda name: True) -> dict[str, int]:
        """The same by label, for all tables or some."""
        return {self.graph.label(name): count for name, count in self.rows.items() if among(name)}

    def typed(self, named: Any = None) -> dict[str, int]:
        """The rows that people entered, but for those of the table that was `named` for deleting, and its parts."""
        own = named and Name(named.database, named.table_name)
        return self.counts(lambda name: self.graph.is_typed(name) and self.graph.master(name) != own)

    def refuse_typed(self, named: Any = None) -> None:
        if counts := self.typed(named):
            raise TypedRowsAtStake(counts)

    def carry_out(self, save: bool = True) -> None:
        """Delete them, after saving the typed ones. Call it in the transaction that made the plan."""
        if self.rows:
            store_owner.refuse_copy(self.connection)
        typed = {name: self._doomed[name] for name in self.rows if self.graph.is_typed(name)}
        if typed and save:
            self.saved = saved_rows.save(self.graph, typed)
        for name, picks in reversed(self._doomed.items()):
            for condition, arguments in picks:
                try:
                    self.connection.query(f"DELETE FROM {self.graph.sql(name)} WHERE {condition}", arguments)
                except dj.errors.IntegrityError as error:
                    raise LabError(
                        f"Nothing was deleted: rows of {self.graph.label(name)} are used by rows that were just added, "
                        f"or that this account cannot see ({' '.join(str(error).split())[:300]}). Try again, or use "
                        "an account that may read and delete those too."
                    ) from None

    def where_saved(self) -> str:
        return f"Saved the rows that people entered, {listing(self.typed())}, in {self.saved}."


def preview(plan: Plan) -> str:
    typed = plan.typed()
    lines = [
        f"  {n} of {label}{', entered by people' * (label in typed)}" for label, n in plan.counts().items()
    ]
    return "\n".join(["This deletes:", *lines])


def delete(query: Any, prompt: bool, delete_typed: bool) -> int:
    """Delete a table's restricted rows with all that depends on them; ask first if `prompt`."""
    table, shown = type(query), None
    if prompt:
        shown = Plan([query])
        if not shown.rows:
            return 0
        print(preview(shown), file=sys.stderr)
        if not delete_typed:
            shown.refuse_typed(table)
        query = table() & query.keys()
        try:
            if input("Delete? [yes, No] ").strip().lower() not in ("y", "yes"):
                return 0
        except (EOFError, OSError):
            raise InputError("Nothing was deleted: nobody could be asked. Pass prompt=False.") from None
    with schema.connection.atomic():
        plan = Plan([query], lock=True)
        if not delete_typed:
            plan.refuse_typed(table)
        plan.carry_out()
    if plan.saved:
        logging.getLogger("batjoint").warning("%s", plan.where_saved())
    return plan.rows.get(Name(table.database, table.table_name), 0)
