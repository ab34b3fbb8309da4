"""A fingerprint of the code that a lab's own step runs.

It covers the step's methods and parameters, and the functions, classes and constants of the lab's that they name,
however deep. It is taken from the compiled code, so it holds for a notebook as for a file, and comments,
docstrings and layout do not count. Installed libraries count by name only.
"""

import contextlib
import datetime
import decimal
import dis
import enum
import fractions
import functools
import hashlib
import importlib
import importlib.util
import itertools
import random
import re
import site
import sys
import sysconfig
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
from datajoint.expression import QueryExpression
from pydantic import BaseModel

from batjoint.database.registry import schema
from batjoint.database.tables import Table
from batjoint.specs.base import digest

_MAX_OBJECTS = 20_000
_LIBRARIES = tuple(
    f"{folder}/"
    for folder in (
        sysconfig.get_path("stdlib"),
        *site.getsitepackages(),
        site.getusersitepackages(),
        Path(__file__).parents[1],
    )
)
_LITERALS = (
    type(None),
    type(...),
    int,
    float,
    complex,
    str,
    bytes,
    range,
    slice,
    re.Pattern,
    decimal.Decimal,
    fractions.Fraction,
)
_TIMES = (datetime.date, datetime.time, datetime.timedelta)
# What a table's class holds beside its method: its declaration, and what DataJoint and batjoint note on it.
_NOT_METHOD = {"definition", "cost", "version", "database", "declaration_context", "_master", "_connection"}
_NOT_METHOD |= {"_heading", "_support", "_job_table", "_allow_insert", "_abc_impl"}
_LOOK_UPS = ("LOAD_ATTR", "LOAD_METHOD")
_STATEFUL = (Iterator, random.Random, np.random.Generator, np.random.RandomState, np.random.BitGenerator)
_STATEFUL_PACKAGES = ("datajoint", "matplotlib", "logging", "tqdm", "rich", "threading", "os")
_scratch: dict[int, Any] = {}
"""Lists and dicts that were empty when first seen. They are caches or logs, which a run fills."""


def code_digest(table: type, clear_caches: bool = False) -> str:
    """`clear_caches` also empties the code's `functools` caches, which may hold rows as they were before an edit."""
    walk, described = _Walk(table), list[Any]()
    walk.refer(table)
    while walk.queue and len(described) < _MAX_OBJECTS:
        item = walk.queue.popleft()
        described.append(walk.function(item) if isinstance(item, FunctionType) else walk.members(item))
    if clear_caches:
        for cached in walk.caches:
            cached.cache_clear()
    return digest(described)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


@functools.lru_cache(maxsize=4096)
def _names(code: CodeType, *operations: str) -> list[str]:
    found = (
        i.argval for inner in _nested(code) for i in dis.get_instructions(inner) if i.opname in operations
    )
    return sorted(set(found))


@functools.lru_cache(maxsize=4096)
def _used_whole(code: CodeType) -> set[str]:
    """The names that it loads for something else than one attribute, as in `run(config)`."""
    return {
        first.argval
        for inner in _nested(code)
        for first, then in itertools.pairwise(
            i for i in dis.get_instructions(inner) if i.opname != "EXTENDED_ARG"
        )
        if first.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF") and then.opname not in _LOOK_UPS
    }


def _assigned_globals(space: dict[str, Any]) -> set[str]:
    """The names in a module that its functions assign to. They are state, and not constants."""
    own = [f for f in list(space.values()) if isinstance(f, FunctionType) and f.__globals__ is space]
    return {name for function in own for name in _names(function.__code__, "STORE_GLOBAL")}


def _state(item: Any) -> Any:
    """What an object would be pickled from, or only its type where it cannot be, or where using it changes it."""
    package = type(item).__module__.partition(".")[0]
    if not (isinstance(item, _STATEFUL) or package in _STATEFUL_PACKAGES):
        with contextlib.suppress(Exception):
            parts = item.__reduce_ex__(4)
            return (
                parts
                if isinstance(parts, str)
                else [list(p) if isinstance(p, Iterator) else p for p in parts]
            )
    return type(item).__name__


