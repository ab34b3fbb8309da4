"""What a demo study provides. Each module of this package that has a `STUDY` is one."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Finding:
    """One line of planted against recovered."""

    what: str
    planted: str
    recovered: str


@dataclass(frozen=True)
class Study:
    """A simulated experiment. Its subjects' ids must differ from those of the other studies."""

    name: str  # its experiment's id, and its folder
    write: Callable[
        [Path, int], Any
    ]  # writes specs and data files into a new folder from a seed; returns the truth
    compare: Callable[[Any], list[Finding]]  # holds that truth against the connected, populated lab
