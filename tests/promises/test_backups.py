"""A backup of each release comes back whole, on either database. The tests share a lab, and run in order."""

import json
from types import SimpleNamespace

import pytest

from tests.promises.comparing import lost_by_ingest, lost_values
from tests.promises.releases import TODAY


@pytest.fixture(scope="module")
def restored(release, backend, get_mariadb, tmp_path_factory):
    work = tmp_path_factory.mktemp("restored")
    release.unpack(work)
    lab, server = work / "lab", []
    if backend == "mariadb":
        mariadb = get_mariadb()
        server = ["--server", mariadb.url.replace("@", f":{mariadb.password}@")]
    try:
        TODAY.command("restore", work / "backup", lab, *server, cwd=work)
        TODAY.command("migrate", cwd=lab)
        yield SimpleNamespace(
            lab=lab,
            data=work / "data",
            recorded=json.loads((work / "values.json").read_bytes()),
            read=lambda code: code.values(lab, work / "own_notebook.py"),
        )
    finally:
        TODAY.stop(lab)


def test_every_file_and_every_value_is_as_the_release_stored_it(restored):
    TODAY.command("check", cwd=restored.lab)
    assert all(table["rows"] for table in restored.recorded.values())
    assert {"Fruit", "Feeding", "LongFlight.Event", "TimeAloft"} <= set(restored.recorded)
    assert lost_values(restored.recorded, restored.read(TODAY)) == []


@pytest.mark.parametrize("backend", ["postgresql"], indirect=True)
def test_the_dashboard_answers_at_the_releases_addresses(release, restored):
    routes = {address: facts["media_type"] for address, facts in release.public["routes"].items()}
    with TODAY.dashboard(restored.lab) as get:
        assert {address: get(address)[0] for address in routes} == routes


def test_unchanged_specs_ingest_without_update(restored):
    TODAY.command("ingest", restored.data, cwd=restored.lab)
    assert lost_by_ingest(restored.recorded, restored.read(TODAY)) == []


def test_they_still_do_when_a_preset_has_gained_a_step_and_a_parameter(restored, later_code):
    later_code.command("ingest", restored.data, cwd=restored.lab)
    assert lost_by_ingest(restored.recorded, restored.read(later_code)) == []
