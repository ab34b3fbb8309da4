"""WAV (with RF64 and Wave64 for large files) and FLAC."""

import re
import struct
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.channels import one_channel
from batjoint.formats.base import (
    SIGNAL_KINDS,
    Contents,
    Reader,
    head_of,
    needed_rate,
    parsing,
    truncated,
    warn,
)
from batjoint.formats.quantities import value_scale
from batjoint.formats.samples import Lazy
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Array, BinaryFile, Samples, Signal

_PLAIN_TYPES = {"PCM_16": "<i2", "PCM_32": "<i4", "FLOAT": "<f4", "DOUBLE": "<f8"}
_WRAP = 2**32
_MAX_TAIL = 4096  # bytes of padding that a writer may leave after the samples


def _wav_data(path: Path) -> tuple[int, int]:
    """Offset and length of a WAV file's samples. libsndfile would read a cut or overlong file short, silently."""
    size, large = path.stat().st_size, None
    with path.open("rb") as file:
        file.seek(12)
        while len(header := file.read(8)) == 8:
            name, length = struct.unpack("<4sI", header)
            start = file.tell()
            if name == b"data":
                break
            if name == b"ds64":
                large = struct.unpack("<QQ", file.read(16))[1]
            file.seek(start + length + length % 2)
        else:
            raise truncated(path, "it ends before its samples begin")
        follows = file.read(4)
    present = size - start
    if large is not None:
        length = large
    elif length == _WRAP - 1 or (length == 0 and present and not follows.isalpha()):
        warn(path, "the header gives no length, as when a recorder is cut off; read to the end of the file")
        length = present
    elif present >= _WRAP:
        # Recorders that pass 4 GB let the length wrap, or leave it at its greatest value.
        length += (present - length) // _WRAP * _WRAP
        length = present if present - length > 1 << 20 else length
    if length > present:
        raise truncated(path, f"it has {present} of the {length} bytes of sound that its header announces")
    if present - length > _MAX_TAIL and not _is_chunk(path, start + length):
        raise InputError(
            f"{path} goes on for {present - length} bytes after the {length} bytes of sound that its header "
            "announces, as when a recorder is cut off. Mend the header in a sound editor, or read it with "
            f"format: binary, header_bytes: {start}, its dtype:, n_channels: and rate_hz:, and the "
            "full scale per count as gain:."
        )
    return start, length


def _is_chunk(path: Path, at: int) -> bool:
    """Whether notes, a tag or empty room follow the samples, and not more of them."""
    with path.open("rb") as file:
        file.seek(at)
        head = file.read(_MAX_TAIL)
    named = re.match(rb"\0?[ -~]{4}(.{4})", head, re.DOTALL)
    fits = named and at + int.from_bytes(named[1], "little") <= path.stat().st_size
    return bool(fits) or head.startswith((b"ID3", b"TAG")) or not any(head)


def _notes(path: Path) -> dict[bytes, bytes]:
    """The small chunks before and after a WAV file's samples, in which recorders describe them."""
    notes: dict[bytes, bytes] = {}
    with path.open("rb") as file:
        file.seek(12)
        while len(notes) < 100 and len(header := file.read(8)) == 8:
            name, length = struct.unpack("<4sI", header)
            if name in notes:
                break
            start = file.tell()
            notes[name] = b"" if name == b"data" else file.read(min(length, 1 << 16))
            file.seek(start + length + length % 2)
    return notes


def _time_expansion(notes: dict[bytes, bytes], header_hz: float) -> float:
    """How many times slower than it was recorded the file plays, by its GUANO metadata."""
    fields = dict(re.findall(rb"(?m)^(TE|Samplerate):\s*(\d+\.?\d*)", notes.get(b"guan", b"")))
    stated_hz, factor = float(fields.get(b"Samplerate", 0)), float(fields.get(b"TE", 1))
    return stated_hz / header_hz if stated_hz > header_hz else max(factor, 1)


def _warn_of_notes(path: Path, notes: dict[bytes, bytes], header_hz: float) -> None:
    if first := int.from_bytes(notes.get(b"bext", b"")[338:346], "little"):
        warn(
            path,
            f"its TimeReference puts its first sample {first / header_hz:.6f} s after midnight, but times count "
            "from that sample; to use it, give it as offset_s under sync:",
        )
    if re.search(rb"(?s)AudioMoth.*(Amplitude threshold|Frequency trigger)", notes.get(b"LIST", b"")):
        warn(
            path,
            "an AudioMoth's triggered recording has its silences cut out; expand it with the AudioMoth app first",
        )


