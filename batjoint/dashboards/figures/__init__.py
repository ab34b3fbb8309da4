"""Every figure, as a function that takes a key or a query and returns a Matplotlib figure."""

from typing import Any

from batjoint.dashboards.figures.base import FIGURES
from batjoint.errors import did_you_mean
from batjoint.modules import import_all

import_all(__name__)

globals().update({name: entry.function for name, entry in FIGURES.items()})


def __getattr__(name: str) -> Any:
    """A lab's own figure, which may be declared at any time."""
    if name not in FIGURES:
        raise AttributeError(f'There is no figure "{name}".{did_you_mean(name, FIGURES)}')
    return FIGURES[name].function
