"""Random numbers that depend on a seed and on what they are for, not on the order in which they are used."""

from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.specs.base import digest


def random_stream(seed: int, *names: Any) -> np.random.Generator:
    """The generator for `names`, such as a reference and a unit.

    It is the one that `Step.rng` gives, so a public function repeats a table's result from its `seed` column.
    """
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number from 0 up; found {seed!r}.")
    return np.random.default_rng([seed, int(digest(_plain(names)), 16)])


def _plain(name: Any) -> Any:
    if isinstance(name, tuple | list):
        return [_plain(part) for part in name]
    return name.item() if isinstance(name, np.generic) else name
