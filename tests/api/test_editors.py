"""Editors and type checkers see the public names, though they are imported only on first use."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import jedi
import pytest

import batjoint as bj
from batjoint.dashboards.figures.base import FIGURES
from batjoint.population.base import SUMMARIES

ROOT = Path(__file__).parents[2]


def offered(typed):
    project = jedi.Project(ROOT, added_sys_path=[ROOT])
    code = f"import batjoint as bj\n{typed}"
    script = jedi.Script(code, project=project, environment=jedi.InterpreterEnvironment())
    return {completion.name: completion for completion in script.complete()}


def built_in(entries):
    return [name for name, entry in entries.items() if entry.function.__module__.startswith("batjoint.")]


def test_an_editor_offers_every_public_name():
    bj.disconnect()  # a connected lab may have tables of its own
    assert set(dir(bj)) <= set(offered("bj."))
    assert set(built_in(FIGURES)) <= set(offered("bj.figures."))
    assert set(built_in(SUMMARIES)) <= set(offered("bj.population."))
    assert set(bj.simulate.__all__) <= set(offered("bj.simulate."))


@pytest.mark.parametrize(
    "name",
    [
        "connect",
        "ingest",
        "populate",
        "Unit",
        "RateMap",
        "RateMap.Cell",
        "figures.unit_rate_maps",
        "population.fields_against_length",
    ],
)
def test_an_editor_shows_the_docstring(name):
    shown = offered(f"bj.{name}")[name.rpartition(".")[2]].docstring()
    assert inspect.getdoc(eval(f"bj.{name}")).splitlines()[0] in shown


def test_mypy_flags_a_users_mistakes_and_nothing_else(tmp_path):
    # As an installed package, which mypy reads only if it has py.typed, and with none of the project's settings.
    (tmp_path / "installed").mkdir()
    (tmp_path / "installed/batjoint").symlink_to(ROOT / "batjoint")
    lines = (Path(__file__).parent / "user_script.py").read_text(encoding="utf-8")
    (tmp_path / "script.py").write_text(lines, encoding="utf-8")
    run = subprocess.run(
        [sys.executable, "-m", "mypy", "--config-file=", "--no-error-summary", "script.py"],
        cwd=tmp_path,
        env={"PYTHONPATH": str(tmp_path / "installed")},
        capture_output=True,
        text=True,
    )
    flagged = {int(number) for number in re.findall(r"^script.py:(\d+): error", run.stdout, re.MULTILINE)}
    expected = {number for number, line in enumerate(lines.splitlines(), 1) if line.endswith("# flagged")}
    assert flagged == expected, run.stdout + run.stderr


def test_the_commands_help_imports_nothing_heavy():
    code = "import sys, batjoint.cli; print(*sorted({'numpy', 'pandas', 'datajoint'} & set(sys.modules)))"
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True)
    assert run.stdout.strip() == ""
