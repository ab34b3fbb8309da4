"""SpikeGLX .bin files with their .meta. Gains come from neo and contact positions from probeinterface.

Time is zero at the first sample of the stream's first file, as it is for a sorter run on that file.
"""

import re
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
    count_records,
    listing,
    name_order,
    parsing,
    truncated,
    warn,
)
from batjoint.formats.digital import changes, labelled, pulses, sync_line
from batjoint.formats.quantities import value_scale
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import BinaryFile, Events, Floats, Signal

_SYNC_BIT = 6  # of a probe's status word
_TITLE = "a SpikeGLX recording"


def _recognises(path: Path, head: bytes) -> bool:
    if path.is_dir():
        return any(path.glob("*_t*.meta"))
    return path.suffix in (".bin", ".meta") and path.with_suffix(".meta").is_file()


def _binaries(paths: Sequence[Path], kind: str) -> list[Path]:
    """In a folder, the band that suits the kind."""
    files = []
    for path in paths:
        if not path.is_dir():
            files.append(path.with_suffix(".bin"))
            continue
        bands = {"lfp": ("lf", "ap"), "wideband": ("ap",)}.get(kind, ("lf", "ap", "nidq"))
        found = next((metas for band in bands if (metas := list(path.glob(f"[!.]*.{band}.meta")))), [])
        if len({meta.name.split(".")[-3:-1][0] for meta in found if ".imec" in meta.name}) > 1 or not found:
            raise InputError(
                f"{path}: name the .bin file to read (found: {listing([f.name for f in path.glob('*.bin')])})."
            )
        files += [meta.with_suffix(".bin") for meta in found]
    return sorted(set(files), key=name_order)


def _geometry_file(path: Path) -> Path:
    """probeinterface finds the contacts only under the spike band's channel numbers."""
    spike_band = path.with_name(path.name.removesuffix(".lf.bin") + ".ap.meta")
    return spike_band if spike_band.is_file() else path.with_suffix(".meta")


def _positions_um(path: Path, n_channels: int) -> Floats | None:
    from probeinterface import read_spikeglx

    text, meta = path.with_suffix(".meta").read_text("latin-1"), _geometry_file(path)
    if listed := re.search(r"~snsGeomMap=\([^,]*,\d+,(\d+)[^)]*\)(.*)", text):
        shank, x, y = (
            np.array(re.findall(r"\((\d+):([\d.]+):([\d.]+):", listed[2]), dtype=float).reshape(-1, 3).T
        )
        if len(x) == n_channels:
            return np.column_stack([shank * int(listed[1]) + x, y])
    try:
        positions_um = read_spikeglx(meta).contact_positions
    except Exception as error:  # probeinterface raises many kinds on a probe that it does not know
        warn(meta, f"the contact positions could not be read ({error}); give them with probe:")
        return None
    return positions_um if len(positions_um) == n_channels else None


def _whole(path: Path) -> Signal:
    """Every channel of one file, digital words too, on the run's clock."""
    from neo.rawio.spikeglxrawio import extract_stream_info, read_meta_file

    with parsing(path, _TITLE):
        meta = read_meta_file(path.with_suffix(".meta"))
        if "fileSizeBytes" not in meta:
            raise truncated(path, "its .meta has no fileSizeBytes, so the recording was never closed")
        if path.stat().st_size < int(meta["fileSizeBytes"]):
            raise truncated(path, f"it has {path.stat().st_size} of {meta['fileSizeBytes']} bytes")
        info = extract_stream_info(path.with_suffix(".meta"), meta)
        names, gain = tuple(info["channel_names"]), np.array(info["channel_gains"], dtype=float)
        if info["units"] == "uV" and not info["has_sync_trace"] and len(gain) > 1:
            gain[-1] = gain[-2]  # neo takes the last channel for the status word even where none was saved
        shape = (count_records(path, 0, 2 * len(names)), len(names))
        start_s = np.array([float(meta.get("firstSample", 0)) / info["sampling_rate"]])
        gain *= 1e6 if info["units"] == "V" else 1
        return Signal(
            BinaryFile(path, "<i2", shape), info["sampling_rate"], start_s, gain=gain, channel_names=names
        )


def _joined(paths: Sequence[Path], kind: str, options: ReadOptions) -> Signal:
    files = _binaries(paths, kind)
    signal = join_signals(files, [_whole(file) for file in files], kind, options)
    return signal.retimed(-float(signal.segment_starts_s[0]))


def _lines(signal: Signal) -> dict[str, Events]:
    """The sync line of a probe, or the lines XD0, XD1, ... in the digital words of an input card."""
    names = names_of(signal)
    lines: dict[str, Events] = {}
    words = [i for i, name in enumerate(names) if name.startswith(("SY", "XD"))]
    rows, values = changes(signal.take(words).samples)
    for column, word in enumerate(words):
        number = int(names[word][2:])
        bits = (
            {names[word]: _SYNC_BIT}
            if names[word][0] == "S"
            else {f"XD{16 * number + bit}": bit for bit in range(16)}
        )
        lines |= {
            name: pulses(signal.time_of(rows), values[:, column] >> bit & 1) for name, bit in bits.items()
        }
    return lines


def _read(paths: Sequence[Path], kind: str, options: ReadOptions) -> Signal | Events:
    signal, first = _joined(paths, kind, options), _binaries(paths, kind)[0]
    if kind == "events":
        return labelled(_lines(signal))
    signal = signal.take([i for i, name in enumerate(names_of(signal)) if not name.startswith(("SY", "XD"))])
    if kind == "accelerometer" and options.gain is None:
        raise InputError(f"{first} holds volts. Add gain: with the g per count.")
    if kind == "audio" or options.gain is not None:
        signal = replace(signal, gain=value_scale(first, kind, options, gain=2.0**-15))
    if ".imec" in first.name:
        if (
            kind == "lfp"
            and first.name.endswith(".ap.bin")
            and first.with_name(first.name[:-6] + "lf.bin").exists()
        ):
            warn(first, "this is the spike band; the field potential is in the .lf.bin beside it")
        signal = replace(signal, positions_um=_positions_um(first, signal.n_channels))
    return signal


def _sync(paths: Sequence[Path], options: ReadOptions, channel: Channel) -> Signal | Events:
    signal = _joined(paths, "sync", options)
    if channel in names_of(signal) and not str(channel).startswith(("SY", "XD")):
        return one_channel(paths[0], signal, channel)
    return sync_line(paths[0], _lines(signal), channel)


def _contents(path: Path) -> Contents:
    first = _binaries([path], "lfp")[0]
    kind = {"ap": "wideband", "lf": "lfp"}.get(first.stem.rpartition(".")[2], "events")
    return Contents({"saved channels": listing(names_of(_whole(first)))}, [{"kind": kind}])


SPIKEGLX = Reader(
    "spikeglx",
    _TITLE,
    _recognises,
    dict.fromkeys(
        ("lfp", "wideband", "accelerometer", "audio", "events"), lambda path, *rest: _read([path], *rest)
    ),
    read_sync=lambda path, *rest: _sync([path], *rest),
    files=lambda path, kind, _: [
        one
        for file in _binaries([path], kind)
        for one in (file, file.with_suffix(".meta"), _geometry_file(file))
    ],
    contents=_contents,
    read_together=_read,
    sync_together=_sync,
)