def _packed_24(path: Path, shape: tuple[int, int], offset: int) -> Samples:
    raw = BinaryFile(path, np.uint8, (shape[0], 3 * shape[1]), offset)

    def fetch(first: int, stop: int) -> Array:
        wide = np.zeros((stop - first, shape[1], 4), np.uint8)
        wide[..., 1:] = raw[first:stop].reshape(stop - first, shape[1], 3)
        return wide.view("<i4")[..., 0]

    return Lazy(fetch, shape, "<i4")


def _decoded(path: Path, shape: tuple[int, int], dtype: str) -> Samples:
    import soundfile

    def fetch(first: int, stop: int) -> Array:
        with parsing(path, "sound"), path.open("rb") as file:
            values = soundfile.read(
                file.fileno(), stop - first, first, dtype=dtype, always_2d=True, closefd=False
            )[0]
        if len(values) < stop - first:
            raise truncated(path, f"it ends at sample {first + len(values)} of {shape[0]}")
        return values

    return Lazy(fetch, shape, dtype)


def _read(path: Path, kind: str, options: ReadOptions) -> Signal:
    import soundfile

    head = head_of(path, 24)
    if head.startswith(b"riff") and int.from_bytes(head[16:], "little") > path.stat().st_size + 7:
        raise truncated(path, "it is shorter than its Wave64 header says")
    data = _wav_data(path) if head.startswith((b"RIFF", b"RF64")) else None
    info = soundfile.info(str(path))
    samples: Samples
    if data and info.subtype in _PLAIN_TYPES:
        dtype = np.dtype(_PLAIN_TYPES[info.subtype])
        samples = BinaryFile(
            path, dtype, (data[1] // (dtype.itemsize * info.channels), info.channels), data[0]
        )
    elif data and info.subtype == "PCM_24":
        samples = _packed_24(path, (data[1] // (3 * info.channels), info.channels), data[0])
    else:
        types = {
            "PCM_S8": "int16",
            "PCM_U8": "int16",
            "PCM_16": "int16",
            "PCM_24": "int32",
            "PCM_32": "int32",
        }
        samples = _decoded(path, (info.frames, info.channels), types.get(info.subtype, "float32"))
        try:
            samples[max(info.frames - 1, 0) :]
        except InputError:
            raise truncated(path, f"the last of its {info.frames} samples cannot be decoded") from None
    full_scale = 2.0 ** (1 - 8 * samples.dtype.itemsize) if samples.dtype.kind == "i" else 1.0
    if kind not in ("audio", "sync") and options.gain is None:
        raise InputError(f"{path} does not say what its full scale is. Add gain: with that value, in unit:.")
    # Ultrasound is often saved with a lowered rate so that it can be heard. Its notes, or rate_hz:, undo that.
    notes = _notes(path) if data else {}
    _warn_of_notes(path, notes, info.samplerate)
    stated_hz = info.samplerate * _time_expansion(notes, info.samplerate)
    rate_hz = options.rate_hz or needed_rate(path, stated_hz, options)
    if abs(rate_hz / stated_hz - 1) > 1e-3:
        warn(path, f"read at rate_hz: {rate_hz:g}, although its header says {stated_hz:g} Hz")
    elif stated_hz != info.samplerate and not options.rate_hz:
        warn(path, f"read at {rate_hz:g} Hz, since its GUANO metadata say that it is time-expanded")
    return Signal(samples, rate_hz, gain=full_scale * value_scale(path, kind, options))


SOUND = Reader(
    "sound",
    "WAV or FLAC sound",
    lambda path, head: (
        head[:4] in (b"fLaC", b"riff") or (head[:4] in (b"RIFF", b"RF64") and head[8:12] == b"WAVE")
    ),
    dict.fromkeys(SIGNAL_KINDS, _read),
    read_sync=lambda path, options, channel: one_channel(path, _read(path, "sync", options), channel),
    contents=lambda path: Contents(entries=[{"kind": "audio"}]),
)
