"""Validation errors in plain words."""

import typing
from typing import Any

from pydantic import BaseModel, ValidationError

from batjoint.errors import did_you_mean

Place = tuple[str | int, ...]


def spell(place: Place) -> str:
    """A place in a spec as people write it: `streams[2].path`, with list items counted from 1."""
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")


def _keys_at(annotation: Any, place: Place) -> list[str]:
    """The keys that are allowed in the mapping at `place`."""
    if isinstance(annotation, type) and not typing.get_args(annotation) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        names = [part for part in place if part in fields]
        if not names:
            return list(fields)
        return _keys_at(fields[str(names[0])].annotation, place[place.index(names[0]) + 1 :])
    return [key for inner in typing.get_args(annotation) for key in _keys_at(inner, place)]


def explain(error: ValidationError, model: type[BaseModel], within: Place = ()) -> list[tuple[Place, str]]:
    """Each problem's place and a sentence about it. `within` is where the model sits in its file."""
    problems: dict[Place, str] = {}
    details = error.errors()
    misspelt = {detail["loc"][:-1] for detail in details if detail["type"] == "extra_forbidden"}
    for detail in details:
        kind, value, location = detail["type"], detail["input"], detail["loc"]
        if kind == "extra_forbidden":
            hint = did_you_mean(location[-1], _keys_at(model, location[:-1]))
            if str(location[-1]).isdigit():
                hint = " Write decimals with a point: a comma starts the next key."
            place, text = location[:-1], f'unknown key "{location[-1]}".{hint}'
        elif kind == "missing" and isinstance(location[-1], str):
            if location[:-1] in misspelt:
                continue
            place, text = location[:-1], f'the key "{location[-1]}" is missing. Add it.'
        else:
            # A union reports each of its branches, under a name that is no key of the spec.
            place = tuple(part for part in location if not _is_branch(part))
            text = _sentence(kind, value, detail["msg"], detail.get("ctx", {}))
            location = place
        prefix = f"{spell(within + place)}: " if within + place else ""
        problems.setdefault(within + location, prefix + text)
    return list(problems.items())


def _is_branch(part: str | int) -> bool:
    return isinstance(part, str) and (
        "[" in part or part in ("str", "int", "float", "bool") or "constrained" in part
    )


def _sentence(kind: str, value: Any, message: str, context: dict[str, Any]) -> str:
    if kind == "value_error":
        return message.removeprefix("Value error, ").rstrip(".") + "."
    found = "nothing" if value is None else f"{value!r:.60}"
    if kind == "literal_error":
        choices = [choice.strip("' ") for choice in context["expected"].replace(" or ", ",").split(",")]
        return f"{found} is not allowed here.{did_you_mean(value, choices)}"
    if kind == "missing":
        return f"{found} has too few values."
    if kind in ("model_type", "dict_type"):
        return f"expected keys with values, as in {{key: value}}; found {found}."
    if kind in ("tuple_type", "list_type"):
        return f"expected a list, as in [a, b] or on lines that start with a dash; found {found}."
    hint = " Write decimals with a point." if kind == "float_parsing" and "," in str(value) else ""
    return f"{message.replace('Input should be', 'expected')}; found {found}.{hint}"
