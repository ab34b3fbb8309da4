"""A stored stream's files beside those that its entry gives today."""

from pathlib import PurePosixPath
from typing import Any

from batjoint.ingest.sources import Source
from batjoint.schemas.step import Key
from batjoint.schemas.streams import Stream

DELETED = "its rows were deleted"
_LABEL_SUFFIXES = (".tsv", ".csv")


def rows_of_files(key: Key, source: Source) -> list[dict[str, Any]]:
    return [key | {"file_id": index} | row for index, row in enumerate(source.files.values(), start=1)]


def relocate(key: Key, source: Source) -> None:
    Stream().overwrite(key | {"paths": source.references})
    (Stream.File & key).become(rows_of_files(key, source))


def what_changed(key: Key, old: dict[str, Any], source: Source) -> str:
    before = set((Stream.File & key).to_arrays("sha256"))
    if altered := [path.name for path, row in source.files.items() if row["sha256"] not in before]:
        return f"{', '.join(altered[:5])} changed"
    if options := [
        k for k in {*old["options"], *source.options} if old["options"].get(k) != source.options.get(k)
    ]:
        return f"{', '.join(sorted(options))} changed"
    if old["fingerprint"] == source.fingerprint:
        return DELETED
    if source.pieces[:1] == (source.id,):
        return "another piece of its recording changed"
    if source.rests_on and len(before) == len(source.files):
        return f'"{source.rests_on[0]}", against which it is aligned, changed'
    if len(before) == len(source.files) and (source.lead_s or source.timebase and source.timebase.start):
        return "the stream of its run from which times count changed"
    return "its list of files changed"


def lost_recording(key: Key, old: dict[str, Any], source: Source) -> list[str]:
    """The files that gave a stored sorting its clock, if no recording is found for it any more."""
    names = [
        [PurePosixPath(path).name for _, path in paths["path"]] for paths in (old["paths"], source.references)
    ]
    if not source.lacks_recording or names[0] != names[1]:
        return []
    own = {*_LABEL_SUFFIXES, *(path.suffix for path in source.files)}
    stored = map(PurePosixPath, (Stream.File & key).to_arrays("path"))
    return [path.name for path in stored if path.suffix not in own or path.name == "timestamps.npy"]
