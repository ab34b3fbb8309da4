"""What all specs and parameter sets are made of."""

import hashlib
import json
import re
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

MAX_ID_LENGTH = 64
MAX_SHUFFLES = 1_000_000
# Upper bounds for thresholds. They are far above any real value, so that a high one can switch a rule off.
MAX_M = MAX_S = MAX_HZ = 1_000_000.0
MAX_COUNT = 100_000_000
MAX_ID = 2**31 - 1
_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.+-]*")


class Model(BaseModel):
    """A part of a spec. Unknown keys are errors; a docstring under a field is its documentation."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )


class Params(Model):
    """The parameters of one step. Each has a default, a unit in its name and a docstring.

    Every number has a lower and an upper bound, also inside a tuple, so that a slip is refused at ingest.
    """


def check_id(text: str) -> str:
    if not _ID.fullmatch(text) or len(text) > MAX_ID_LENGTH:
        raise ValueError(
            f'"{text}" cannot be an id. Use up to {MAX_ID_LENGTH} unaccented letters, digits and _ . + - '
            "with no spaces, starting with a letter or a digit"
        )
    return text


def as_id(text: str) -> str:
    """The nearest valid id to any text, such as a file name."""
    return re.sub(r"[^A-Za-z0-9_.+-]+", "_", text).strip("_.+-")[:MAX_ID_LENGTH] or "unnamed"


def digest(content: Any) -> str:
    """A short fingerprint of anything that JSON can hold, whatever the order of its dicts."""
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[:32]


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


# An editor's YAML parser reads 0042 or `no` as a number or a truth value; ours keeps them as typed.
Id = Annotated[
    str,
    BeforeValidator(lambda value: str(value).lower() if isinstance(value, bool) else value),
    AfterValidator(check_id),
    WithJsonSchema({"type": ["string", "number", "boolean"]}),
]
Name = Annotated[str, Field(max_length=64)]
Notes = Annotated[str, Field(max_length=4000)]
Time = Annotated[float, Field(ge=-1e12, le=1e12)]  # seconds on any clock, such as since 1970
Rate = Annotated[float, Field(ge=1e-6, le=1e12)]  # hertz, up to a clock that ticks in picoseconds
Coordinate = Annotated[float, Field(ge=-1e7, le=1e7)]  # metres, up to those of a map grid
Point = tuple[Coordinate, Coordinate, Coordinate]
Paths = Annotated[
    tuple[str, ...],
    BeforeValidator(_as_list),
    WithJsonSchema({"type": ["string", "array"], "items": {"type": "string"}}),
]
