"""Results across sessions: functions that take a query and return a data frame."""

import importlib
import pkgutil

from batjoint.population.base import SUMMARIES

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

globals().update({name: entry.function for name, entry in SUMMARIES.items()})