class _Walk:
    """Describes values. A function, class or object of the lab's is queued once, and goes by its number."""

    def __init__(self, table: type) -> None:
        self.table, self.package = table, table.__module__.partition(".")[0]
        self.queue: deque[Any] = deque()
        self.caches: list[Any] = []
        self._numbers: dict[int, tuple[int, Any]] = {}

    def refer(self, item: Any) -> int:
        if id(item) not in self._numbers:
            self._numbers[id(item)] = len(self._numbers), item
            self.queue.append(item)
        return self._numbers[id(item)][0]

    def is_own(self, module: str | None, file: str | None = None) -> bool:
        if module and module.partition(".")[0] == self.package:
            return True
        if file is None and module in sys.modules:
            file = getattr(sys.modules[module or ""], "__file__", None) or (
                None if module == "__main__" else "<frozen"
            )
        return not (file or "").startswith((*_LIBRARIES, "<frozen"))

    def value(self, item: Any, attributes: Collection[str] | None = None, depth: int = 0) -> Any:
        """`attributes` are the names that the code in hand looks up in a module. Without them, all of it counts."""
        if isinstance(item, (*_LITERALS, *_TIMES)):
            return repr(item)
        if isinstance(item, PurePath):  # the lab may move, or be mounted elsewhere
            return item.name
        if isinstance(item, CodeType):
            return self.instructions(item)
        if isinstance(item, np.ndarray | np.generic | pd.DataFrame | pd.Series):
            return _content(item)
        if isinstance(item, list | dict | set | deque) and (not item or id(item) in _scratch):
            _scratch[id(item)] = item
            return ["scratch", self.value(getattr(item, "default_factory", None))]
        if depth > 20:
            return None
        inner = functools.partial(self.value, attributes=attributes, depth=depth + 1)
        if isinstance(item, list | tuple):
            return [inner(member) for member in item]
        if isinstance(item, set | frozenset):
            return sorted(digest(inner(member)) for member in item)
        if isinstance(item, dict | MappingProxyType):
            pairs = [[inner(name), inner(member)] for name, member in item.items()]
            return [pairs, inner(getattr(item, "default_factory", None))]
        if isinstance(item, ModuleType):
            if not self.is_own(item.__name__):
                return item.__name__
            if attributes is None:
                return self.refer(item)
            names = attributes if depth < 4 else ()
            return [item.__name__, {name: inner(vars(item)[name]) for name in names if name in vars(item)}]
        return self._code_or_object(item, inner)

    def _code_or_object(self, item: Any, inner: Any) -> Any:
        if isinstance(item, type):
            item = schema.current(item) if issubclass(item, Table) else item
            return self.refer(item) if self.is_own(item.__module__) else item.__qualname__
        if isinstance(item, FunctionType) and self.is_own(
            item.__globals__.get("__name__"), item.__code__.co_filename
        ):
            return self.refer(item)
        if isinstance(item, functools.partial):
            return inner((item.func, item.args, tuple(item.keywords.items())))
        if isinstance(item, MethodType):
            return inner((item.__func__, item.__self__))
        if isinstance(item, property | functools.cached_property | staticmethod | classmethod):
            return inner(
                next(getattr(item, name) for name in ("fget", "func", "__func__") if hasattr(item, name))
            )
        if isinstance(item, enum.Enum):
            return [item.name, inner(item.value)]
        if isinstance(item, QueryExpression):  # what its tables hold is watched when a job reads them
            conditions = [re.sub(r"""["`]\w+["`]\.|["`()]""", "", str(one)) for one in item.restriction]
            return [inner(type(item)), conditions]
        if hasattr(type(item), "get_params"):  # a scikit-learn model
            return [type(item).__name__, inner(item.get_params(deep=False))]
        held = vars(item) if hasattr(item, "__dict__") else {}
        # The function under Numba, a cache, singledispatch or np.vectorize.
        for name in ("py_func", "__wrapped__", "pyfunc"):
            if name in held:
                if hasattr(item, "cache_clear") and self.is_own(item.__module__):
                    self.caches.append(item)
                return inner(held["registry"] if "registry" in held else held[name])
        if isinstance(item, FunctionType):
            return item.__name__
        # A lab or its connection is the same wherever it lies.
        if type(item).__module__.startswith("batjoint.database"):
            return type(item).__name__
        return self.refer(item)

    def members(self, item: Any) -> Any:
        """What a class, a module or an object holds."""
        if isinstance(item, ModuleType):
            state = _assigned_globals(vars(item))
            return self._named({name: member for name, member in vars(item).items() if name not in state})
        if not isinstance(item, type):
            is_plain = hasattr(item, "__dict__") and (
                isinstance(item, BaseModel) or self.is_own(type(item).__module__)
            )
            return [self.value(type(item)), self._named(vars(item)) if is_plain else self.value(_state(item))]
        held = {
            n: v
            for owner in reversed(item.__mro__)
            if self.is_own(owner.__module__)
            for n, v in vars(owner).items()
        }
        if issubclass(item, BaseModel):
            held = {
                name: member
                for name, member in held.items()
                if isinstance(member, FunctionType | property | classmethod)
            }
            held |= {
                name: field.get_default(call_default_factory=True)
                for name, field in item.model_fields.items()
            }
        if issubclass(item, Table):  # another step's method is that step's own affair
            skipped = _NOT_METHOD if item is self.table else {*_NOT_METHOD, "make", "Params", "needs", "uses"}
            held = {name: member for name, member in held.items() if name not in skipped}
        return [item.__name__, self._named(held)]

    def _named(self, held: Mapping[str, Any]) -> dict[str, Any]:
        names = sorted(
            name for name in held if not name.startswith("__") or isinstance(held[name], FunctionType)
        )
        return {name: self.value(held[name]) for name in names}

    def function(self, function: FunctionType) -> Any:
        code, space = function.__code__, function.__globals__
        state = _assigned_globals(space) | {*_names(code, "STORE_GLOBAL", "STORE_DEREF")}
        loaded = _names(code, "LOAD_GLOBAL", "LOAD_NAME")
        if {"globals", "eval"} & set(loaded):
            loaded = [
                *loaded,
                *(text for inner in _nested(code) for text in inner.co_consts if isinstance(text, str)),
            ]
        named = {name: space[name] for name in loaded if name in space}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not bound yet
                named[name] = cell.cell_contents
        for name in _names(code, "IMPORT_NAME"):
            with contextlib.suppress(ImportError, ValueError):
                found = importlib.util.find_spec(name.partition(".")[0])
                if found and self.is_own(name, found.origin or "<frozen") and found.origin != "built-in":
                    module = named[f"import {name}"] = importlib.import_module(name)
                    # What it takes from a package may be a module that is not yet loaded.
                    if hasattr(module, "__path__"):
                        __import__(name, fromlist=_names(code, "IMPORT_FROM"))
        attributes = tuple(_names(code, *_LOOK_UPS, "IMPORT_FROM"))
        used = {
            n: self.value(v, None if n in _used_whole(code) else attributes)
            for n, v in named.items()
            if n not in state and not n.startswith("__")
        }
        defaults = self.value((function.__defaults__, tuple((function.__kwdefaults__ or {}).items())))
        noted = {n: v for n, v in vars(function).items() if n not in _names(code, "STORE_ATTR")}
        return [self.instructions(code), defaults, used, self._named(noted)]

    def instructions(self, code: CodeType) -> list[Any]:
        every = list(dis.get_instructions(code))
        kept = [i for i in every if i.opname not in ("NOP", "EXTENDED_ARG")]
        offsets = np.array([i.offset for i in kept])

        def operand(instruction: dis.Instruction) -> Any:
            if instruction.opcode in dis.hasjrel:
                return int(np.searchsorted(offsets, instruction.argval))
            if instruction.opcode in dis.hasconst:
                return self.value(code.co_consts[instruction.arg or 0])
            return instruction.argrepr or instruction.arg

        return [code.co_varnames[: code.co_argcount], *([i.opname, operand(i)] for i in kept)]


def _content(item: Any) -> str:
    if isinstance(item, pd.DataFrame | pd.Series):
        return hashlib.sha256(item.to_csv().encode()).hexdigest()
    values = repr(item.tolist()).encode() if item.dtype.hasobject else item.tobytes()
    return f"{item.dtype} {item.shape} {hashlib.sha256(values).hexdigest()}"
