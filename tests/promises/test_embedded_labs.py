"""A lab folder of each release opens, and what that release's manual shows runs on it.

A database folder is too large to commit, so the release's own code makes the lab: the demo's studies, a recorded
experiment with the other two presets, and a lab's own tables. The tests share it, and run in order.
"""

import json
import shutil
from types import SimpleNamespace

import pytest

from tests.promises.comparing import lost_by_ingest, lost_values
from tests.promises.manuals import blocks, shell_script
from tests.promises.releases import SCRIPTS, TODAY


@pytest.fixture(scope="module")
def migrated(release, old_code, tmp_path_factory):
    work, recorded = tmp_path_factory.mktemp("embedded"), tmp_path_factory.mktemp("recorded")
    lab, data, notebook = work / "batjoint-demo", work / "data", SCRIPTS / "own_notebook.py"
    release.unpack(recorded)
    shutil.copytree(recorded / "data/wingbeats", data / "wingbeats")
    try:
        old_code.script("demo_days.py", data, cwd=work)
        old_code.command("init", lab, "--data-root", data, cwd=work)
        old_code.plug_in(lab)
        old_code.command("ingest", data, cwd=lab)
        old_code.command("populate", cwd=lab)
        old_code.script("own_rows.py", lab, notebook, cwd=work)
        stored = old_code.values(lab, notebook)
        old_code.stop(lab)
        TODAY.command("migrate", cwd=lab)
        yield SimpleNamespace(lab=lab, data=data, stored=stored, read=lambda code: code.values(lab, notebook))
    finally:
        TODAY.stop(lab)


def test_every_file_and_every_value_is_as_the_release_stored_it(migrated):
    TODAY.command("check", cwd=migrated.lab)
    analyses = migrated.stored["Analysis"]
    presets = {row[analyses["columns"].index("preset")] for row in analyses["rows"]}
    assert {"eliav-2018", "forli-2025", "geva-sagiv-2016", "kothari-2018"} <= presets
    assert lost_values(migrated.stored, migrated.read(TODAY)) == []


def test_the_examples_of_the_releases_manual_run(migrated, old_code):
    work, place = migrated.lab.parent, {"BATJOINT_LAB": migrated.lab}
    pages = [old_code.folder / "README.md", *sorted((old_code.folder / "docs").rglob("*.md"))]
    pages = [page for page in pages if page.name != "tutorial.md"]
    python = {str(page): [code for _, code in shown] for page in pages if (shown := blocks(page, "python"))}
    (work / "pages.json").write_text(json.dumps(python))
    ran = TODAY.script("run_pages.py", work / "pages.json", cwd=work, **place)
    assert ran.stdout.count("Ran ") == len(python) > 0
    commands = [block for page in pages for block in blocks(page, "bash")]
    TODAY.run("bash", "-c", shell_script(commands), cwd=work, **place)
    assert all((work / name).exists() for name in ("unit7.pdf", "day.nwb", "out/index.html"))


def test_unchanged_specs_ingest_without_update(migrated):
    TODAY.command("ingest", migrated.data, cwd=migrated.lab)
    assert lost_by_ingest(migrated.stored, migrated.read(TODAY)) == []


def test_they_still_do_when_a_preset_has_gained_a_step_and_a_parameter(migrated, later_code):
    later_code.command("ingest", migrated.data, cwd=migrated.lab)
    assert lost_by_ingest(migrated.stored, migrated.read(later_code)) == []
