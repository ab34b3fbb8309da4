"""Real processes that are killed, stopped and raced, on databases that are restarted under them."""

import os
import resource
import signal
import time

import numpy as np
import pandas as pd
import psutil
import pytest

import batjoint as bj
from batjoint.database import tables
from batjoint.populate.reservation import MAX_DEATHS
from tests.support.days import write_day
from tests.support.faults import STEPS, bad_arrays, contents, job_rows, states, torment, undisturbed, until


def test_random_kills_and_restarts_end_in_the_tables_of_an_undisturbed_run(study):
    n_caught, n_compared = torment(study.add_days(5), 4, np.random.default_rng(0), restart_every=2)
    assert n_caught and n_compared


def test_eight_workers_starting_at_once_do_every_job_exactly_once(study):
    study.add_days(4, connect=False)  # so they also race to declare the plugin's tables
    commands = [study.start("populate", "Last") for _ in range(8)]
    assert [command.wait() for command in commands] == [0] * 8, [command.text for command in commands]
    assert sorted(study.makes()) == sorted((step, f"day{n}") for step in STEPS for n in range(1, 5))
    bj.connect(study.folder)
    assert len(bj.schema.table("Last")) == 4 and job_rows() == []


def test_a_live_workers_job_is_left_alone_and_a_dead_ones_is_taken_over(study):
    study.add_days(1).order("First", "hold")
    slow = study.start("populate", "Last")
    os.kill(study.holder("First"), signal.SIGSTOP)
    study.order("First")
    other = study.start("populate", "Last")
    until(other.workers)
    time.sleep(0.5)
    assert states()["First"] == "running" and study.makes() == [("First", "day1")] and not other.has_ended()
    os.kill(slow.pid, signal.SIGKILL)  # its worker goes with it
    assert other.wait() == 0
    assert study.makes().count(("First", "day1")) == 2 and set(states().values()) == {"done"}


def test_the_independent_steps_of_one_session_run_side_by_side(study):
    study.add_days(1)
    for step in ("First", "Left", "Right"):
        study.order(step, "hold")
    command = study.start("populate", "Last", "--workers", 2)
    study.holder("First")
    study.order("First")
    assert study.holder("Left") != study.holder("Right")
    study.order("Left"), study.order("Right")
    assert command.wait() == 0 and len(study.makes()) == 4


def test_a_job_that_keeps_killing_its_worker_fails_and_the_others_finish(study):
    study.add_days(2).order("Left", "die day1")
    command = study.start("populate", "Last")
    assert command.wait() == 1 and f"died {MAX_DEATHS} times, last by SIGKILL" in command.text
    assert study.makes().count(("Left", "day1")) == MAX_DEATHS
    assert job_rows() == [("Left", "error")] and set(states("day2").values()) == {"done"}


@pytest.mark.parametrize(("number", "order"), [(signal.SIGINT, "hold"), (signal.SIGTERM, "deaf")])
def test_ctrl_c_and_sigterm_free_the_job_and_end_promptly(study, number, order):
    study.add_days(1).order("First", order)
    command = study.start("populate", "Last")
    worker = study.holder("First")
    os.killpg(command.pid, number)
    assert command.wait(timeout_s=30) == 128 + number and "Traceback" not in command.text
    assert not psutil.pid_exists(worker) and job_rows() == [] and states()["First"] == "pending"


def test_a_watcher_outlives_a_restart_in_mid_job_and_picks_up_a_new_day(study):
    study.add_days(1).order("Left", "hold")
    watcher = study.start("populate", "Last", "--watch", "--interval", 0.3)
    study.holder("Left")
    study.restart_database(crash=True)
    study.order("Left")
    until(lambda: len(bj.schema.table("Last")) == 1)
    assert study.makes().count(("Left", "day1")) == 2
    until(lambda: not watcher.workers())
    connection = bj.schema.connection  # hang up on the idle watcher, as a timeout would
    others, hang_up = "SELECT id FROM information_schema.processlist WHERE user = 'lab'", "KILL %s"
    if connection.is_postgres:
        others = "SELECT pid FROM pg_stat_activity WHERE application_name = 'batjoint'"
        hang_up = "SELECT pg_terminate_backend(%s)"
    for line in until(lambda: set(connection.query(others).fetchall()) - {(connection.connection_id,)}):
        connection.query(hang_up, line)
    study.add_days(1)
    until(lambda: len(bj.schema.table("Last")) == 2)
    os.kill(watcher.pid, signal.SIGTERM)
    assert watcher.wait() == 0 and job_rows() == [] and bad_arrays() == []


def test_an_update_waits_for_the_running_job_and_leaves_no_result_of_the_old_inputs(study):
    study.add_days(1).order("Left", "hold")
    workers = study.start("populate", "Last")
    study.holder("Left")
    old_total = bj.schema.table("First").fetch1("total")
    track = study.data / "day1" / "track.csv"
    pd.read_csv(track).eval("z_m = z_m + 1").to_csv(track, index=False)
    update = study.start("ingest", study.data, "--update")
    until(lambda: bj.schema.connection.is_locked("ingest"))
    time.sleep(1)
    assert not update.has_ended()
    study.order("Left")
    assert (update.wait(), workers.wait()) == (0, 0), update.text + workers.text
    bj.populate("Last")
    assert bj.schema.table("First").fetch1("total") == pytest.approx(old_total + 1000 / 3)
    assert contents(STEPS) == undisturbed()


def test_a_killed_ingest_leaves_nothing_and_two_at_once_store_the_day_once(study, cli):
    day = write_day(study.data)

    def die_after_two_arrays():
        write, written = tables.write_array, []

        def counted(*arguments):
            written.append(write(*arguments))
            if len(written) == 2:
                os.kill(os.getpid(), signal.SIGKILL)
            return written[-1]

        tables.write_array = counted

    assert study.start("ingest", day, before=die_after_two_arrays).wait() == -signal.SIGKILL
    assert len(bj.Session) == len(bj.Subject) == 0
    twins = [study.start("ingest", day) for _ in range(2)]
    assert [twin.wait() for twin in twins] == [0, 0]
    assert sorted(twin.text.split("bat01/day1: ")[1].split()[0] for twin in twins) == ["new", "unchanged"]
    assert "Removed 2 arrays" in cli("gc", "--lab", study.folder).err
    assert len(bj.Unit) == 3 and bad_arrays() == []


def test_a_full_store_fails_the_work_whole_and_it_succeeds_once_there_is_room(study):
    def fill_the_disk():  # no file may pass 4 kB, so writes fail part-way as they do on a full disk
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    store = study.add_days(1).folder / "store"
    files = set(store.rglob("*.npy"))
    ingest = study.start("ingest", write_day(study.data, "day2"), before=fill_the_disk)
    assert ingest.wait() == 2 and "Free or mend the store" in ingest.text
    populate = study.start("populate", "Last", before=fill_the_disk)
    assert populate.wait() == 1 and "Free or mend the store" in populate.text
    assert len(bj.Session) == 1 and set(store.rglob("*.npy")) == files
    bj.ingest(study.data)
    assert bj.retry("Last") == {"success_count": 8, "error_list": []}
