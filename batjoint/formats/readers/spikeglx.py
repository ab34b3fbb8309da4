"""SpikeGLX .bin files with their .meta.

Time is zero at the first sample of the stream's first file. neo is not used: it gives a subset of channels the
gains of the first ones, and fails on Neuropixels Ultra.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.channels import names_of, one_channel
from batjoint.formats.assembly.pieces import join_signals
from batjoint.formats.base import (
    Channel,
    Contents,
    Reader,
    SorterInput,
    count_records,
    listing,
    name_order,
    parsing,
    truncated,
    warn,
)
from batjoint.formats.digital import changes, labelled, pulses, sync_line
from batjoint.formats.quantities import value_scale
from batjoint.formats.readers.spikeglx_meta import DIGITAL, Meta
from batjoint.formats.recorder_clock import RowTimes, Timebase
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import BinaryFile, Events, Signal

_SYNC_BIT = 6  # of a probe's status word
_TITLE = "a SpikeGLX recording"


def _recognises(path: Path, head: bytes) -> bool:
    if path.is_dir():
        return any(path.glob("*_t*.meta"))
    return path.suffix in (".bin", ".meta") and path.with_suffix(".meta").is_file()


def _band(folder: Path, bands: Sequence[str]) -> list[Path]:
    """The .meta files of the first of these bands that the folder has, if they are of one probe."""
    found = next((metas for band in bands if (metas := list(folder.glob(f"[!.]*.{band}.meta")))), [])
    probes = {meta.name.split(".")[-3:-1][0] for meta in found if ".imec" in meta.name}
    return sorted(found, key=name_order) if len(probes) < 2 else []


def _binaries(paths: Sequence[Path], kind: str) -> list[Path]:
    """In a folder, the band that suits the kind."""
    files = []
    for path in paths:
        bands = {"lfp": ("lf", "ap"), "wideband": ("ap",)}.get(kind, ("lf", "ap", "nidq", "obx"))
        found = _band(path, bands) if path.is_dir() else [path]
        if not found:
            raise InputError(
                f"{path}: name the .bin file to read (found: {listing([f.name for f in path.glob('*.bin')])})."
            )
        files += [file.with_suffix(".bin") for file in found]
    return sorted(set(files), key=name_order)


def _metas(paths: Sequence[Path], kind: str) -> list[Meta]:
    """In the order of time."""
    metas = []
    for file in _binaries(paths, kind):
        with parsing(file, _TITLE):
            metas.append(Meta(file))
    return sorted(metas, key=lambda meta: meta.start_s)


def _whole(meta: Meta) -> Signal:
    """Every channel of one file, digital words too, on the run's clock."""
    path = meta.binary
    with parsing(path, _TITLE):
        size = path.stat().st_size
        if size < meta.n_bytes:
            raise truncated(path, f"it has {size} of {meta.n_bytes} bytes")
        if size > meta.n_bytes:
            warn(
                path,
                f"it has {size} bytes, where its .meta says {meta.n_bytes}; all were read, as if without a gap",
            )
        meta.warn_of_doubts()
        samples = BinaryFile(path, "<i2", (count_records(path, 0, 2 * meta.width), meta.width))
        return Signal(
            samples, meta.rate_hz, np.array([meta.start_s]), gain=meta.microvolts, channel_names=meta.names
        )


def _joined(metas: Sequence[Meta], kind: str, options: ReadOptions) -> Signal:
    if other := next((meta for meta in metas if not meta.timebase.is_same_run(metas[0].timebase)), None):
        warn(
            other.binary,
            f"its name or fileCreateTime says that it is of another run than {metas[0].binary.name}, and samples are "
            "counted anew in each run, so the time between them is wrong; give each run a stream with its own sync:",
        )
    signal = join_signals([meta.binary for meta in metas], [_whole(meta) for meta in metas], kind, options)
    return signal.retimed(-float(signal.segment_starts_s[0]))


def _bits(word: str, meta: Meta) -> dict[str, int]:
    """The lines in a digital word: XD0, XD1, ... of an input card, or the sync line of a probe."""
    if word.startswith("XD"):
        return {f"XD{16 * int(word[2:]) + bit}": bit for bit in range(16)}
    has_inputs = "imProbeOpt" in meta.tags  # of Phase 3A; in later probes the other bits are status flags
    return {word: _SYNC_BIT} | {f"{word}_bit{bit}": bit for bit in range(16 * has_inputs) if bit != _SYNC_BIT}


