"""What a pool of simulated days declares to `run.py`. Each module of `pools` has one, named `POOL`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.simulate.study import FRUIT_BAT


@dataclass(frozen=True)
class Check:
    """One test of one summary, on the rows that match `where`."""

    summary: str
    size: str
    """The planted effect, and where in the paper its size comes from."""
    prefix: str = ""
    """Of the test's columns, as in the summary's `effects`."""
    where: Mapping[str, Any] = field(default_factory=dict)
    sign: int = 1
    """Of the planted effect. A study that passes with the other sign has not found it."""
    null: str = "null"
    planted: str = "planted"
    """The kinds of day without the effect, and with it."""
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Pool:
    """Animals of several kinds, each with several days."""

    write_day: Callable[[Path, str, np.random.Generator, np.random.Generator], Mapping[str, Any]]
    """Takes a folder, the kind, and random numbers of the animal and of the day. The animal's start afresh for
    each of its days. It writes the day's files, and returns `streams` and any other keys of its spec."""
    analysis: Mapping[str, Any]
    checks: Sequence[Check]
    n_animals: Mapping[str, int] = field(default_factory=lambda: {"null": 20, "planted": 8})
    n_days: int = 3
    species: str = FRUIT_BAT
    experiment: Mapping[str, Any] = field(default_factory=dict)
    """More keys of the experiment's spec."""
