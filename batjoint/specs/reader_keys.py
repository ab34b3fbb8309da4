"""The keys of a stream entry that say how to read its files."""

import codecs
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, field_validator

from batjoint.specs.base import Model, Paths, Rate

Axis = Literal["x", "y", "z", "-x", "-y", "-z"]
NO_RECORDING = "none"


class ReadOptions(Model):
    """What a reader may need beyond the files themselves."""

    FILE_KEYS: ClassVar[tuple[str, ...]] = ("timestamps", "clusters", "calibration", "probe")

    format: str | None = None
    """The reader's name. Needed only where the file does not tell."""
    rate_hz: Rate | None = None
    """A sampling rate that the file lacks."""
    columns: dict[str, str | int] | None = None
    """Our column name to the file's: a header, a variable name, or a position counted from 0."""
    variable: Annotated[
        str | None,
        BeforeValidator(lambda names: ", ".join(map(str, names)) if isinstance(names, list) else names),
        WithJsonSchema({"type": ["string", "array", "null"], "items": {"type": "string"}}),
    ] = None
    """What to read of a file that holds several things: a MATLAB variable, a sheet, one or more NWB series."""
    unit: str | None = None
    """The unit of the file's values, such as mm, cm or mV."""
    gain: float | None = Field(default=None, ge=-1e12, le=1e12)
    """Multiplies the stored numbers to give `unit`: microvolts per count, or metres per pixel."""
    time_unit: Literal["min", "s", "ms", "us", "ns"] | None = None
    """The unit of a table's times, where it is not seconds and the header does not say."""
    clock_hz: Rate | None = None
    """Ticks per second, where times are counted in clock ticks, samples or frames."""
    step_back: Literal["refuse", "drop", "sort"] = "refuse"
    """Where a clock runs backwards: stop, drop the rows until it has caught up, or sort a table's rows."""
    join: Literal["channels", "time"] | None = None
    """Whether files without a clock are channels of one recording, or follow each other in name order."""
    encoding: str | None = None
    """The code page of a text file that is not Unicode, such as cp1250."""
    decimal: Literal[".", ","] | None = None
    """The decimal sign of a table, where its numbers leave it open."""

    markers: dict[str, str | int] | list[str | int] | None = None
    """The markers or tags on the animal, by name or position from 0; or front, left and right to theirs."""
    axes: list[Axis] | None = Field(default=None, min_length=1, max_length=3)
    """The file's axes that become x, y and z. [x, -z, y] turns a y-up room into a z-up one."""
    missing: float | None = None
    """The value that the tracker writes on every axis when it has lost a marker, such as 0 or -1."""
    min_confidence: float | None = Field(default=None, ge=0, le=10_000)
    """Points that the tracker is less sure of count as lost. By default 0.6 for DeepLabCut, 0.2 for SLEAP."""
    check_scale: bool = True
    """Refuse speeds and times that suggest a wrong unit, and leave out strays. False says they are really so."""
    calibration: str | None = None
    """For pixel tracks: a file of 11 DLT coefficients per camera, or of known points and their pixels."""

    channels: list[str | int] | None = Field(default=None, min_length=1)
    """The channels of a signal or the labels of events to keep, by name or by position from 0."""
    dtype: str | None = None
    """The sample type of a flat binary file, such as int16, or >i2 for big-endian."""
    n_channels: int | None = Field(default=None, ge=1, le=1_000_000)
    """The number of interleaved channels in a flat binary or logger file."""
    header_bytes: int = Field(default=0, ge=0, le=10**12)
    """Bytes to skip at the start of a flat binary file."""
    zero_count: float | None = Field(default=None, ge=-1e12, le=1e12)
    """The stored number that means zero in a flat binary, logger or Intan file."""
    channel_order: Literal["interleaved", "rising"] | None = None
    """In a SpikeGadgets .rec with unsaved channels: whether the chips take turns, or hwChan rises."""
    probe: str | None = None
    """Contact positions: a probeinterface .json, or a table with x_um and y_um for each channel."""
    timestamps: str | None = None
    """A file with the time of every sample. A sorter's spike times are row numbers into it."""
    recording: Paths | None = None
    """What a sorter was run on, where its folder does not tell: the files in order, stream ids, or none."""

    labels: list[str] | None = Field(default=None, min_length=1)
    """The units to keep, by label: good, mua, noise, unsorted, or all. The default depends on the format."""
    clusters: str | None = None
    """The .clu file of a Neuralynx .ntt file, where it does not lie beside it under the same name."""

    @field_validator("channels", "labels", "markers", mode="before")
    @classmethod
    def _one_or_several(cls, value: object) -> object:
        return [value] if isinstance(value, str | int) else value

    @field_validator("axes")
    @classmethod
    def _each_axis_once(cls, axes: list[str] | None) -> list[str] | None:
        if axes and len({axis[-1] for axis in axes}) < len(axes):
            raise ValueError("name each axis once, as in [x, -z, y]")
        return axes

    @field_validator("gain")
    @classmethod
    def _not_zero(cls, gain: float | None) -> float | None:
        if gain == 0:
            raise ValueError("a gain of 0 would erase the data")
        return gain

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f'"{name}" is not a text encoding. Examples: cp1252, cp1255, gbk') from None
        return name and codecs.lookup(name).name

    def resolved(self, folder: Path) -> Self:
        """The same options with the files that they name, relative to `folder`, made absolute."""
        named = {key: getattr(self, key) for key in self.FILE_KEYS}
        return self.model_copy(update={key: str(folder / name) for key, name in named.items() if name})
