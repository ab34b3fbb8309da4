"""The tests that can be calibrated. Each topic's module adds its own."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from batjoint.calibration.day import Day
from batjoint.errors import InputError, did_you_mean
from batjoint.schemas.jobs import master_of

Draw = Callable[[float, int, np.random.Generator], Sequence[pd.DataFrame]]
"""Takes the size of an effect, 0 for a surrogate, and the number of trials that are still wanted. Gives a frame
for each test, with a row for each trial that it made: `is_significant`, and `meets_published` where the paper has
a rule. A row whose `p_value` is NaN was not tested, and does not count."""


@dataclass(frozen=True)
class Rig:
    """One way to make surrogates and plant an effect, and the tests of one step that are run on them."""

    tests: Mapping[str, Any]
    """Each test's name, and the table that holds its verdicts. The first decides which sizes are tried."""
    prepare: Callable[[Day], Draw]
    trial: str
    """What one trial is, such as a cell."""
    surrogate: str
    effect: str
    unit: str
    sizes: Sequence[float]
    """The effects to try, rising."""
    n_null: int = 400
    n_planted: int = 50
    """Trials of each size. Both counts are those of effort 1."""
    batch: int = 50
    """About how many trials one draw gives. A day that gives far fewer is not asked without end."""

    @property
    def name(self) -> str:
        return next(iter(self.tests))

    @property
    def step(self) -> Any:
        return master_of(self.tests[self.name])


RIGS: list[Rig] = []
NO_SURROGATE: dict[Any, str] = {}
"""The tables with `is_significant` that have no test of their own here, and why."""


def register(tests: Mapping[str, Any], prepare: Callable[[Day], Draw], **about: Any) -> None:
    RIGS.append(Rig(tests, prepare, **about))


def tests_named(words: Iterable[str]) -> list[str]:
    """The tests with these names, or whose names go on from them, as `replay.decoded` does from `replay`."""
    known, chosen = [name for rig in RIGS for name in rig.tests], set()
    for word in words:
        found = {name for name in known if f"{name}.".startswith(f"{word}.")}
        found |= {name for rig in RIGS if rig.step.label == word for name in rig.tests}
        if not found:
            stems = sorted({name.partition(".")[0] for name in known})
            hint = did_you_mean(word, {*stems, *known})
            raise InputError(f'There is no test "{word}".{hint} The tests are those of {", ".join(stems)}.')
        chosen |= found
    return [name for name in known if name in chosen or not chosen]
