"""Fixtures for all tests."""

import functools
import gc
import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from tests.support.labs import LabPool, stop
from tests.support.mariadb import MariaDb

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=30,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
_LONG = ("tests/promises", "tests/docs", "tests/populate", "tests/schemas", "tests/api", "tests/cli")


@pytest.fixture(scope="session")
def shared():
    """The folder of outside reference material, with the real recordings under `data/`."""
    folder = Path(os.environ.get("BATJOINT_TEST_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("the real recordings are not here; they are not part of the project")
    return folder.resolve()


@pytest.fixture(scope="session")
def get_mariadb(tmp_path_factory, request):
    """A function that gives the tests' MariaDB, started on first use."""

    @functools.cache
    def get():
        if not MariaDb.program:
            pytest.skip("MariaDB (mariadbd) is not installed")
        server = MariaDb(tmp_path_factory.mktemp("mariadb")).start()
        request.addfinalizer(server.stop)
        return server

    return get


@pytest.fixture(scope="session")
def labs(tmp_path_factory, get_mariadb):
    """The pool of labs. `labs.new(backend, folder)` makes one that no other test shares."""
    pool = LabPool(tmp_path_factory.mktemp("labs"), get_mariadb)
    yield pool
    pool.close()


@pytest.fixture(scope="module", params=["postgresql", "mariadb"])
def backend(request):
    return request.param


@pytest.fixture
def lab(labs, backend):
    """An empty, connected lab, on each database."""
    yield from labs.lend(backend)


@pytest.fixture(scope="module")
def module_lab(labs, backend):
    """An empty lab on each database that the tests of one module share."""
    yield from labs.lend(backend)


@pytest.fixture(autouse=True)
def _back_to_the_module_lab(request):
    if "module_lab" in request.fixturenames and "lab" not in request.fixturenames:
        import batjoint as bj

        shared_lab = request.getfixturevalue("module_lab")
        if not bj.schema.is_connected or bj.schema.connection.lab.folder != shared_lab.folder:
            bj.connect(shared_lab.folder)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run a command in this process: `cli("status", "--lab", lab.folder)` has `.code`, `.out` and `.err`."""
    import logging

    from batjoint.cli import main

    monkeypatch.setattr(logging.getLogger("batjoint"), "handlers", [])
    monkeypatch.setenv("BATJOINT_LAB", "")

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=ended.value.code or 0, out=out, err=err)

    return run


@pytest.fixture(scope="session", autouse=True)
def _leave_no_server(tmp_path_factory):
    yield
    for state in tmp_path_factory.getbasetemp().rglob("database/server.json"):
        stop(state.parents[1])


def pytest_collection_modifyitems(items):
    """The long files go first, so that no worker is left with one at the end."""
    items.sort(key=lambda item: not item.nodeid.startswith(_LONG))
    gc.freeze()  # what is imported stays, and every collection would walk it again


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _skip_as_failure((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _skip_as_failure((yield))


def _skip_as_failure(report):
    """CI has every server and every recording, so there a skipped test is a broken one."""
    if report.skipped and os.environ.get("BATJOINT_TEST_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"No test may be skipped here: {report.longrepr}"
    return report
