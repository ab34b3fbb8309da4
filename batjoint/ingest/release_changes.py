"""Telling an edit of an experiment spec from a change that a new release made to a preset or a default.

A spec that nobody has edited must ingest as it did. So without `--update`, the lab keeps the parameters that it
has, and gains only those steps that cost it no result.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from batjoint.database import catalog
from batjoint.database.registry import schema
from batjoint.ingest.changes import differences
from batjoint.ingest.parameters import effective
from batjoint.schemas.step import steps
from batjoint.schemas.subjects import Experiment
from batjoint.specs.analyses import AnalysisPlan
from batjoint.specs.files import ExperimentFile


def held_back(file: ExperimentFile) -> tuple[ExperimentFile, list[str]]:
    """The experiment with its unedited analyses as the lab has them, and what `--update` would change in those."""
    stored = (Experiment & {"experiment_id": file.spec.experiment}).to_dicts()
    plans, waiting = dict(file.analyses), []
    for name, old in (stored[0]["analyses"] if stored else {}).items():
        if name in plans and old["steps"] != plans[name].steps and _is_unedited(old, plans[name]):
            plans[name], texts = _as_stored(old["steps"], plans[name])
            waiting += [f"analysis {name}: {text}" for text in texts]
    return replace(file, analyses=plans), waiting


def _is_unedited(old: Mapping[str, Any], new: AnalysisPlan) -> bool:
    if (old["preset"], old["seed"]) != (new.preset, new.seed):
        return False
    if "stated" in old:
        return bool(old["stated"] == new.stated)

    # Format 1 did not keep the spec's own words, which leaves to ask whether the lab agrees with all that it says.
    def agrees(step: str, stated: dict[str, Any] | None) -> bool:
        before, after = old["steps"].get(step), new.steps.get(step)
        if stated is None or before is None or after is None:
            return before is after
        before, after = effective(step, before), effective(step, after)
        return all(before.get(name) == after.get(name) for name in stated)

    return set(old["steps"]) <= set(new.steps) and all(agrees(*item) for item in new.stated.items())


def _as_stored(old: Mapping[str, Any], new: AnalysisPlan) -> tuple[AnalysisPlan, list[str]]:
    kept, texts = dict(old), []
    for step in sorted(old):
        if step not in new.steps:
            texts.append(f"{step} dropped")
        elif old[step] is None or new.steps[step] is None:
            kept[step] = new.steps[step]
        elif changed := differences(effective(step, old[step]), effective(step, new.steps[step])):
            texts.append(f"{step}: {', '.join(changed.values())}")
        else:
            kept[step] = new.steps[step]
    running = [
        e
        for e in catalog.entries(schema.connection).values()
        if not e.is_builtin or e.name.lstrip("_") in old
    ]
    read = {source for entry in running for source in entry.inputs}
    for table in (table for table in steps() if table.step_name() in set(new.steps) - set(old)):
        is_read = any(member.table_name in read for member in (table, *table.part_tables()))
        if is_read or any(step.step_name() not in kept for step in table.required_steps()[:-1]):
            texts.append(f"{table.step_name()} added")
        else:
            kept[table.step_name()] = new.steps[table.step_name()]
    return replace(new, steps=kept), texts
