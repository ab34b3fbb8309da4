"""Write what programs can rely on: `python interface.py LAB OUT.json [MANUAL]`.

With the folder of a release's manual, this lists what that release promises. With the `public.json` of an
earlier release in its place, it lists all that this one offers, and looks for that release's imports too.
It runs under every release, so it uses only what was public in the first.
"""

import contextlib
import dataclasses
import dis
import functools
import importlib
import inspect
import io
import json
import re
import runpy
import sys
import typing
from pathlib import Path
from unittest import mock

import datajoint as dj
import typer
from values import is_table, tables

import batjoint as bj

OPERATORS = [f"__{name}__" for name in ("len", "iter", "getitem", "call", "and", "or", "sub", "invert")]


def is_ours(thing):
    return str(getattr(thing, "__module__", "")).startswith("batjoint")


def literal(value):
    """A default as text. Of an object, only that there is a default."""
    if isinstance(value, tuple | list):
        return f"({', '.join(map(literal, value))})"
    return repr(value) if isinstance(value, str | int | float | None) else "..."


def arguments(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return {}
    listed = [
        [p.name, p.kind.name.lower(), None if p.default is p.empty else literal(p.default)]
        for p in parameters
        if p.name not in ("self", "cls")
    ]
    return {"arguments": listed}


def returned_classes(function):
    def within(hint):
        inner = [found for part in typing.get_args(hint) for found in within(part)]
        return inner or ([hint] if isinstance(hint, type) and is_ours(hint) else [])

    try:
        function = inspect.unwrap(function)
        hint = function.__annotations__["return"]
        return within(eval(hint, function.__globals__) if isinstance(hint, str) else hint)
    except (AttributeError, KeyError, NameError, TypeError):
        return []


def members(cls):
    """Fields, properties and methods, each with the class that defines it."""
    found = {}
    for owner in reversed(cls.__mro__[:-1]):
        start = vars(owner).get("__init__")
        steps = dis.get_instructions(start) if inspect.isfunction(start) and is_ours(owner) else ()
        assigned = [step.argval for step in steps if step.opname == "STORE_ATTR"]
        names = [*inspect.get_annotations(owner), *vars(owner), *assigned]
        found |= {name: owner for name in names if name[0] != "_" or name in OPERATORS}
    return {name: owner for name, owner in found.items() if name[0].islower() or name in OPERATORS}


def method(cls, name):
    """The function behind a member, or None for a field or property."""
    raw = inspect.getattr_static(cls, name, None)
    if isinstance(raw, property | functools.cached_property | type):
        return None
    function = getattr(raw, "__func__", raw)
    return function if callable(function) else None


class Python:
    """Names by the way in which a program reaches them, as in `bj.provenance().steps`."""

    def __init__(self, manual):
        self.names = {}
        self.words = None if manual is None else set(re.findall(r"(?<=[.`])\w+(?=[`(.]|\s|$)", manual))
        self.named = [getattr(bj, name) for name in dir(bj) if name[0].isupper()]

    def is_shown(self, name):
        return self.words is None or name in self.words

    def add(self, path, thing):
        if isinstance(thing, type) and issubclass(thing, dj.Table):
            self.add_table(path, thing)
        elif isinstance(thing, type):
            is_error = issubclass(thing, Exception)
            self.names[path] = {} if is_error else arguments(thing)
            self.add_members(path, thing, lambda name, owner: is_ours(owner), 2)
        elif inspect.isroutine(thing):
            self.add_function(path, thing, 2)
        else:
            self.names[path] = {}
            if is_ours(type(thing)):
                self.add_members(path, type(thing), lambda name, owner: self.is_shown(name), 0)

    def add_table(self, path, table):
        """What a table adds with a docstring. Of what all tables share, what the manual names."""
        is_base = not is_table(table)

        def is_public(name, owner):
            if owner in (*bj.Step.__mro__, *bj.Part.__mro__):
                return self.is_shown(name) and (is_base or self.words is None)
            is_own = name not in dir(dj.Computed) and name not in members(bj.Step)
            return self.words is None or (is_own and method(table, name) and method(table, name).__doc__)

        self.names[path] = {}
        self.add_members(path, table, is_public, 0 if is_base else 2)

    def add_members(self, path, cls, is_public, depth):
        for name, owner in members(cls).items():
            if is_public(name, owner):
                self.names[f"{path}.{name}"] = {}
                if function := method(cls, name):
                    is_followed = self.is_shown(name) or not issubclass(cls, dj.Table)
                    self.add_function(f"{path}.{name}", function, depth * is_followed, cls)

    def add_function(self, path, function, depth, owner=None):
        """A result's fields are public, and those of its other members that the manual names."""
        self.names[path] = arguments(function)
        for result in returned_classes(function) if depth else ():
            is_listed_already = self.words is not None and result in (*self.named, owner)
            if not is_listed_already and not issubclass(result, dj.Table):
                is_public = functools.partial(self.is_in_result, result, owner is not None)
                self.add_members(f"{path}()", result, is_public, depth - 1)

    def is_in_result(self, result, with_methods, name, owner):
        is_field = name in (*getattr(result, "_fields", ()), *getattr(result, "__dataclass_fields__", ()))
        return is_ours(owner) and (
            is_field or (self.is_shown(name) and (with_methods or not method(result, name)))
        )


def shown_imports(manual):
    """What the manual imports, or names by its whole path with a neighbour or two after it."""
    found = set()
    for module, names in re.findall(r"from (batjoint[\w.]+) import ([\w, ]+)", manual):
        found |= {f"{module}:{name.strip()}" for name in names.split(",")}
    for module, names in re.findall(r"`(batjoint(?:\.\w+)+)\.(\w+`(?:, `\w+`)*)", manual):
        found |= {f"{module}:{name}" for name in re.findall(r"\w+", names)}
    return sorted(found)


def python_names(manual, imports):
    python = Python(manual)
    for name in dir(bj):
        python.add(f"bj.{name}", getattr(bj, name))
    for label, table in tables().items():
        python.add(f"bj.{label}", table)
    for space in ("figures", "population"):
        for name, function in vars(getattr(bj, space)).items():
            is_listed = manual is None or f"| `{name}` |" in manual
            if inspect.isroutine(function) and name[0] != "_" and is_listed:
                python.add(f"bj.{space}.{name}", function)
    for path in imports:
        module, name = path.split(":")
        with contextlib.suppress(ImportError, AttributeError):  # then it is missing from the list
            thing = getattr(importlib.import_module(module), name)
            python.add(path, thing)
            if manual is not None and isinstance(thing, type) and not dataclasses.is_dataclass(thing):
                for member in [n for n in python.names if n.startswith(f"{path}.")]:
                    if f"{member.removeprefix(path)}(" not in manual:
                        del python.names[member]
    return python.names


def columns():
    found = {}
    for label, table in tables().items():
        found[label] = {"key": table().primary_key}
        enums = dict(re.findall(r"^\s*(\w+)[^:\n]*:\s*enum\((.*?)\)", table.definition, re.MULTILINE))
        for name, column in table().heading.attributes.items():
            facts = {"type": column.original_type or column.type, "is_nullable": bool(column.nullable)}
            if name in enums:
                facts["choices"] = re.findall(r"'([^']*)'", enums[name])
            found[f"{label}:{name}"] = facts
    return found


def schema_keys(schema, prefix):
    """Each key of a JSON Schema, with the types and choices that it takes and whether it is required."""
    found = {}

    def walk(node, path):
        if "$ref" in node:
            return walk(schema["$defs"][node["$ref"].rpartition("/")[2]], path)
        facts = found.setdefault(path, {})
        if choices := node.get("enum", [node["const"]] if "const" in node else []):
            facts["choices"] = facts.get("choices", []) + choices
        elif kinds := node.get("type"):
            facts["types"] = sorted(
                {*facts.get("types", []), *([kinds] if isinstance(kinds, str) else kinds)}
            )
        for option in (*node.get("anyOf", ()), *node.get("oneOf", ()), *node.get("allOf", ())):
            walk(option, path)
        for name, inner in node.get("properties", {}).items():
            walk(inner, f"{path}.{name}")
        if node.get("required"):
            facts["required"] = sorted(node["required"])
        for word, ending in (("items", "[]"), ("additionalProperties", ".*")):
            if isinstance(node.get(word), dict):
                walk(node[word], path + ending)

    walk(schema, prefix)
    return found


def run_command(*words):
    with mock.patch("sys.argv", ["batjoint", *words]), contextlib.redirect_stdout(io.StringIO()) as output:
        with contextlib.suppress(SystemExit):
            runpy.run_module("batjoint", run_name="__main__")
        return output.getvalue()


def choices_in(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [choice for inner in typing.get_args(annotation) for choice in choices_in(inner)]


def commands():
    with mock.patch.object(typer.Typer, "__call__", autospec=True) as called:
        run_command()
    found = {}

    def walk(command, path):
        places = [p for p in command.params if p.param_type_name == "argument"]
        options = [p for p in command.params if p.param_type_name == "option"]
        required = [*(f"#{k + 1}" for k, p in enumerate(places) if p.required)]
        found[path] = {"required": required + [p.opts[0] for p in options if p.required]}
        spellings = [(f"#{k + 1}", p) for k, p in enumerate(places)]
        spellings += [(flag, p) for p in options for flag in (*p.opts, *p.secondary_opts)]
        for word, parameter in spellings:
            facts = found[f"{path} {word}"] = {"takes_value": not getattr(parameter, "is_flag", False)}
            if parameter.multiple or parameter.nargs == -1:
                facts["repeats"] = True
            own = inspect.signature(command.callback).parameters if command.callback else {}
            if parameter.name in own and (choices := choices_in(own[parameter.name].annotation)):
                facts["choices"] = choices
        for word, inner in getattr(command, "commands", {}).items():
            walk(inner, f"{path} {word}")

    walk(typer.main.get_command(called.call_args.args[0]), "batjoint")
    return found


def variables():
    code = "".join(path.read_text(encoding="utf-8") for path in Path(bj.__file__).parent.rglob("*.py"))
    return {name: {} for name in re.findall(r'"(BATJOINT_\w+)"', code)}


def read_manual(folder):
    pages = [folder / "README.md", *(folder / "docs").rglob("*.md")]
    texts = [page.read_text(encoding="utf-8") for page in pages]
    for path in (folder / "examples").rglob("*.ipynb"):
        texts += ["".join(cell["source"]) for cell in json.loads(path.read_bytes())["cells"]]
    return "\n".join(texts)


def describe(lab, source):
    if source.is_dir():
        manual = read_manual(source)
        imports = shown_imports(manual)
    else:
        earlier = json.loads(source.read_bytes())["python"]
        manual, imports = None, [path for path in earlier if re.fullmatch(r"[\w.]+:\w+", path)]
    settings = type(bj.connect(lab).settings).model_json_schema()
    specs = {kind: json.loads(run_command("json-schema", kind)) for kind in ("experiment", "session")}
    bj.connect(lab)
    return {
        "python": python_names(manual, imports),
        "tables": columns(),
        "specs": schema_keys(specs["experiment"], "experiment") | schema_keys(specs["session"], "session"),
        "settings": schema_keys(settings, "batjoint.toml"),
        "commands": commands(),
        "variables": variables(),
    }


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(describe(sys.argv[1], Path(sys.argv[3]))))
