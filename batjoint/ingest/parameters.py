"""A step's stored parameters in a form that can be compared with a spec's."""

import contextlib
from typing import Any

from pydantic import ValidationError

from batjoint.schemas.step import steps


def effective(step: str, parameters: dict[str, Any]) -> dict[str, Any]:
    """With the defaults of those that are not given, such as the ones that a later release added.

    A step that only a notebook declares has no model here, so its numbers are merely read as numbers.
    """
    for table in (table for table in steps() if table.step_name() == step):
        with contextlib.suppress(ValidationError):
            return dict(table.Params.model_validate(parameters).model_dump(mode="json"))
    return dict(_with_numbers(parameters))


def _with_numbers(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _with_numbers(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_numbers(item) for item in value]
    if isinstance(value, str) and value[-1:].isdigit():
        with contextlib.suppress(ValueError):
            return float(value)
    return value
