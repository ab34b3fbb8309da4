"""Simulate, ingest, populate, compare and report."""

import logging
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from batjoint.dashboards.report import report
from batjoint.database import startup
from batjoint.database.embedded import EmbeddedServer
from batjoint.demo.base import Study
from batjoint.demo.folder import MARKER, make_way, note_own_files
from batjoint.errors import InputError, did_you_mean
from batjoint.ingest.batch import ingest
from batjoint.modules import import_all
from batjoint.populate import resources
from batjoint.populate.run import populate

_MAX_WORKERS = 4
log = logging.getLogger("batjoint")


@dataclass(frozen=True)
class Demo:
    findings: pd.DataFrame  # planted against recovered; no rows if a job failed
    report: Path
    n_failed: int


def studies() -> dict[str, Study]:
    found = [module.STUDY for module in import_all("batjoint.demo") if hasattr(module, "STUDY")]
    return {study.name: study for study in sorted(found, key=lambda study: study.name)}


def run(folder: Path, names: list[str]) -> Demo:
    """Make a lab in `folder` with these studies, or with all. An earlier demo there is replaced."""
    available = studies()
    for name in set(names) - set(available):
        raise InputError(f'There is no study "{name}".{did_you_mean(name, available)}')
    chosen = [available[name] for name in dict.fromkeys(names or available)]
    workers = min(resources.n_cores(), _MAX_WORKERS)
    make_way(folder, list(available))
    log.info("Making a lab in %s", folder)
    lab = startup.init(folder)
    (folder / MARKER).write_text("")
    try:
        truths = {}
        for study in chosen:
            log.info("Simulating and ingesting the study %s", study.name)
            (folder / "data" / study.name).mkdir(parents=True)
            truths[study.name] = study.write(folder / "data" / study.name, 0)
            ingest(folder / "data" / study.name)
        note_own_files(folder)
        log.info("Populating")
        n_failed = len(populate(workers=workers)["error_list"])
        compared = [] if n_failed else chosen
        rows = [{"study": s.name, **vars(finding)} for s in compared for finding in s.compare(truths[s.name])]
        log.info("Writing the report")
        index = report(folder / "report", max_units=1, max_events=1, workers=workers)
    finally:
        startup.disconnect()
        EmbeddedServer(lab).stop()
    return Demo(pd.DataFrame(rows, columns=["study", "what", "planted", "recovered"]), index, n_failed)
