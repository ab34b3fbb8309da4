"""The `batjoint` command. Each module adds thin commands, which import what they need only when they run."""

import io
import logging
import os
import sys

from batjoint.cli.app import app
from batjoint.errors import BatjointError
from batjoint.modules import import_all

import_all(__name__)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        print(prefix + self.format(record), file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run one command. Exit codes: 0 done, 1 some job failed, 2 bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal that lacks a letter must not stop us
    # DataJoint logs to standard output, which our commands keep for data. It reads these when it is imported.
    os.environ.setdefault("DJ_LOG_STREAM", "stderr")
    os.environ.setdefault("DJ_LOG_LEVEL", "WARNING")
    logger = logging.getLogger("batjoint")
    logger.handlers = [_Messages()]
    logger.setLevel(logging.DEBUG if os.environ.get("BATJOINT_DEBUG") else logging.INFO)
    try:
        app(arguments, prog_name="batjoint")
    except BatjointError as error:
        logger.error("%s", error)
        sys.exit(2)
