"""C3D motion capture, from Cortex, Vicon and others, in all three number formats.

The libraries are not used: the frame count has 16 bits, sessions overflow it, and ezc3d then reads
65,535 frames without a word.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.channels import one_channel
from batjoint.formats.base import Channel, Contents, Reader, head_of, listing, needed_rate, truncated, warn
from batjoint.formats.quantities import value_scale
from batjoint.formats.samples import Lazy
from batjoint.formats.tracker_frames import warn_of_subjects
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Array, BinaryFile, Events, Markers, Signal

_INTEL, _DEC, _MIPS = 84, 85, 86
_BLOCK = 512
_MODEL_OUTPUTS = ("ANGLES", "FORCES", "MOMENTS", "POWERS", "SCALARS", "REACTIONS", "MODELED_MARKERS")


class _C3d:
    def __init__(self, path: Path) -> None:
        head = head_of(path, 2 * 256 * _BLOCK)
        start = (head[0] - 1) * _BLOCK
        if len(head) < start + _BLOCK:
            raise truncated(path, "it ends before its parameters")
        self.path, self.processor = path, head[start + 3]
        if head[1] != 0x50 or start < _BLOCK or self.processor not in (_INTEL, _DEC, _MIPS):
            raise InputError(f"{path} does not have a C3D header. It is damaged or in another format.")
        self.order = ">" if self.processor == _MIPS else "<"
        words = np.frombuffer(head, f"{self.order}u2", 12).tolist()
        self.n_points, self.n_analog_words, self.first_frame, last_frame = words[1:5]
        self.scale, self.rate_hz = (
            float(self.floats(np.frombuffer(head, "u1", 4, at))[0]) for at in (12, 20)
        )
        self.offset, self.analog_per_frame = (words[8] - 1) * _BLOCK, words[9]
        self.parameters = self._parameters(head[start + 4 : self.offset if self.offset > start else None])
        self.header = head[:_BLOCK]
        self.rate_hz = self._agreed("POINT:RATE", self.rate_hz)
        self.scale = self._agreed("POINT:SCALE", self.scale)
        self.word_bytes = 4 if self.scale < 0 else 2
        self.frame_bytes = (4 * self.n_points + self.n_analog_words) * self.word_bytes
        if not self.frame_bytes or self.offset <= start or not np.isfinite(self.scale) or not self.scale:
            raise InputError(f"{path} has a C3D header that describes no data. Export it again.")
        self.n_frames = self._count_frames(last_frame)

    def _agreed(self, name: str, in_header: float) -> float:
        """A number that the header copies from a parameter. Where they differ, the parameter is the original."""
        stated = float([*self.listed(name), in_header][0])
        if not np.isfinite(stated) or stated * in_header < 0 or not stated or np.isclose(stated, in_header):
            return in_header
        if name != "POINT:SCALE" or stated > 0:  # floats are not scaled
            warn(self.path, f"{name} is {stated:g} and its header says {in_header:g}; {name} was used")
        return stated

    def floats(self, raw: Array) -> Array:
        """Bytes, along the last axis, as floats. DEC swaps the halves and counts its exponent from 2 higher."""
        raw = np.ascontiguousarray(raw)
        if self.processor != _DEC:
            return raw.view(f"{self.order}f4")
        bits = raw.view("<u4")
        return (bits << 16 | bits >> 16).view("<f4") / 4

    def _parameters(self, data: bytes) -> dict[str, Any]:
        groups: dict[int, str] = {}
        values: dict[tuple[int, str], Any] = {}
        at = 0
        while at + 4 <= len(data) and data[at] and data[at + 1]:
            length, group = np.frombuffer(data, "i1", 2, at).tolist()
            name, at = data[at + 2 : at + 2 + abs(length)].decode("latin-1").upper(), at + 2 + abs(length)
            step = int.from_bytes(data[at : at + 2], "big" if self.order == ">" else "little")
            if group < 0:
                groups[-group] = name
            elif at + 4 <= len(data):
                values[group, name] = self._value(data, at + 2)
            if not step:
                break
            at += step
        return {f"{groups.get(group)}:{name}": value for (group, name), value in values.items()}

    def _value(self, data: bytes, at: int) -> Any:
        size, shape = int(np.frombuffer(data, "i1", 1, at)[0]), list(data[at + 2 : at + 2 + data[at + 1]])
        raw = data[at + 2 + len(shape) :][: abs(size) * math.prod(shape)]
        if size == -1:
            width = max(shape[0] if shape else 1, 1)
            return [raw[i : i + width].decode("latin-1").strip(" \0") for i in range(0, len(raw), width)]
        whole = np.frombuffer(raw[: len(raw) - len(raw) % max(abs(size), 1)], "u1")
        return self.floats(whole) if size == 4 else whole.view(f"{self.order}i2") if size == 2 else whole

    def listed(self, name: str) -> list[Any]:
        """A parameter, with the NAME2, NAME3, ... that continue it past 255 entries."""
        return [
            value
            for more in ("", *map(str, range(2, 9)))
            for value in list(self.parameters.get(name + more, []))
        ]

    def _long(self, name: str) -> int:
        """A count that is stored as a float, as one unsigned word, or as two."""
        values = self.parameters.get(name, [])
        if not isinstance(values, np.ndarray) or not len(values) or not np.isfinite(values).all():
            return 0
        if values.dtype.kind == "f":
            return int(values[0])
        return sum(int(word) % 2**16 << 16 * i for i, word in enumerate(values[:2]))

    def _count_frames(self, last_frame: int) -> int:
        stated = max(
            (last_frame - self.first_frame + 1) % 2**16,
            self._long("POINT:FRAMES"),
            self._long("POINT:LONG_FRAMES"),
        )
        if end := self._long("TRIAL:ACTUAL_END_FIELD"):
            self.first_frame = self._long("TRIAL:ACTUAL_START_FIELD") or self.first_frame
            stated = (
                max(stated, end - self.first_frame + 1)
                if end > 2**16 - 1 or last_frame == 2**16 - 1
                else stated
            )
        size = self.path.stat().st_size
        rotations = (self._long("ROTATION:DATA_START") - 1) * _BLOCK if self._long("ROTATION:USED") else 0
        room = (rotations if self.offset < rotations < size else size) - self.offset
        present, padding = room // self.frame_bytes, _BLOCK // self.frame_bytes + 1
        if stated > present:
            raise truncated(self.path, f"it has {max(present, 0)} of its {stated} frames")
        if present - stated <= padding:
            return stated
        if (present - stated) % 2**16 <= padding:  # the count wrapped
            return present - (present - stated) % 2**16
        if stated >= 2**16 or not {stated, last_frame} & {2**15 - 1, 2**16 - 1}:
            if present >= 2**16 > stated:
                raise truncated(self.path, f"its {present} frames do not match its 16-bit count of {stated}")
            warn(
                self.path, f"{room - stated * self.frame_bytes} bytes after its {stated} frames were not read"
            )
            return stated
        # The count stuck at its greatest value: the size tells, apart from the zeros that fill the last block.
        tail = BinaryFile(self.path, "u1", (present, self.frame_bytes), self.offset)[present - padding :]
        if size % _BLOCK and room % self.frame_bytes:
            raise truncated(self.path, "it ends inside a frame")
        return present - padding + int(np.flatnonzero(tail.any(axis=1)).max(initial=-1)) + 1

    def words(self, first: int, stop: int, is_unsigned: bool = False) -> Array:
        """Frames x words: four per point, then the analog samples."""
        raw = BinaryFile(self.path, "u1", (self.n_frames, self.frame_bytes), self.offset)[first:stop]
        return self.floats(raw) if self.scale < 0 else raw.view(f"{self.order}{'u' if is_unsigned else 'i'}2")

    def names(self, group: str, count: int) -> list[str]:
        labels = [*self.listed(f"{group}:LABELS"), *[""] * count][:count]
        return [str(label) or f"{group.lower()}{i}" for i, label in enumerate(labels)]

    def start_s(self, rate_hz: float) -> float:
        return max(self.first_frame - 1, 0) / rate_hz


def _markers(path: Path, kind: str, options: ReadOptions) -> Markers:
    file = _C3d(path)
    names = file.names("POINT", file.n_points)
    modelled = {name for group in _MODEL_OUTPUTS for name in file.listed(f"POINT:{group}")}
    asked = options.markers.values() if isinstance(options.markers, dict) else options.markers or []
    kept = [i for i, name in enumerate(names) if name not in modelled or name in asked]
    unit = [*file.listed("POINT:UNITS"), ""][0]
    if not (unit or options.unit or options.gain):
        warn(path, "it states no POINT:UNITS, so millimetres were assumed; unit: says otherwise")
    if (up := _up(file)) and not options.axes:
        warn(path, f"by its display settings {up}")
    warn_of_subjects(path, [names[i] for i in kept], options)
    scale = (1 if file.scale < 0 else file.scale) * value_scale(path, kind, options, str(unit or "mm"))
    position_m = np.empty((file.n_frames, len(kept), 3))
    block = max((1 << 24) // file.frame_bytes, 1)
    for first in range(0, file.n_frames, block):
        words = file.words(first, first + block)
        points = words[:, : 4 * file.n_points].reshape(len(words), file.n_points, 4)[:, kept].astype(float)
        is_lost = (points[..., 3:] < 0) | ~points[..., :3].any(axis=2, keepdims=True)  # Cortex writes zeros
        if options.missing is not None:
            is_lost |= (points[..., :3] == options.missing).all(axis=2, keepdims=True)
        position_m[first : first + block] = np.where(is_lost, np.nan, points[..., :3] * scale)
    rate_hz = needed_rate(path, file.rate_hz, options)
    return Markers(
        file.start_s(rate_hz) + np.arange(file.n_frames) / rate_hz, position_m, tuple(names[i] for i in kept)
    )


def _up(file: _C3d) -> str:
    """Advice, where the axis that points up the screen is not z."""
    up = str([*file.listed("POINT:Y_SCREEN"), ""][0]).casefold().lstrip("+")
    axes = {"y": "[x, -z, y]", "-y": "[x, z, -y]", "x": "[y, z, x]", "-x": "[z, y, -x]", "-z": "[x, -y, -z]"}
    return f"{up} is up; if that is so, add axes: {axes[up]}" if up in axes else ""


def _events(file: _C3d) -> Events:
    """Those of the EVENT group, in minutes and seconds, and the up to 18 of the header."""
    times = np.array(file.listed("EVENT:TIMES"), dtype=float)
    count = min(len(times) // 2, int([*file.listed("EVENT:USED"), len(times)][0]))
    time_s = (times[: 2 * count].reshape(-1, 2) @ [60, 1]).tolist()
    contexts = [*file.listed("EVENT:CONTEXTS"), *[""] * count]
    labels = [
        f"{context} {name}".strip()
        for context, name in zip(contexts, file.names("EVENT", count), strict=False)
    ]
    for i in range(min(int(np.frombuffer(file.header, f"{file.order}u2", 1, 300)[0]), 18)):
        at_s = float(file.floats(np.frombuffer(file.header, "u1", 4, 304 + 4 * i))[0])
        if not np.isclose(time_s[:count], at_s, atol=1e-4).any():
            time_s.append(at_s)
            labels.append(file.header[396 + 4 * i : 400 + 4 * i].decode("latin-1").strip(" \0"))
    return Events(np.array(time_s), None, np.array(labels, dtype=object))


def _analog(file: _C3d, options: ReadOptions) -> Signal:
    per_frame = file.analog_per_frame
    if not file.n_analog_words or not per_frame or file.n_analog_words % per_frame:
        raise InputError(f"{file.path} has no analog channels.")
    width, is_unsigned = file.n_analog_words // per_frame, file.listed("ANALOG:FORMAT")[:1] == ["UNSIGNED"]

    def fetch(first: int, stop: int) -> Array:
        words = file.words(first // per_frame, -(-stop // per_frame), is_unsigned)[:, 4 * file.n_points :]
        return words.reshape(-1, width)[first % per_frame :][: stop - first].astype(np.float32)

    scale, zero, overall = (
        np.array([*file.listed(f"ANALOG:{name}"), *[default] * count][:count], dtype=float)
        for name, default, count in (("SCALE", 1, width), ("OFFSET", 0, width), ("GEN_SCALE", 1, 1))
    )
    gain, rate_hz = scale * overall, needed_rate(file.path, file.rate_hz, options)
    signal = Signal(Lazy(fetch, (file.n_frames * per_frame, width), np.float32), rate_hz * per_frame)
    offset, names = -gain * (zero % 2**16 if is_unsigned else zero), tuple(file.names("ANALOG", width))
    return replace(signal, gain=gain, offset=offset, channel_names=names).retimed(file.start_s(rate_hz))


def _read_sync(path: Path, options: ReadOptions, channel: Channel) -> Signal:
    return one_channel(path, _analog(_C3d(path), options), channel)


def _contents(path: Path) -> Contents:
    file = _C3d(path)
    n_analog = file.n_analog_words // max(file.analog_per_frame, 1)
    facts = {"analog channels": listing(file.names("ANALOG", n_analog))}
    return Contents(facts, [{"kind": "tracking"}, *[{"kind": "events"}] * bool(len(_events(file)))])


C3D = Reader(
    "c3d",
    "a C3D file",
    lambda path, head: path.suffix.lower() == ".c3d" and bool(head),
    {"tracking": _markers, "events": lambda path, kind, options: _events(_C3d(path))},
    read_sync=_read_sync,
    contents=_contents,
)
