"""A step's parameters as the keyword arguments of a public function."""

from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from batjoint.errors import InputError
from batjoint.specs.base import Params
from batjoint.specs.problems import explain

P = TypeVar("P", bound=Params)


def with_keywords(
    model: type[P],
    params: P | Mapping[str, Any] | None,
    keywords: Mapping[str, Any],
    table_only: Collection[str] = (),
) -> P:
    """`params`, or else the defaults, changed by `keywords` and checked as they would be in a spec.

    `params` may also be a dict, such as the `parameters` column of a result. `table_only` names the parameters
    that the function does not read; as keywords they are refused.
    """
    for name in keywords.keys() & table_only:
        raise InputError(f"{name} has no effect on arrays, only in a lab's table. Leave it out.")
    if isinstance(params, model) and not keywords:
        return params
    if not (params is None or isinstance(params, model | Mapping)):
        raise InputError(f"params must be {model.__name__} or a dict; found {type(params).__name__}.")
    try:
        return model.model_validate({**dict(params or {}), **keywords})
    except ValidationError as error:
        raise InputError(" ".join(text for _, text in explain(error, model))) from None
