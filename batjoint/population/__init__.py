"""Results across sessions: functions that take a query and return a data frame."""

import importlib
from typing import Any

from batjoint import database  # noqa: F401  (it must be the first to import DataJoint)
from batjoint.errors import did_you_mean
from batjoint.modules import import_all
from batjoint.population.base import SUMMARIES

import_all(__name__)
importlib.import_module("batjoint.population.lfp_controls")  # programs reach it as an attribute

globals().update({name: entry.function for name, entry in SUMMARIES.items()})


def __getattr__(name: str) -> Any:
    """A lab's own summary, which may be declared at any time."""
    if name not in SUMMARIES:
        raise AttributeError(f'There is no summary "{name}".{did_you_mean(name, SUMMARIES)}')
    return SUMMARIES[name].function
