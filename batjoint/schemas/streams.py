"""The raw files of a session. They stay where they are and are never written to."""

from pathlib import Path
from typing import Any

from batjoint.database.inventory import checksum
from batjoint.database.registry import schema
from batjoint.database.tables import Manual, Part
from batjoint.errors import InputError
from batjoint.formats.base import READING_VERSION, listing


def stamp(path: Path) -> str:
    """Size and times of a file. While they stand, so does its checksum: no edit can keep the change time."""
    status = path.stat()
    return f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"


@schema
class Stream(Manual):
    """One recorded stream of a session."""

    definition = """
    -> Session
    stream_id : varchar(64)    # the stream's name
    ---
    kind : enum('tracking', 'units', 'lfp', 'wideband', 'accelerometer', 'audio', 'calls', 'events')  # what it holds
    options : json             # its entry in the spec, without the paths
    paths : json               # the data root and path of each file or folder that the entry names, by spec key
    fingerprint : varchar(32)  # of its options and the content of its files
    start_s = null : float64   # first moment, on the session clock
    stop_s = null : float64    # last moment
    warnings : json            # what ingest noticed in it, as a list of sentences
    reading_version = 1 : int32  # of the code that last read its files and found what is stored
    reading_note = null : json  # how a later release reads its files differently, until that is taken
    """

    class File(Part):
        """A file that the stream was read from."""

        definition = """
        -> master
        file_id : int32           # counts the stream's files
        ---
        data_root : varchar(64)   # the root in batjoint.toml that the path starts from
        path : varchar(2000)      # POSIX path from there
        size_bytes : int64        # size
        sha256 : varchar(64)      # checksum
        stamp : varchar(64)       # size and file times when the checksum was last confirmed
        """

    def raw_paths(self) -> dict[str, list[Path]]:
        """Where this stream's files are now, by spec key, after making sure that they are what was ingested."""
        for row in (Stream.File & self.proj()).to_dicts():
            if problem := file_problem(row):
                raise InputError(problem)
        locate = self.connection.lab.locate
        return {key: [locate(*place) for place in places] for key, places in self.fetch1("paths").items()}


def unconfirmed_note() -> str | None:
    """What to tell of the streams that an earlier release read, and this one has not found the same."""
    waiting = (Stream & f"reading_version < {READING_VERSION}").keys()
    days = sorted({f"{key['subject_id']}/{key['session_id']}" for key in waiting})
    if not days:
        return None
    return (
        f"{len(waiting)} streams of {listing(days, 5)} were read by an earlier release, which misread some files. "
        "`batjoint ingest` on their specs reads them again and says whether anything differs; it deletes nothing."
    )


def file_problem(row: dict[str, Any], thorough: bool = False) -> str | None:
    """What is wrong with a row of `Stream.File`. Unless `thorough`, an untouched file is not read."""
    path = schema.connection.lab.locate(row["data_root"], row["path"])
    if not path.is_file():
        return f"{path} is gone. If the data moved, ingest the day from its new place, or mend [data_roots]."
    if (thorough or stamp(path) != row["stamp"]) and checksum(path) != row["sha256"]:
        return f"{path} has changed since it was ingested. Put it back, or run `batjoint ingest --update`."
    return None
