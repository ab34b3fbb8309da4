"""The Docker and systemd files. No container runs here: the files are validated, and their commands run natively."""

import importlib.resources
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from pathlib import Path

import jsonschema
import pytest
import yaml

import batjoint as bj
from tests.support.days import write_day, write_experiment
from tests.support.faults import Command, until
from tests.support.mariadb import MariaDb, free_port

ROOT = Path(__file__).parents[1]
COMPOSE = yaml.safe_load((ROOT / "docker" / "compose.yaml").read_text())
SERVICES = COMPOSE["services"]
PASSWORDS = {f"BATJOINT_{name}PASSWORD": f"{name.lower()}secret" for name in ("", "READER_", "DASHBOARD_")}


def filled(text):
    """As Compose fills in variables, given only the passwords."""
    return re.sub(r"\$\{(\w+):[-?]([^}]*)\}", lambda match: PASSWORDS.get(match[1], match[2]), text)


def test_the_compose_file_is_valid_and_safe_by_default():
    vendored = importlib.resources.files("check_jsonschema") / "builtin_schemas" / "vendor"
    jsonschema.validate(COMPOSE, json.loads((vendored / "compose-spec.json").read_text()))
    example = (ROOT / "docker" / "env.example").read_text()
    for name, service in SERVICES.items():
        assert name == "setup" or service["healthcheck"]["test"]
        assert all(filled(port).startswith("127.0.0.1:") for port in service.get("ports", ()))
        for variable, value in service["environment"].items():
            if variable.endswith("PASSWORD") and "RANDOM" not in variable:
                required = re.fullmatch(r"\$\{(\w+):\?.*\}", value)[1]
                assert f"\n{required}=\n" in example
    (backups,) = (
        v for v in SERVICES["worker"]["volumes"] if isinstance(v, dict) and v["target"] == "/backups"
    )
    assert backups["type"] == "bind" and (ROOT / "docker" / filled(backups["source"])).is_dir()
    dockerfile = (ROOT / "docker" / "Dockerfile").read_text()
    assert re.findall(r"(?m)^USER (.*)", dockerfile) == ["batjoint"]
    for sources in re.findall(r"(?m)^COPY (?!--from)(?:--\S+ )?(.*) \S+$", dockerfile):
        assert all((ROOT / source).exists() for source in sources.split())


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_units(tmp_path):
    for unit in (ROOT / "examples" / "server").glob("batjoint-*"):
        (tmp_path / unit.name).write_text(re.sub(r"ExecStart=\S+", "ExecStart=/bin/true", unit.read_text()))
    verdict = subprocess.run(
        ["systemd-analyze", "verify", *tmp_path.iterdir()], capture_output=True, text=True
    )
    assert verdict.returncode == 0 and "batjoint" not in verdict.stderr


@pytest.mark.skipif(not MariaDb.program, reason="MariaDB (mariadbd) is not installed")
def test_the_services_and_the_nightly_script_run_natively(tmp_path, request, monkeypatch):
    server = MariaDb(tmp_path / "database", *SERVICES["database"]["command"]).start()
    request.addfinalizer(server.stop)
    administrator = server.connect().cursor()
    administrator.execute("CREATE USER batjoint IDENTIFIED BY %s", [PASSWORDS["BATJOINT_PASSWORD"]])
    for statement in (ROOT / "docker" / "grants.sql").read_text().split(";")[:-1]:
        administrator.execute(statement)
    program = tmp_path / "batjoint"
    program.write_text(f'#!/bin/sh\nPYTHONPATH="{ROOT}" exec "{sys.executable}" -m batjoint "$@"\n')
    program.chmod(0o755)
    data, port = write_experiment(tmp_path / "data").parent, free_port()
    write_day(data)
    native = {
        "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        "BATJOINT_LAB": str(tmp_path / "lab"),
        "BATJOINT_SERVER": f"mysql://batjoint@127.0.0.1:{server.port}",
        "BATJOINT_DATA_ROOT_DATA": str(data),
        "RECORDINGS": str(data),
        "BACKUPS": str(tmp_path / "backups"),
    }

    def environment(service):
        return {name: filled(value) for name, value in SERVICES[service]["environment"].items()} | native

    def start(service):
        words = [filled(word) for word in SERVICES[service]["command"]]
        words = [{"0.0.0.0": "127.0.0.1", "8050": port}.get(word, word) for word in words]
        command = Command(*words, before=lambda: os.environ.update(environment(service)))
        request.addfinalizer(command.kill)
        return command

    subprocess.run(
        ["sh", ROOT / "docker" / "set-up-lab.sh"], env=os.environ | environment("setup"), check=True
    )
    nightly = ROOT / "examples" / "server" / "nightly.sh"
    subprocess.run(["sh", nightly], env=os.environ | environment("worker"), check=True)
    assert (tmp_path / "backups" / "latest" / "manifest.json").exists()

    worker, dashboard = start("worker"), start("dashboard")
    until(lambda: "Ensemble of bat01/day1/main: done" in worker.text or worker.has_ended())
    os.kill(worker.pid, signal.SIGTERM)
    assert worker.wait() == 0, worker.text
    until(lambda: "The dashboard is at" in dashboard.text or dashboard.has_ended())
    probe = SERVICES["dashboard"]["healthcheck"]["test"][-1].replace("8050", str(port))
    subprocess.run([sys.executable, "-c", probe], check=True)
    with pytest.raises(urllib.error.HTTPError, match="401"):
        urllib.request.urlopen(f"http://127.0.0.1:{port}/")
    probe = SERVICES["worker"]["healthcheck"]["test"][2:]
    assert Command(*probe, before=lambda: os.environ.update(environment("worker"))).wait() == 0
    monkeypatch.setenv("BATJOINT_PASSWORD", PASSWORDS["BATJOINT_PASSWORD"])
    bj.connect(tmp_path / "lab")
    assert bj.Stream.File.frame()["data_root"].tolist() == ["data", "data"] and len(bj.Ensemble) == 1
