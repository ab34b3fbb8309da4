"""A small study with steps that misbehave on order, and real processes to run it with."""

import contextlib
import gc
import os
import shutil
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path

import numpy as np
import psutil

import batjoint as bj
from batjoint.cli import main
from batjoint.database import inventory
from batjoint.database.embedded import EmbeddedServer
from batjoint.database.lab import Lab
from batjoint.database.store import StoredArray
from batjoint.schemas.jobs import computed_tables
from tests.support.days import write_day, write_experiment

STEPS = ["First", "Left", "Right", "Last"]


def until(condition, timeout_s=120):
    """Wait for a condition to give something true, and return that."""
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


class Command:
    """A batjoint command in a process group of its own. It is forked, which saves importing everything again."""

    def __init__(self, *arguments, before=lambda: None):
        self._output = tempfile.TemporaryFile("w+")  # noqa: SIM115
        self.code = None
        self.pid = os.fork()
        if self.pid:
            with contextlib.suppress(OSError):
                os.setpgid(self.pid, self.pid)
            return
        code = 99
        try:
            gc.freeze()  # or collecting garbage would copy all the parent's memory
            os.setpgid(0, 0)
            signal.signal(signal.SIGINT, signal.default_int_handler)
            sys.stdout = sys.stderr = open(self._output.fileno(), "a", buffering=1)  # noqa: SIM115
            before()
            main([str(argument) for argument in arguments])
        except SystemExit as end:
            code = end.code or 0
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(code)

    @property
    def text(self):
        return os.pread(self._output.fileno(), 1 << 20, 0).decode()

    def has_ended(self):
        if self.code is None and (ended := os.waitpid(self.pid, os.WNOHANG))[0]:
            self.code = os.waitstatus_to_exitcode(ended[1])
        return self.code is not None

    def wait(self, timeout_s=300):
        until(self.has_ended, timeout_s)
        return self.code

    def workers(self):
        return psutil.Process(self.pid).children()

    def kill(self):
        if not self.has_ended():
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.pid, signal.SIGKILL)
            self.wait()


class Study:
    """Days of the tiny experiment, in a connected lab that is given the plugin `fault_steps`."""

    def __init__(self, lab, data, mariadb=None):
        self.folder, self.data, self.mariadb, self.commands = lab.folder, data, mariadb, []
        self.orders = lab.folder / "orders"
        shutil.rmtree(self.orders, ignore_errors=True)
        self.orders.mkdir()
        shutil.copy(Path(__file__).with_name("fault_steps.py"), lab.folder)
        Lab(lab.folder, lab.settings.model_copy(update={"plugins": ("fault_steps.py",)})).save()
        write_experiment(data)

    def add_days(self, n_days, connect=True):
        first = len(bj.Session) + 1
        bj.ingest([write_day(self.data, f"day{n}", n) for n in range(first, first + n_days)])
        if connect:
            bj.connect(self.folder)
        return self

    def start(self, *arguments, **options):
        self.commands.append(Command(*arguments, "--lab", self.folder, **options))
        return self.commands[-1]

    def order(self, step, order=None):
        (self.orders / step).write_text(order) if order else (self.orders / step).unlink()

    def holder(self, step):
        """Wait until a worker is held in this step. Its process id."""
        mark = until(lambda: next(self.orders.glob(f"holding {step} *"), None))
        mark.unlink()
        return int(mark.name.split()[-1])

    def makes(self):
        """The step and session of every `make` that began."""
        log = self.orders / "log"
        return [tuple(line.split()[:2]) for line in log.read_text().splitlines()] if log.exists() else []

    def restart_database(self, crash=False):
        if self.mariadb:
            self.mariadb.stop(crash)
            self.mariadb.start()
            return
        server = EmbeddedServer(Lab.find(self.folder))
        if crash and (pid := server.pid):
            os.kill(pid, signal.SIGKILL)
            until(lambda: server.pid != pid)
        else:
            server.stop()
        server.start()

    def close(self):
        for command in self.commands:
            command.kill()


def states(session=None):
    """The state of each of the plugin's steps in one session."""
    jobs = bj.status("First", "Left", "Right", "Last", restriction={"session_id": session or "day1"})
    return dict(zip(jobs["table"], jobs["state"], strict=True))


def contents(labels=None):
    """Every row of these tables, or of all, with arrays read from the store and in a form that compares."""

    def comparable(value):
        is_array = isinstance(value, StoredArray | np.ndarray)
        return (str(value.dtype), value.shape, np.asarray(value).tobytes()) if is_array else value

    tables = map(bj.schema.table, labels) if labels else bj.schema.tables()
    return {t.label: [{k: comparable(v) for k, v in row.items()} for row in t.to_dicts()] for t in tables}


def job_rows():
    """The table and status of every row in a job table."""
    query = bj.schema.connection.query
    return [
        (table.label, status)
        for table in computed_tables()
        for (status,) in query(f"SELECT status FROM {table.jobs.full_table_name}").fetchall()
    ]


def bad_arrays():
    connection = bj.schema.connection
    arrays = inventory.referenced(connection)
    return [path for path in arrays if inventory.array_problem(connection.lab.store / path, arrays[path])]


def undisturbed():
    """What the plugin's tables hold after a run with no fault. They are left empty."""
    bj.schema.table("First")().delete(prompt=False)
    assert bj.populate("Last", display_progress=False)["error_list"] == []
    expected = contents(STEPS)
    bj.schema.table("First")().delete(prompt=False)
    return expected


def torment(study, n_rounds, rng, restart_every=4):
    """Kill a worker, or the whole command, at a random moment of each round; in some, restart the database first.

    Whenever the study is finished, it is compared with an undisturbed run and begun again. Returns how many
    rounds caught a job in mid-run, and how many finished studies were compared.
    """
    expected, n_caught, n_compared = undisturbed(), 0, 0

    def finish():
        assert study.start("populate", "Last", "--workers", 2).wait() == 0, study.commands[-1].text
        assert contents(STEPS) == expected and job_rows() == [] and bad_arrays() == []

    for step in STEPS:
        study.order(step, "dawdle")
    for number in range(1, n_rounds + 1):
        n_makes = len(study.makes()) + rng.integers(6)  # counted in jobs, so that a slow machine gets as far
        command = study.start("populate", "Last", "--workers", 2)
        until(lambda: len(study.makes()) > n_makes or command.has_ended())  # noqa: B023
        time.sleep(rng.uniform(0, 0.15))
        if number % restart_every == 0:
            study.restart_database(crash=number % (2 * restart_every) == 0)
            time.sleep(rng.uniform(0, 0.5))
        if not command.has_ended() and rng.random() < 0.5:
            with contextlib.suppress(psutil.Error, IndexError):
                command.workers()[0].kill()
            time.sleep(rng.uniform(0, 0.3))
        command.kill()
        assert command.code in (0, -signal.SIGKILL), command.text
        n_caught += any(status == "reserved" for _, status in job_rows())
        assert bad_arrays() == []
        if len(bj.schema.table("Last")) >= len(bj.Session) - 2 or number == n_rounds:
            finish()
            n_compared += 1
            bj.schema.table("First")().delete(prompt=False)
    return n_caught, n_compared
