"""A YAML file that remembers the line of everything in it, and keeps ids as they were typed."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from batjoint.errors import InputError
from batjoint.specs.problems import Place, explain
from batjoint.text import decode

BLANK = "FILL_IN"  # what `inspect` and `new session` write for a value that only a person knows
MAX_BYTES = 4 << 20
MAX_DEPTH = 24
MAX_VALUES = 500_000

M = TypeVar("M", bound=BaseModel)
_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


def _of_blank(problem: str) -> str:
    if not problem.endswith(f"found '{BLANK}'."):
        return problem
    return (
        f"{problem.partition(': ')[0]}: replace {BLANK} with the value, which the file itself does not tell."
    )


class Document:
    """The content of one spec file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines: dict[Place, int] = {(): 1}
        self._n_values = 0
        node = self._compose(self._read())
        self.content: Any = {} if node is None else self._build(node, ())
        if not isinstance(self.content, dict) or not self.content:
            raise self.error((), "this is not a spec: expected lines of `key: value`. See `batjoint new`.")

    def where(self, place: Place = ()) -> str:
        """`file:line` of a place, or of the nearest place around it that the file has."""
        while place not in self._lines:
            place = place[:-1]
        return f"{shown(self.path)}:{self._lines[place]}"

    def error(self, place: Place, text: str) -> InputError:
        return InputError(f"{self.where(place)}: {text}")

    def validate(self, model: type[M], content: Any, within: Place = ()) -> M:
        """`content`, which sits at `within` in this file, as a model."""
        try:
            return model.model_validate(content)
        except ValidationError as error:
            problems = [(place, _of_blank(text)) for place, text in explain(error, model, within)[:20]]
            raise InputError("\n".join(f"{self.where(place)}: {text}" for place, text in problems)) from None

    def require_distinct(self, ids: Iterable[tuple[Place, str]], what: str) -> None:
        seen: dict[str, str] = {}
        for place, name in ids:
            if name.lower() in seen:
                other = seen[name.lower()]
                clash = "appears twice" if other == name else f'differs from "{other}" only by case'
                raise self.error(place, f'the {what} "{name}" {clash}. Give each its own id.')
            seen[name.lower()] = name

    def _read(self) -> str:
        try:
            with self.path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise InputError(f"Cannot read {shown(self.path)}: {error.strerror}. Check the path.") from None
        if len(data) > MAX_BYTES:
            raise self.error((), f"a spec may have at most {MAX_BYTES >> 20} MB. Is this a data file?")
        text, is_certain = decode(data)
        if not is_certain:
            logging.getLogger("batjoint").warning(
                "%s is not UTF-8, and was read as Windows-1252. If accents come out wrong, save it as UTF-8.",
                shown(self.path),
            )
        return text.replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")

    def _compose(self, text: str) -> yaml.Node | None:
        try:
            depth = 0
            for event in yaml.parse(text, _Loader):
                depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(
                    event, yaml.CollectionEndEvent
                )
                if depth > MAX_DEPTH:
                    raise self.error((), f"nested more than {MAX_DEPTH} deep. Look for an unclosed bracket.")
            return yaml.compose(text, _Loader)
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line if error.problem_mark else 0
            content = "".join(text.split("\n")[line : line + 1])
            remedy = "Check indentation and brackets; quote text that holds : # * { or starts with a symbol."
            if "\t" in content:
                remedy = "Indent with spaces, not tabs."
            elif "\\" in content:
                remedy = "Write paths with / between folders."
            raise InputError(
                f"{shown(self.path)}:{line + 1}: not valid YAML: {error.problem}. {remedy}"
            ) from None
        except yaml.YAMLError:
            raise self.error((), "this is not a text file. Save the spec as plain text, in UTF-8.") from None

    def _build(self, node: yaml.Node, place: Place) -> Any:
        self._n_values += 1
        self._lines.setdefault(place, node.start_mark.line + 1)
        if self._n_values > MAX_VALUES or len(place) > MAX_DEPTH:
            raise self.error(
                (), f"over {MAX_VALUES:,} values or {MAX_DEPTH} levels. Does an alias repeat itself?"
            )
        if isinstance(node, yaml.SequenceNode):
            return [self._build(item, (*place, index)) for index, item in enumerate(node.value)]
        if isinstance(node, yaml.ScalarNode):
            return node.value if node.style else _scalar(node.value)
        own: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{shown(self.path)}:{line}: text that starts with {{ or [ needs quotes.")
            if key.value in own:
                raise InputError(f'{shown(self.path)}:{line}: "{key.value}" appears twice here. Keep one.')
            self._lines[*place, key.value] = line
            own[key.value] = self._build(value, (*place, key.value))
        merged = own.pop("<<", [])
        for base in merged if isinstance(merged, list) else [merged]:
            if not isinstance(base, dict):
                raise self.error((*place, "<<"), "<< must name an anchor with keys, as in <<: *defaults.")
            own = base | own
        return own


def _scalar(text: str) -> Any:
    """A number only where nothing typed is lost: 0042, 1.10 and `no` stay text for the model to read."""
    if text in _WORDS:
        return _WORDS[text]
    for kind in (int, float):
        try:
            if repr(kind(text)) == text and not text.lstrip("-").isalpha():
                return kind(text)
        except ValueError:
            continue
    return text


def shown(path: Path) -> str:
    """A path for a message: from the working folder, if it lies under it."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
