"""Workers as a job array, on a real one-node Slurm."""

import os
import signal

import pytest

import batjoint as bj
from tests.support.faults import STEPS, bad_arrays, job_rows, states, until
from tests.support.slurm import Slurm


@pytest.fixture(scope="session")
def cluster():
    if not all(Slurm.programs.values()):
        pytest.skip("Slurm and munge are not installed")
    slurm = Slurm()
    try:
        slurm.start()
        yield slurm
    finally:
        slurm.stop()


@pytest.fixture
def queue(cluster, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", str(cluster.configuration))
    return cluster


def configure(study, text):
    with open(study.folder / "batjoint.toml", "a") as settings:
        settings.write(f"\n[slurm]\n{text}\n")


def test_an_array_does_every_job_once_with_the_labs_resources_and_the_nodes_own_paths(study, queue, tmp_path):
    study.add_days(2).order("First", "hold")
    mount = (study.folder / "store").rename(tmp_path / "mounted elsewhere")
    configure(
        study,
        f"partition = 'bats'\ntime_min = 7\nmemory_gb = 1.5\nsetup = [\"export BATJOINT_STORE='{mount}'\"]",
    )
    try:
        command = study.start("populate", "Last", "--slurm", "--workers", 2, "--subject", "bat01")
        assert study.holder("First") != study.holder("First")
        assert queue.ask("squeue", "--noheader", "--format=%P %l %m").splitlines() == ["bats 7:00 1.50G"] * 2
        study.order("First")
        assert command.wait() == 0 and "8 jobs done" in command.text
    finally:
        mount.rename(study.folder / "store")
    assert sorted(study.makes()) == sorted((step, day) for step in STEPS for day in ("day1", "day2"))
    assert job_rows() == [] and bad_arrays() == []
    password = bj.schema.connection.lab.password().encode()
    assert not any(password in file.read_bytes() for file in (study.folder / "slurm").iterdir())


def test_ctrl_c_cancels_the_array_and_frees_its_job(study, queue):
    study.add_days(1).order("First", "hold")
    command = study.start("populate", "First", "--slurm")
    study.holder("First")
    os.kill(command.pid, signal.SIGINT)
    assert command.wait() == 130
    until(lambda: not queue.ask("squeue", "--noheader"))
    assert job_rows() == [] and states()["First"] == "pending"


def test_a_refusal_by_slurm_is_passed_on(study, queue, cli):
    configure(study.add_days(1), "partition = 'birds'")
    result = cli("populate", "--slurm", "--lab", study.folder)
    assert result.code == 2 and "invalid partition" in result.err
