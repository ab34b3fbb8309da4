"""The public names are documented, their examples run, and the manual needs no others."""

import doctest
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import batjoint as bj
from batjoint.modules import EARLIER_NAMES, import_all
from batjoint.population.base import SUMMARIES
from tests.api.test_fresh_scripts import ON_ARRAYS

ROOT = Path(__file__).parents[2]
PUBLIC = {name: getattr(bj, name) for name in bj._PUBLIC} | {
    f"simulate.{name}": getattr(bj.simulate, name) for name in bj.simulate.__all__
}


def examples():
    """Each docstring with an example, in any module. That of a public name may use only public names and `np`."""
    public = {inspect.getdoc(thing) for thing in PUBLIC.values()}
    run_afresh = {inspect.getdoc(PUBLIC[name]) for name in ON_ARRAYS}
    for module in import_all("batjoint"):
        for test in doctest.DocTestFinder().find(module, globs={}):
            if test.examples and inspect.cleandoc(test.docstring) not in run_afresh:
                own = PUBLIC if inspect.cleandoc(test.docstring) in public else vars(module)
                test.globs = {**own, "bj": bj, "np": np}
                yield pytest.param(test, id=test.name)


@pytest.mark.parametrize("example", list(examples()))
def test_a_docstrings_example_gives_what_it_shows(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    said = []
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS).run(
        example, out=said.append
    )
    assert result.attempted and not result.failed, "".join(said)


def test_every_public_name_has_a_docstring_and_every_analysis_an_example():
    for name, thing in PUBLIC.items():
        assert thing.__doc__, name
        if inspect.isfunction(thing) and thing.__module__.startswith("batjoint.analysis."):
            assert ">>>" in thing.__doc__, name


def test_the_analyses_on_arrays_import_no_database_and_no_pynapple():
    names = [name for name, module in bj._PUBLIC.items() if module.startswith("analysis.")]
    code = f"import sys, batjoint; [getattr(batjoint, name) for name in {names}]; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "batjoint.analysis.replay.events" in loaded and not {"datajoint", "pynapple"} & set(loaded)


def test_the_notebooks_and_the_users_pages_import_nothing_private():
    texts = {
        path: "\n".join("".join(cell["source"]) for cell in json.loads(path.read_bytes())["cells"])
        for path in (ROOT / "examples/notebooks").glob("*.ipynb")
    }
    pages = {ROOT / "README.md", *(ROOT / "docs").rglob("*.md")} - {ROOT / "docs/contributing.md"}
    for path, text in (texts | {page: page.read_text(encoding="utf-8") for page in pages}).items():
        assert not re.findall(r"\b(?:from|import) batjoint\.\w+|\bbj\._[a-z]\w*", text), path


@pytest.mark.parametrize("name", EARLIER_NAMES)
def test_a_module_that_moved_is_found_under_its_earlier_name(name):
    __import__(name)
    assert sys.modules[name] is sys.modules[EARLIER_NAMES[name]]


def test_a_labs_own_summary_is_published_and_may_be_declared_again():
    try:
        for count in (1, 2):  # as when a notebook's cell is run twice

            @bj.summary(bj.Flight)
            def own_count(restriction=None, count=count):
                return pd.DataFrame({"n": [count]})

        assert bj.population.own_count().n[0] == 2
    finally:
        del SUMMARIES["own_count"]
