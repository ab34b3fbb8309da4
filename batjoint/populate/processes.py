"""Workers as processes of their own, so that one's death costs only its job."""

import contextlib
import ctypes
import multiprocessing
import os
import signal
import sys
import time
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any

import psutil

from batjoint.database.drivers import Interrupted
from batjoint.database.registry import schema
from batjoint.errors import BatjointError, LabError
from batjoint.populate import resources
from batjoint.populate.job_graph import Job, Survey
from batjoint.populate.reservation import Outcome, Reservation
from batjoint.populate.worker import Report, Worker

_GRACE_S = 2.0
_PR_SET_PDEATHSIG = 1
_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM}


class Terminated(KeyboardInterrupt):
    """SIGTERM, which is handled as Ctrl-C is."""


def raise_terminated(*_: Any) -> None:
    """The handler for SIGTERM. A second signal must not cut the release of the job short."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise Terminated


def _work(survey: Survey, pipe: Connection, parent: int, measure: bool, max_wait_s: float) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C too, and tells us
    signal.signal(signal.SIGTERM, raise_terminated)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    try:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
        if os.getppid() == parent:
            resources.use_one_thread()
            Worker(survey, pipe.send, measure).run(max_wait_s)
    except (Terminated, BrokenPipeError):
        with contextlib.suppress(OSError):
            pipe.send(None)
        sys.exit(128 + signal.SIGTERM)
    except BatjointError as error:
        pipe.send(None)
        pipe.send((Interrupted if isinstance(error, Interrupted) else LabError)(str(error)))
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        schema.connection.hang_up()


@dataclass
class _Member:
    process: Any
    pipe: Connection
    job: Job | None = None


class Crew:
    """The worker processes of one `populate`.

    They are forked, so they start at once and have the steps that a notebook declared. They share nothing
    afterwards but the database.
    """

    def __init__(self, report: Report, measure: bool, max_wait_s: float) -> None:
        self.report, self._options = report, (measure, max_wait_s)
        self.members: list[_Member] = []

    def start(self, survey: Survey) -> None:
        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe(duplex=False)
        process = context.Process(target=_work, args=(survey, theirs, os.getpid(), *self._options))
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)  # until both sides can handle them
        try:
            process.start()
            self.members.append(_Member(process, ours))
        finally:
            theirs.close()
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def listen(self, timeout_s: float) -> list[tuple[Job | None, int, str]]:
        """Pass on what the workers report. Returns each one that died: its job, its process id and how."""
        wait([end for m in self.members for end in (m.pipe, m.process.sentinel)], timeout_s)
        deaths = []
        for member in list(self.members):
            code = member.process.exitcode
            if not self._read(member) and code is None:
                member.process.join(0.05)  # it has hung up, so it is on its way out
            if code is not None:
                self.members.remove(member)
                member.pipe.close()
                if code or member.job:
                    how = f"by {signal.Signals(-code).name}" if code < 0 else f"with exit code {code}"
                    deaths.append((member.job, member.process.pid, how))
        return deaths

    def _read(self, member: _Member) -> bool:
        """Take in all that it has sent. False once it has hung up."""
        while member.pipe.poll():
            try:
                message = member.pipe.recv()
            except (EOFError, OSError):
                return False
            if isinstance(message, BatjointError):
                raise message
            member.job = None if isinstance(message, Outcome) else message
            self.report(message)
        return True

    def stop(self) -> None:
        """End all workers and free their jobs. One that is deep in compiled code hears no signal, and is killed."""
        helpers = []
        for member in self.members:
            with contextlib.suppress(psutil.Error):
                helpers += psutil.Process(member.process.pid).children(recursive=True)
            member.process.terminate()
        deadline = time.monotonic() + _GRACE_S
        for member in self.members:
            member.process.join(max(deadline - time.monotonic(), 0))
            member.process.kill()
            member.process.join()
        for helper in helpers:
            with contextlib.suppress(psutil.Error):
                if not helper.name().startswith("postgres"):
                    helper.kill()
        for member in self.members:
            with contextlib.suppress(BatjointError):
                self._read(member)
            if member.job and member.process.exitcode < 0:
                Reservation(member.job).give_back()
            member.pipe.close()
        self.members = []
