"""Keeping the warnings that are logged while a file is read."""

import contextlib
import logging
from collections.abc import Iterator


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """A list that receives each warning. They are shown as usual too."""
    found: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            found.append(record.getMessage())
        return True

    logger = logging.getLogger("batjoint")
    logger.addFilter(keep)
    try:
        yield found
    finally:
        logger.removeFilter(keep)
