"""Holding raw files and stored arrays against their checksums."""

from collections.abc import Iterator

from batjoint.database import inventory
from batjoint.database.registry import schema
from batjoint.errors import LabError
from batjoint.schemas.streams import Stream, file_problem


def check_files(thorough: bool = True) -> Iterator[str | None]:
    """For each raw file, what is wrong with it or None. Unless `thorough`, untouched files are not read."""
    distinct = {(row["data_root"], row["path"], row["sha256"]): row for row in Stream.File().to_dicts()}
    for row in distinct.values():
        try:
            problem = file_problem(row, thorough)
        except (OSError, LabError) as error:
            problem = str(error)
        yield problem and f"{row['subject_id']}/{row['session_id']}: {problem}"


def check_arrays(thorough: bool = True) -> Iterator[str | None]:
    """The same for each stored array. Unless `thorough`, only whether it is there."""
    connection = schema.connection
    store = connection.lab.store
    with connection.lock("upkeep"):  # or gc might take an array whose row has been deleted since
        for path, sha256 in inventory.referenced(connection).items():
            problem = inventory.array_problem(store / path, sha256, thorough)
            yield problem and f"{store / path} is {problem}. Copy it back from a backup's store."
