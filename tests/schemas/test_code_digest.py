"""The fingerprint of a step's code changes with what it does, and with nothing else."""

import os
import subprocess
import sys

import pytest

from batjoint.schemas.code_digest import code_digest

CODE = '''
import collections, operator, scipy.interpolate
import dataclasses, enum, functools, pathlib
from sklearn.linear_model import Ridge
import numba, numpy as np
import batjoint as bj
import config, helpers

WEIGHTS, BANDS, NAMES, CACHE, n_calls = np.array([1.0, 2.0]), {"theta": (6, 10)}, {"a", "b", "c"}, {}, 0

@dataclasses.dataclass
class Filter:
    order: int = 2
    def run(self, x):
        return x ** self.order

FILTER = Filter(order=3)
TABLE, MODEL = pathlib.Path("/data/gains.csv"), Ridge(alpha=37)
MODE = enum.Enum("Mode", "UP DOWN").UP

@dataclasses.dataclass(slots=True)
class Slotted:
    k: int

@functools.singledispatch
def by_type(x):
    return by_type_again.k + globals()["by_name"]()

@by_type.register
def by_type_again(x: int):
    return 41

def by_name():
    return 43

by_type_again.k, RNG = 47, np.random.default_rng()
ODD = [Slotted(53), scipy.interpolate.interp1d([0, 1], [0, 59]), np.poly1d([61]), collections.deque([67])]
ODD += [operator.itemgetter(71), {"a": 73}.get, collections.defaultdict(lambda: 79)]

@numba.njit
def kernel(x):
    return x + 11

@functools.cache
def cached(x, by=13):
    return [x * i for i in range(by)]

class P(bj.Params):
    scale: float = 1.5
    """A factor."""

class Base(bj.Step):
    def inherited(self):
        return 17

class Mine(Base):
    """About it."""
    definition = "-> Analysis  # why"
    Params, limit, cost = P, 19, 1

    def make(self, key):
        """How."""
        global n_calls
        n_calls += 1
        import late
        from package import inner
        helpers.used(config, inner.VALUE, ODD, by_type, RNG.random(), ODD[1](0.5), ODD[-1][key])
        if key:
            CACHE[key] = helpers.used(WEIGHTS, BANDS, NAMES, TABLE, MODEL, MODE), late.VALUE
        return FILTER.run(kernel(1)) - sum(cached(2))
'''
FILES = {
    "helpers.py": "def used(*a):\n    return 23\n\ndef unused():\n    return 29\n",
    "late.py": "VALUE = 31\n",
    "config.py": "VALUE = 83\n",
    "package/__init__.py": "",
    "package/inner.py": "VALUE = 89\n",
}


@pytest.fixture
def digest_of(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def find(old="", new="", run=False):
        assert old in CODE + "".join(FILES.values())
        for name, text in FILES.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text.replace(old, new))
            monkeypatch.delitem(
                sys.modules, name[:-3].replace("/", ".").removesuffix(".__init__"), raising=False
            )
        space = {"__name__": "__main__"}
        exec(CODE.replace(old, new), space)
        found = code_digest(space["Mine"])
        if run:
            space["kernel"] = space["kernel"].py_func
            space["Mine"].make(None, "key")
            return code_digest(space["Mine"])
        return found

    return find


@pytest.mark.parametrize(
    "old, new",
    [
        *((number, "97") for number in ("11", "13", "17", "19", "23", "31", "37", "1.5", "2.0", "10")),
        *(
            (number, "97")
            for number in ("41", "43", "47", "53", "59", "61", "67", "71", "73", "79", "83", "89")
        ),
        ("order=3", "order=4"),
        (") - sum", ") + sum"),
        ("x ** self", "x * self"),
        ("if key", "if not key"),
        ('"c"', '"d"'),
        ("gains.csv", "other.csv"),
        (").UP", ").DOWN"),
    ],
)
def test_it_changes_with_anything_that_the_step_runs(digest_of, old, new):
    assert digest_of(old, new) != digest_of()


@pytest.mark.parametrize(
    "old, new",
    [
        ("How.", "Otherwise."),
        ("About it.", "More."),
        ("A factor.", "Said better."),
        ("# why", "# because"),
        ("        if key:\n", "\n        # a remark\n        if key:\n"),
        ("29", "97"),
        ("/data/", "/mnt/"),
        ("19, 1", "19, 50"),
    ],
)
def test_it_stays_with_words_layout_and_unused_code(digest_of, old, new):
    assert digest_of(old, new) == digest_of()


def test_it_stays_after_a_run_and_in_another_process(digest_of, tmp_path):
    expected = digest_of()
    assert digest_of(run=True) == expected
    script = CODE + "\nfrom batjoint.schemas.code_digest import code_digest\nprint(code_digest(Mine))"
    other = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=os.environ | {"PYTHONHASHSEED": "5"},
        capture_output=True,
        text=True,
    )
    assert other.stdout.strip() == expected, other.stderr
