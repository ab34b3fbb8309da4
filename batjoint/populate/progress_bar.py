"""Showing progress on standard error."""

import logging
import math
import sys
import time

from batjoint.populate.job_graph import Job
from batjoint.populate.reservation import Outcome

log = logging.getLogger("batjoint")
_LOG_EVERY_S, _DRAW_EVERY_S = 5.0, 0.1


class Meter:
    """One line that is redrawn on a terminal or in a notebook, and a line every few seconds in a log."""

    def __init__(self, is_shown: bool) -> None:
        self.is_shown, self.n_ended, self.n_jobs = is_shown, 0, 0
        self._is_live = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._began, self._shown_at, self._width = time.monotonic(), -math.inf, 0

    def expect(self, n_open: int) -> None:
        self.n_jobs = self.n_ended + n_open

    def hear(self, event: Job | Outcome | None) -> None:
        if isinstance(event, Outcome):
            self.n_ended += 1
            if event.error:
                self.clear()
                log.error("%s failed: %s", event, event.error)
        now = time.monotonic()
        is_due = now - self._shown_at >= (_DRAW_EVERY_S if self._is_live else _LOG_EVERY_S)
        if self.is_shown and is_due and isinstance(event, Job if self._is_live else Outcome):
            self._shown_at = now
            line = f"{self.n_ended}/{max(self.n_jobs, self.n_ended)} jobs, {now - self._began:.0f} s: {event}"
            if self._is_live:
                line, self._width = "\r" + line[:79].ljust(self._width), min(len(line), 79)
            print(line, end="" if self._is_live else "\n", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._width:
            print("\r" + " " * self._width, end="\r", file=sys.stderr, flush=True)
        self._width = 0
