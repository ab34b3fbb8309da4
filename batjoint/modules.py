"""Finding the package's modules: all of a layer at once, and those that an earlier release had elsewhere."""

import importlib
import importlib.abc
import importlib.util
import pkgutil
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

EARLIER_NAMES = {
    "batjoint.analysis.score_test": "batjoint.analysis.stats.score_test",
    "batjoint.population.lfp_controls": "batjoint.population.rhythms.lfp_controls",
    "batjoint.simulate.foraging": "batjoint.simulate.replay.foraging",
}
"""Modules that programs written against a release import, and where each is now."""


def import_all(package: str) -> list[ModuleType]:
    """Import every module of a package and of its topics, so that what they declare is registered."""
    found = pkgutil.walk_packages(sys.modules[package].__path__, f"{package}.")
    return [importlib.import_module(module.name) for module in found]


class _EarlierNames(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return importlib.util.spec_from_loader(name, self) if name in EARLIER_NAMES else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(EARLIER_NAMES[module.__name__])


sys.meta_path.append(_EarlierNames())
