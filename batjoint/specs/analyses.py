"""From an analysis as written, with its preset, to the full parameters of each of its steps."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from batjoint.errors import did_you_mean
from batjoint.specs.base import Params
from batjoint.specs.document import Document
from batjoint.specs.problems import Place

PRESETS = Path(__file__).parent / "presets"


@dataclass(frozen=True)
class StepInfo:
    """What a spec needs to know of a step."""

    params: type[Params] | None  # None for a step that only a notebook declares
    requires: frozenset[str]  # the steps that it cannot do without, direct or not
    summary: str
    is_automatic: bool = False  # a lab's own step runs unless an analysis drops it


@dataclass(frozen=True)
class AnalysisPlan:
    preset: str | None
    seed: int
    steps: dict[str, Any]
    """The parameters of each step that runs: all for batjoint's, and only those stated for a lab's own, whose
    defaults may be edited at any time. None for a lab's own step that is dropped."""
    stated: dict[str, Any] = field(default_factory=dict)
    """What the lab itself wrote about each step, in the spec or in a preset of its own."""


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.yaml"))


@functools.cache
def _shipped(name: str) -> Document:
    return Document(PRESETS / f"{name}.yaml")


def _preset(document: Document, place: Place, name: str) -> Document:
    if name.endswith((".yaml", ".yml")) and (document.path.parent / name).is_file():
        return Document(document.path.parent / name)
    if name not in preset_names():
        raise document.error(place, f'there is no preset "{name}".{did_you_mean(name, preset_names())}')
    return _shipped(name)


def _merged(base: Any, own: Any) -> Any:
    if isinstance(base, dict) and isinstance(own, dict):
        return base | {name: _merged(base.get(name), value) for name, value in own.items()}
    return own


def _entries(
    document: Document, place: Place, written: Mapping[str, Any], steps: Mapping[str, StepInfo]
) -> dict[str, dict[str, Any] | None]:
    """The parameters written for each step, or None for a step that is dropped."""
    entries: dict[str, dict[str, Any] | None] = {}
    for name, value in written.items():
        word = str(value).lower()
        if name not in steps:
            hint = did_you_mean(name, [*steps, "preset", "seed"])
            raise document.error((*place, name), f'there is no step "{name}".{hint}')
        if isinstance(value, dict) or word in ("true", "yes", "on", "none"):
            entries[name] = value if isinstance(value, dict) else {}
        elif word in ("false", "no", "off"):
            entries[name] = None
        else:
            raise document.error((*place, name), f"{name} takes its parameters as {{name: value}}, or false.")
    return entries


def resolve(document: Document, analysis_id: str, steps: Mapping[str, StepInfo]) -> AnalysisPlan:
    """One analysis of an experiment spec. A named step brings those it needs; a dropped one takes its users."""
    place = ("analyses", analysis_id)
    written = dict(document.content["analyses"][analysis_id] or {})
    name, seed = written.pop("preset", None), written.pop("seed", 0)
    if not str(seed).isdecimal() or int(seed) >= 1 << 31:
        raise document.error((*place, "seed"), "the seed must be a whole number from 0 to 2147483647.")
    base: dict[str, Any] = {}
    is_shipped = name in preset_names()
    if name is not None:
        preset = _preset(document, (*place, "preset"), str(name))
        base = _entries(preset, (), preset.content, steps)
    own = _entries(document, place, written, steps)
    chosen = _merged(base, own)
    dropped = {step for step, values in chosen.items() if values is None}
    for step, values in own.items():
        if values is not None and (lacking := sorted(steps[step].requires & dropped)):
            raise document.error(
                (*place, step), f"{step} needs {lacking[0]}, which is dropped. Keep or drop both."
            )
    kept = {step for step in chosen if step not in dropped and not steps[step].requires & dropped}
    running = kept.union(*(steps[step].requires for step in kept))
    if not running:
        raise document.error(place, f"this analysis has no step. Add a preset: {', '.join(preset_names())}.")
    parameters = {step: chosen.get(step, {}) for step in sorted(running)}
    for step, values in parameters.items():
        if model := steps[step].params:
            valid = document.validate(model, values, (*place, step))
            parameters[step] = valid.model_dump(mode="json", exclude_unset=steps[step].is_automatic)
    switched_off = dict.fromkeys(step for step in sorted(dropped) if steps[step].is_automatic)
    return AnalysisPlan(
        None if name is None else str(name),
        int(seed),
        parameters | switched_off,
        own if is_shipped else chosen,
    )
