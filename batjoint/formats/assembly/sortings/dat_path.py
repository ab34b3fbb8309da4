"""Finding the files that a sorter noted as its input, perhaps on another computer."""

import os
import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from batjoint.formats.assembly.sortings.day_streams import Day
from batjoint.formats.assembly.sortings.recording import Recording, flat_streams, parts_of, recorder_of
from batjoint.formats.base import SorterInput
from batjoint.formats.readers.open_ephys_stream import STREAM_FILES, index_above

_LEVELS_UP = 6  # an Open Ephys stream lies this deep in its session's folder


def _spellings(name: str) -> list[tuple[str, ...]]:
    """The parts of a path from any computer. Samples that are gone live on in the files of their clock."""
    parts = tuple(p for p in PurePosixPath(name.replace("\\", "/")).parts if p.strip("/") not in ("", ".."))
    if not parts:
        return []
    stem = re.sub(r"\.ap\.c?bin$", "", parts[-1])
    names: Sequence[str] = STREAM_FILES if stem == STREAM_FILES[0] else (stem,)
    if stem != parts[-1]:
        names = (f"{stem}.ap.meta", f"{stem}.lf.meta")
    return [(*parts[:-1], name) for name in names]


def _locate(name: str, folder: Path, day: Day, may_search: bool) -> Path | None:
    """The file that a sorter called `name`, though the data may have moved since."""
    known = {file for stream in day.streams if stream.is_neural for file in stream.files}
    known |= {file.with_name(file.name.replace(".lf.meta", ".ap.meta")) for file in known}
    above = [folder, *folder.parents][: _LEVELS_UP + 1] if may_search else []
    for parts in _spellings(name):
        beside = Path(os.path.normpath(folder / name.replace("\\", "/"))).with_name(parts[-1])
        if may_search and not re.match(r"[/\\]|\w:", name) and beside.is_file():
            return beside
        for length in range(len(parts), 0, -1):
            tail = parts[-length:]
            near = [place.joinpath(*tail) for place in (above if length > 1 else above[:3])]
            listed = sorted(file for file in known if file.parts[-length:] == tail and file.is_file())
            if length == 1:  # every Open Ephys stream has files of these names, so they alone say nothing
                listed = [file for file in listed if not index_above(file.parent)]
            if found := [file for file in near if os.path.isfile(file)][:1] or listed:
                is_another = "recording" in "".join(parts[-4:-3]) and found[0].parts[-4:] != parts[-4:]
                return found[0] if len(found) == 1 and not is_another else None
        if may_search and os.path.isfile(beside):
            return beside
    return None


def located(sorting: SorterInput, day: Day, may_search: bool = True) -> list[Path]:
    """The files that the sorter names, if all of them are found."""
    folder = Path(os.path.abspath(sorting.folder))
    paths = [path for name in sorting.files if (path := _locate(name, folder, day, may_search))]
    return paths if len(paths) == len(sorting.files) else []


def named_by_sorter(sorting: SorterInput, day: Day, may_search: bool = True) -> Recording | None:
    if not (paths := located(sorting, day, may_search)):
        return None
    is_flat = any(s.timebase is None and paths[0] in s.paths for s in day.streams)
    if not is_flat and all(recorder_of(path) for path in paths):
        return Recording(parts_of(paths, day), "dat_path")
    parts = flat_streams(paths, day, sorting)
    return Recording(parts, "dat_path") if parts else None
