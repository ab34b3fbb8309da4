"""Every figure, as a function that takes a key or a query and returns a Matplotlib figure."""

import importlib
import pkgutil

from batjoint.dashboards.figures.base import FIGURES

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

globals().update({name: entry.function for name, entry in FIGURES.items()})