def _lines(signal: Signal, meta: Meta) -> dict[str, Events]:
    names = names_of(signal)
    lines: dict[str, Events] = {}
    words = [i for i, name in enumerate(names) if name.startswith(DIGITAL)]
    if not words:
        return lines
    rows, values = changes(signal.take(words).samples)
    time_s, is_after_gap = signal.time_of(rows), np.isin(rows, signal.segment_rows[1:])
    for column, word in enumerate(words):
        bits = _bits(names[word], meta)
        lines |= {
            name: pulses(time_s, values[:, column] >> bit & 1, is_after_gap) for name, bit in bits.items()
        }
    return lines


def _read(paths: Sequence[Path], kind: str, options: ReadOptions) -> Signal | Events:
    metas = _metas(paths, kind)
    signal, first = _joined(metas, kind, options), metas[0].binary
    if kind == "events":
        return labelled(_lines(signal, metas[0]))
    signal = signal.take([i for i, name in enumerate(names_of(signal)) if not name.startswith(DIGITAL)])
    if kind == "accelerometer" and options.gain is None:
        raise InputError(f"{first} holds volts. Add gain: with the g per count.")
    if kind == "audio" or options.gain is not None:
        signal = replace(signal, gain=value_scale(first, kind, options, gain=2.0**-15))
    if metas[0].kind != "imec" or not signal.n_channels:
        return signal
    if kind == "lfp" and metas[0].has_two_bands and names_of(signal)[0].startswith("AP"):
        warn(first, "this is the spike band; the field potential is in the .lf.bin beside it")
    places = [meta.tags.get("snsGeomMap") or meta.tags.get("imroTbl") for meta in metas]
    if len(set(places)) > 1:
        warn(
            first,
            "the files differ in ~imroTbl or ~snsGeomMap; each has its own gains, and all the first's contacts",
        )
    positions_um = metas[0].positions_um()
    is_whole = positions_um is not None and len(positions_um) == signal.n_channels
    return replace(signal, positions_um=positions_um if is_whole else None)


def _sync(paths: Sequence[Path], options: ReadOptions, channel: Channel) -> Signal | Events:
    metas = _metas(paths, "sync")
    signal, tags = _joined(metas, "sync", options), metas[0].tags
    if channel in names_of(signal) and not str(channel).startswith(DIGITAL):
        return one_channel(paths[0], signal, channel)
    lines = _lines(signal, metas[0])
    if channel in (None, 0) and "imProbeOpt" in tags and len(lines.get("SY0", ())):
        return lines["SY0"]
    is_open = channel is None and sum(len(line) > 0 for line in lines.values()) != 1
    if is_open and tags.get("syncSourceIdx", "0") != "0" and "syncNiChan" in tags:
        if tags.get("syncNiChanType") == "0":
            return sync_line(paths[0], lines, f"XD{tags['syncNiChan']}")
        if named := [e.split(";")[0] for e in metas[0].table("snsChanMap") if f";{tags['syncNiChan']}:" in e]:
            return one_channel(paths[0], signal, named[0])
    return sync_line(paths[0], lines, channel)


def _timebase(paths: Sequence[Path], kind: str, options: ReadOptions) -> Timebase:
    return _metas(paths, kind)[0].timebase


def _row_times(paths: Sequence[Path], kind: str, options: ReadOptions) -> list[RowTimes]:
    """From the .meta files alone, since the samples are often archived once they are sorted."""
    metas = _metas(paths, kind)
    return [RowTimes.even(m.start_s - metas[0].start_s, m.n_bytes // (2 * m.width), m.rate_hz) for m in metas]


def _sorted_from(folder: Path, files: Sequence[Path], sorting: SorterInput) -> list[Path]:
    metas = _band(folder, ("ap", "lf"))
    return [meta for meta in metas if "_tcat." in meta.name] or metas


def _contents(path: Path) -> Contents:
    first = _metas([path], "any")[0]
    kind = {"ap": "wideband", "lf": "lfp"}.get(first.binary.stem.rpartition(".")[2], "events")
    return Contents({"saved channels": listing(first.names)}, [{"kind": kind}])


SPIKEGLX = Reader(
    "spikeglx",
    _TITLE,
    _recognises,
    dict.fromkeys(
        ("lfp", "wideband", "accelerometer", "audio", "events"), lambda path, *rest: _read([path], *rest)
    ),
    read_sync=lambda path, *rest: _sync([path], *rest),
    files=lambda path, kind, _: [
        one for file in _binaries([path], kind) for one in (file, file.with_suffix(".meta"))
    ],
    contents=_contents,
    read_together=_read,
    sync_together=_sync,
    timebase=_timebase,
    row_times=_row_times,
    clock_files=lambda paths, kind, _: [file.with_suffix(".meta") for file in _binaries(paths, kind)],
    sorted_from=_sorted_from,
)
