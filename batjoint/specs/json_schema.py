"""JSON Schemas of the specs, for editors that complete and check YAML."""

from collections.abc import Mapping
from typing import Any

from pydantic.json_schema import models_json_schema

from batjoint.specs.analyses import StepInfo, preset_names
from batjoint.specs.experiment import ExperimentSpec
from batjoint.specs.session import SessionSpec

_DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}


def session_schema() -> dict[str, Any]:
    return _DIALECT | SessionSpec.model_json_schema()


def experiment_schema(steps: Mapping[str, StepInfo]) -> dict[str, Any]:
    """The experiment spec, with the parameters of each of these steps."""
    models: list[Any] = [ExperimentSpec, *(step.params for step in steps.values() if step.params)]
    references, shared = models_json_schema([(model, "validation") for model in dict.fromkeys(models)])
    top = shared["$defs"].pop(ExperimentSpec.__name__)
    choices: dict[str, Any] = {
        "preset": {"anyOf": [{"enum": preset_names()}, {"type": "string", "pattern": r"\.ya?ml$"}]},
        "seed": {"type": "integer", "minimum": 0},
    }
    for name, step in sorted(steps.items()):
        own = references[step.params, "validation"] if step.params else {"type": "object"}
        options = [own, {"type": ["boolean", "null"]}]
        choices[name] = {"description": step.summary, "anyOf": options}
    analysis = {"type": "object", "properties": choices, "additionalProperties": False}
    top["properties"]["analyses"]["additionalProperties"] = analysis
    return _DIALECT | top | shared
