"""Simulate, ingest, populate and compare."""

import importlib
import logging
import pkgutil
import shutil
from pathlib import Path

import pandas as pd

from batjoint.database import opening
from batjoint.database.embedded import EmbeddedServer
from batjoint.database.lab import SETTINGS_FILE, Lab
from batjoint.demo.base import Study
from batjoint.errors import InputError, did_you_mean
from batjoint.ingest.running import ingest
from batjoint.populate.running import populate

_MARKER = ".batjoint-demo"
log = logging.getLogger("batjoint")


def studies() -> dict[str, Study]:
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    modules = [importlib.import_module(f"batjoint.demo.{name}") for name in names]
    return {module.STUDY.name: module.STUDY for module in modules if hasattr(module, "STUDY")}


def run(folder: Path, names: list[str]) -> tuple[pd.DataFrame, int]:
    """Planted against recovered for these studies, or for all, and the number of failed jobs."""
    available = studies()
    for name in set(names) - set(available):
        raise InputError(f'There is no study "{name}".{did_you_mean(name, available)}')
    chosen = [available[name] for name in names or available]
    if (folder / _MARKER).exists():
        if (folder / SETTINGS_FILE).exists():
            EmbeddedServer(Lab.find(folder)).stop()
        shutil.rmtree(folder)
    elif folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty. Name a new folder for the demo.")
    lab = opening.init(folder)
    (folder / _MARKER).touch()
    try:
        truths = {}
        for study in chosen:
            log.info("Simulating and ingesting %s", study.name)
            (folder / "data" / study.name).mkdir(parents=True)
            truths[study.name] = study.write(folder / "data" / study.name, 0)
            ingest(folder / "data" / study.name)
        n_failed = len(populate()["error_list"])
        rows = [{"study": s.name, **vars(finding)} for s in chosen for finding in s.compare(truths[s.name])]
    finally:
        opening.disconnect()
        EmbeddedServer(lab).stop()
    return pd.DataFrame(rows), n_failed
