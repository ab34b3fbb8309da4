"""What the folders that SpikeInterface saves have in common: their marks, properties and provenance.

Its `load` is never called, since that unpickles files and imports the classes that a folder names.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from batjoint.errors import InputError
from batjoint.formats.base import position_of, warn
from batjoint.formats.readers.npy_file import load_npy, npy_header
from batjoint.specs.reader_keys import ReadOptions
from batjoint.specs.streams import StreamSpec
from batjoint.timeseries import Array

_ZARR_MARKS = ("zarr.json", ".zgroup")
_OWN_MARKS = ("si_folder.json", "spikeinterface_info.json", "spikeinterface_log.json", *_ZARR_MARKS)
_ZARR_NOTES = ("zarr.json", ".zmetadata", "*/.zarray", "*/*/.zarray", "*/zarr.json", "*/*/zarr.json")
_PROVENANCE = ("spikeinterface_recording.json", "recording.json")
_LEVELS_UP = 3  # a sorter's sorter_output/sorting lies this deep


def is_written_whole(folder: Path) -> bool:
    """Whether a program made this folder and all in it, so that nothing in it is a recording of its own."""
    return any((folder / mark).is_file() for mark in _OWN_MARKS)


def is_zarr_with(folder: Path, member: str) -> bool:
    return any((folder / mark).is_file() for mark in _ZARR_MARKS) and (folder / member).is_dir()


def checked_zarr(folder: Path) -> Path:
    """SpikeInterface would unpickle an array that was stored with that codec."""
    for notes in (own for pattern in _ZARR_NOTES for own in folder.glob(pattern)):
        content = json.dumps(json.loads(notes.read_bytes()))
        if re.search(r'"(id|name)": "(numcodecs\.)?pickle"', content):
            raise InputError(
                f"{notes.parent} holds a Python pickle, which is unsafe to load. Save the folder again with a "
                "current SpikeInterface."
            )
    return folder


def saved_files(folder: Path, *patterns: str) -> list[Path]:
    """Those with these patterns, and the properties; or all of a Zarr store."""
    if is_zarr_with(folder, ""):
        return sorted(own for own in folder.rglob("*") if own.is_file())
    return sorted(own for pattern in (*patterns, "properties/*.npy") for own in folder.glob(pattern))


def saved_property(folder: Path, extractor: Any, *names: str) -> Array | None:
    """The first of these that the folder, or else its extractor, has."""
    for name in names:
        if (file := folder / "properties" / f"{name}.npy").is_file():
            try:
                npy_header(file)
            except InputError as error:
                warn(folder, f"a property was not used: {error}")
            else:
                return load_npy(file)
        elif (values := extractor.get_property(name)) is not None:
            return values
    return None


def chosen_segment(path: Path, count: int, options: ReadOptions) -> int:
    if count > 1 and not options.variable:
        raise InputError(
            f"{path} has {count} segments that each count from zero. Name one, as in variable: segment0."
        )
    return position_of(options.variable or 0, [f"segment{i}" for i in range(count)], "segment", path)


def _provenance(folder: Path) -> Any:
    """SpikeInterface's note of the recording that was sorted into this folder."""
    for place in [folder, *folder.parents][:_LEVELS_UP]:
        for file in (place / name for name in _PROVENANCE):
            if file.is_file() and is_written_whole(place):
                return json.loads(file.read_bytes())
        if is_zarr_with(place, "recording") and (place / "recording/zarr.json").is_file():
            import zarr

            stored: Any = zarr.open_array(place / "recording", mode="r")
            return json.loads(stored[:].tobytes()) if stored.attrs.get("encoding") == "json" else None
    return None


def _changes_of_rows(note: Any) -> Iterator[str]:
    if isinstance(note, dict) and isinstance(keys := note.get("kwargs"), dict):
        name = str(note.get("class", "")).rpartition(".")[2]
        if name.startswith("FrameSlice") and keys.get("start_frame"):
            yield f"cut to start at sample {keys['start_frame']}"
        elif name.startswith("SelectSegment") and keys.get("segment_indices") not in (0, [0]):
            yield f"narrowed to its segment {keys.get('segment_indices')}"
        elif name.startswith("Concatenate"):
            yield "joined end to end"
        note = list(keys.values())
    for inner in note if isinstance(note, list) else ():
        yield from _changes_of_rows(inner)


def warn_of_changed_rows(folder: Path, options: ReadOptions) -> None:
    """A sorter counts the rows that SpikeInterface gave it, which need not be those of any file."""
    if not options.timestamps and (changes := list(dict.fromkeys(_changes_of_rows(_provenance(folder))))):
        is_placed = isinstance(options, StreamSpec) and options.sync is not None
        warn(
            folder,
            f"SpikeInterface notes that the recording was {' and '.join(changes)} before sorting. That was not "
            f"applied{', beyond what sync: says' * is_placed}; give timestamps: with the time of each sorted row",
        )
