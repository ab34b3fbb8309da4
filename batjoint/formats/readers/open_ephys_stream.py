"""One stream of one recording in Open Ephys's binary format, as its structure.oebin describes it."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import count_records, warn
from batjoint.formats.gaps import sparse_stamps
from batjoint.formats.readers.npy_file import npy_header
from batjoint.formats.recorder_clock import Timebase
from batjoint.timeseries import BinaryFile, Floats, Ints

INDEX = "structure.oebin"
STREAM_FILES = ("continuous.dat", "sample_numbers.npy", "timestamps.npy")
_MAX_UNNUMBERED_S = 2.0  # the buffers that are lost when the program stops before it closes its files
_MAX_DRIFT_S = 0.002


def described(index: Path) -> dict[str, Any]:
    return dict(json.loads(index.read_bytes()))


def index_above(folder: Path) -> Path | None:
    """The structure.oebin of the recording, if this is the folder of one of its continuous streams."""
    above = folder.absolute().parent
    return index if above.name == "continuous" and (index := above.parent / INDEX).is_file() else None


def column(path: Path) -> BinaryFile:
    """A .npy vector to the end of its file. The length in its header is written only when recording stops."""
    _, _, dtype, offset = npy_header(path)
    return BinaryFile(path, dtype, ((path.stat().st_size - offset) // dtype.itemsize, 1), offset)


def sample_numbers(folder: Path) -> Path:
    """Before version 0.6 they were in timestamps.npy."""
    return folder / ("sample_numbers.npy" if (folder / "sample_numbers.npy").is_file() else "timestamps.npy")


@dataclass(frozen=True)
class EventSource:
    folder: Path
    rate_hz: float
    prefix: str  # of its lines' names; empty for the stream's own

    def file(self, *names: str) -> Path | None:
        return next((self.folder / name for name in names if (self.folder / name).is_file()), None)

    @property
    def states(self) -> Path | None:
        return self.file("states.npy", "channel_states.npy")

    @property
    def text(self) -> Path | None:
        return self.file("text.npy")

    def time_s(self) -> Floats:
        return column(sample_numbers(self.folder))[:][:, 0] / self.rate_hz


@dataclass(frozen=True)
class RecordedStream:
    index: Path
    info: dict[str, Any]

    @property
    def name(self) -> str:
        return str(self.info["folder_name"].strip("/"))

    @property
    def rate_hz(self) -> float:
        return float(self.info["sample_rate"])

    @property
    def folder(self) -> Path:
        return self.index.parent / "continuous" / self.name

    @property
    def data(self) -> Path:
        return self.folder / "continuous.dat"

    @property
    def settings(self) -> Path:
        experiment = self.index.parent.parent
        number = experiment.name.removeprefix("experiment")
        return experiment.parent / ("settings.xml" if number == "1" else f"settings_{number}.xml")

    @property
    def start_s(self) -> float:
        first = column(sample_numbers(self.folder))[:1]
        if not len(first):
            raise InputError(f"{self.index.parent} holds no samples of {self.name}. Leave it out of path:.")
        return float(first.item()) / self.rate_hz

    @property
    def timebase(self) -> Timebase:
        recording = self.index.parent.resolve()
        experiment = recording.parent
        session = (
            experiment.parent.parent
            if experiment.parent.name.startswith("Record Node")
            else experiment.parent
        )
        is_in_place = experiment.name.startswith("experiment")
        # The two bands of a probe share its clock. Before version 0.6 they were streams 0 and 1, 2 and 3, ...
        device = re.sub(r"-(AP|LFP)$", "", self.name)
        if old := re.fullmatch(r"(Neuropix.*\.)(\d+)", device):
            device = f"{old[1]}{int(old[2]) // 2 * 2}"
        run = session / experiment.name if is_in_place else recording
        return Timebase(f"Open Ephys {device}", False, str(run), recording.name, self.start_s)

    def n_samples(self) -> int:
        return count_records(self.data, 0, 2 * len(self.info["channels"]))

    def stamps(self, n_samples: int | None) -> tuple[Ints, Floats, int]:
        """Some rows, their times, and the number of rows. A few missing numbers at the end are counted on."""
        file = sample_numbers(self.folder)
        numbers = column(file)
        n_numbers = numbers.shape[0]
        n_samples = n_numbers if n_samples is None else n_samples
        if not n_numbers or abs(n_samples - n_numbers) > min(
            _MAX_UNNUMBERED_S * self.rate_hz, n_numbers / 20
        ):
            raise InputError(
                f"{self.data} has {n_samples} samples, but {file} has {n_numbers} times. One of them is truncated "
                "or from another recording. Copy them again."
            )
        if n_samples != n_numbers:
            effect = (
                "the last samples were taken to follow without a gap"
                if n_samples > n_numbers
                else "the rest was ignored"
            )
            warn(
                file,
                f"it has {n_numbers} sample numbers for {n_samples} samples, as when recording is cut off; {effect}",
            )
            numbers = BinaryFile(file, numbers.dtype, (min(n_numbers, n_samples), 1), numbers.offset)
        rows, ticks = sparse_stamps(numbers)
        return rows, ticks / self.rate_hz, n_samples

    def warn_of_drift(self) -> None:
        """From version 0.6, timestamps.npy holds seconds on the clock of the recording's main stream."""
        numbers, synchronised = sample_numbers(self.folder), self.folder / "timestamps.npy"
        if numbers == synchronised or not synchronised.is_file():
            return
        own, main = column(numbers), column(synchronised)
        last = min(own.shape[0], main.shape[0]) - 1
        own_s, main_s = (np.r_[one[:1][:, 0], one[last : last + 1][:, 0]] for one in (own, main))
        if last > 0 and main_s.min() >= 0 < np.ptp(main_s):
            drift_s = float(np.ptp(main_s) - np.ptp(own_s) / self.rate_hz)
            if abs(drift_s) > _MAX_DRIFT_S:
                warn(
                    synchronised,
                    f"by these times, which were not used, the main stream's clock gains {drift_s:.4g} s on that of "
                    f"{self.name}; to use both streams, align one to the other by their TTL line with sync:",
                )

    def event_sources(self) -> list[EventSource]:
        """Every processor's events that count this stream's samples, and the messages."""
        index, sources = described(self.index), []
        names = [info["folder_name"].strip("/") for info in index["continuous"]]
        is_first = self.name == names[0]
        for info in index.get("events", []):
            place = Path(info["folder_name"])
            processor, rate_hz = place.parts[0], float(info.get("sample_rate") or self.rate_hz)
            if "stream_name" in info and "stream_name" in self.info:
                is_on_clock = info["stream_name"] == self.info["stream_name"]
            else:
                is_on_clock = is_first
            if processor == self.name or (is_on_clock and processor not in names):
                prefix = "" if processor == self.name else processor.split(".")[0] + "_"
                sources.append(EventSource(self.index.parent / "events" / place, rate_hz, prefix))
        return sources


def unclaimed_events(index: Path) -> list[str]:
    """The folders with TTL events that count the samples of a stream which was not recorded."""
    content = described(index)
    streams = [RecordedStream(index, info) for info in content["continuous"]]
    claimed = {source.folder for stream in streams for source in stream.event_sources()}
    sources = (
        EventSource(index.parent / "events" / info["folder_name"], 1.0, "")
        for info in content.get("events", [])
    )
    return [
        source.folder.relative_to(index.parent).as_posix()
        for source in sources
        if source.folder not in claimed and source.states and column(source.states).shape[0]
    ]
