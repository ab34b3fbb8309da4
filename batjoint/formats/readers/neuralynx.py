"""Neuralynx .ncs, .ntt, .nev and .nvt files: a 16 kB text header, then records stamped in microseconds.

neo is not used: it refuses .ncs files with gaps or with channels whose gaps differ, and fails on old .ntt.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.channels import one_channel
from batjoint.formats.base import (
    SIGNAL_KINDS,
    Channel,
    Contents,
    Reader,
    SorterInput,
    count_records,
    groups,
    head_of,
    listing,
    on_clock,
    warn,
)
from batjoint.formats.digital import pulses, sync_line
from batjoint.formats.frames import lost_as_nan
from batjoint.formats.gaps import rising_rows, stamped, unwrapped
from batjoint.formats.quantities import pixel_scale, value_scale
from batjoint.formats.recorder_clock import RowTimes, Timebase
from batjoint.formats.samples import Lazy, read_records, record_fields
from batjoint.formats.waveforms import spike_features
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Array, Events, Floats, Ints, Markers, Signal, SortedUnit

HEADER_BYTES = 16384
_CLOCK = on_clock(Timebase("Neuralynx", starts_anywhere=True))
_PER_RECORD = 512
_NCS = np.dtype(
    [
        ("time", "<u8"),
        ("channel", "<u4"),
        ("rate", "<u4"),
        ("n_valid", "<u4"),
        ("samples", "<i2", _PER_RECORD),
    ]
)
_NEV = np.dtype([("", "V6"), ("time", "<u8"), ("id", "<i2"), ("ttl", "<u2"), ("", "V38"), ("text", "S128")])
_NVT = np.dtype([("", "V6"), ("time", "<u8"), ("", "V1602"), ("xy", "<i4", 2), ("", "V204")])
_WIRES = {".nse": 1, ".nst": 2, ".ntt": 4}


def _header(path: Path) -> dict[str, str]:
    text = head_of(path, HEADER_BYTES).decode("latin-1").replace("\0", "")
    return {
        key.casefold(): value.strip()
        for key, value in re.findall(r"^[ \t]*-(\S+)[ \t]+(.*)$", text, re.MULTILINE)
    }


def _numbers(header: dict[str, str], key: str) -> Floats:
    return np.array(
        re.findall(r"\d+\.?\d*(?:e[-+]?\d+)?", header.get(key, "").replace(",", ".").lower()), dtype=float
    )


def _microvolts(header: dict[str, str]) -> Floats:
    """Per count and wire, with the amplifier's inversion undone. Empty if the header does not say."""
    microvolts, full_count = 1e6 * _numbers(header, "adbitvolts"), _numbers(header, "admaxvalue")
    if not len(microvolts) and full_count.any():
        microvolts = _numbers(header, "inputrange") / full_count[0]
    return -microvolts if _is_inverted(header) else microvolts


def _is_inverted(header: dict[str, str]) -> bool:
    return header.get("inputinverted", "").casefold() == "true"


def _filter_delay_s(header: dict[str, str]) -> float:
    """How late the digital filters make the signal, where the stamps were not set back to make up for it."""
    if header.get("dspdelaycompensation", "").casefold() not in ("disabled", "false"):
        return 0.0
    # The key ends in a micro sign, which each version encodes in its own way.
    stated = [_numbers(header, key) for key in header if key.startswith("dspfilterdelay")]
    return float(stated[0][0]) / 1e6 if stated and len(stated[0]) else 0.0


def _fields(path: Path, record: np.dtype, *names: str) -> list[Array]:
    """Seconds, and these fields, of every record."""
    count = count_records(path, HEADER_BYTES, record.itemsize)
    stamps, *fields = record_fields(path, record, HEADER_BYTES, count, "time", *names)
    if count > 1 and stamps[-1] == 0 or (stamps >= 2**62).any():
        raise InputError(
            f"{path} has records with impossible times, so it is damaged or incomplete. Copy it again."
        )
    return [unwrapped(stamps) / 1e6 - _filter_delay_s(_header(path)), *fields]


def _ncs_records(path: Path) -> tuple[Floats, Ints, float | None]:
    """The time of each record, the row at which each starts and the last ends, and the stated rate."""
    time_s, n_valid, rates = _fields(path, _NCS, "n_valid", "rate")
    if (n_valid > _PER_RECORD).any():
        raise InputError(
            f"{path}, record {np.argmax(n_valid > _PER_RECORD) + 1}: more than 512 samples. It is damaged."
        )
    if not n_valid.any():
        raise InputError(f"{path} holds no samples. Leave it out of the stream's path:.")
    rate_hz = float([*_numbers(_header(path), "samplingfrequency"), rates[n_valid > 0][0]][0])
    return time_s, np.r_[0, np.cumsum(n_valid, dtype=np.int64)], rate_hz or None


def _channel_name(path: Path) -> str:
    return _header(path).get("acqentname") or re.sub(r"_\d{4}$", "", path.stem)


def _one_channel(paths: Sequence[Path], kind: str, options: ReadOptions) -> list[Path]:
    """The files of the first channel. Cheetah leaves one with only a header when it starts a new set."""
    filled = [path for path in paths if path.stat().st_size > HEADER_BYTES] or paths
    return [path for path in filled if _channel_name(path) == _channel_name(filled[0])]


def _row_times(paths: Sequence[Path], kind: str, options: ReadOptions) -> list[RowTimes]:
    own, pieces = _one_channel(paths, kind, options), []
    sizes = Counter[str]()
    for path in paths:
        sizes[_channel_name(path)] += path.stat().st_size - HEADER_BYTES
    if len(set(sizes.values()) - {0}) > 1:
        warn(
            own[0],
            "the sorting was timed by this channel, but others lost other records, and may be off by those",
        )
    for time_s, edges, rate_hz in map(_ncs_records, own):
        used = np.diff(edges) > 0
        pieces.append(RowTimes.stamped(edges[:-1][used], time_s[used], int(edges[-1]), rate_hz))
    return sorted(pieces, key=lambda piece: piece.time_s[0])


def _sorted_from(folder: Path, files: Sequence[Path], sorting: SorterInput) -> list[Path]:
    """The channels that were sampled at the sorter's rate."""
    return [
        file
        for file in files
        if file.suffix.lower() == ".ncs"
        and sorting.rate_hz
        and (np.abs(_numbers(_header(file), "samplingfrequency") / sorting.rate_hz - 1) < 1e-3).any()
    ]


def _read_ncs(path: Path, kind: str, options: ReadOptions) -> Signal:
    header, (time_s, edges, rate_hz) = _header(path), _ncs_records(path)

    def fetch(first: int, stop: int) -> Array:
        low, high = int(np.searchsorted(edges, first, "right")) - 1, int(np.searchsorted(edges, stop))
        records = read_records(path, _NCS, HEADER_BYTES, low, high)
        is_full = edges[high] - edges[low] == (high - low) * _PER_RECORD
        values = records["samples"][... if is_full else np.arange(_PER_RECORD) < records["n_valid"][:, None]]
        return values.reshape(-1, 1)[first - edges[low] : stop - edges[low]]

    gain = _microvolts(header)
    if not len(gain) and options.gain is None and kind in ("lfp", "wideband"):
        raise InputError(f"{path} has no ADBitVolts in its header. Add gain: with the microvolts per count.")
    if kind == "accelerometer" and options.gain is None:
        raise InputError(f"{path} holds volts. Add gain: with the g per count.")
    stated = (2.0**-15, None) if kind == "audio" else (gain[0] if len(gain) else 1.0, "uV")
    if kind in ("lfp", "wideband") and _is_inverted(header) and (options.gain or 0) > 0:
        warn(
            path, "its header says InputInverted, which gain: replaces too; a negative gain: turns it upright"
        )
    used = np.diff(edges) > 0
    signal = stamped(
        path, Lazy(fetch, (edges[-1], 1), "<i2"), edges[:-1][used], time_s[used], options, rate_hz
    )
    name = _channel_name(path)
    return replace(signal, gain=value_scale(path, kind, options, stated[1], stated[0]), channel_names=(name,))


def _cluster_file(path: Path, options: ReadOptions) -> Path | None:
    if options.clusters:
        return Path(options.clusters)
    pattern = re.compile(rf"{re.escape(path.stem)}(\.ntt)?\.clu(\.\d+)?", re.IGNORECASE)
    found = sorted(file for file in path.parent.iterdir() if pattern.fullmatch(file.name))
    if len(found) > 1:
        raise InputError(
            f"{path} has several cluster files ({listing([f.name for f in found])}). Choose with clusters:."
        )
    return found[0] if found else None


def _clusters(file: Path, n_spikes: int) -> Ints:
    """A .clu file: the number of clusters, then one cluster per spike."""
    words = file.read_bytes().split()
    if bad := next((word for word in words if not word.isdigit() or len(word) > 9), None):
        raise InputError(f'{file}: "{bad[:20].decode("latin-1")}" is not a cluster number.')
    if len(words) != n_spikes + 1:
        raise InputError(
            f"{file} assigns {max(len(words) - 1, 0)} spikes, where the tetrode has {n_spikes}. It is truncated or "
            "belongs to another file."
        )
    return np.array(words[1:], dtype=np.int64)


def _read_ntt(path: Path, kind: str, options: ReadOptions) -> list[SortedUnit]:
    header, n_wires = _header(path), _WIRES.get(path.suffix.lower(), 4)
    length = int(np.clip([*_numbers(header, "waveformlength"), 32][0], 1, 1024))
    record = np.dtype(
        [("time", "<u8"), ("source", "<u4"), ("cell", "<i4"), ("", "V32"), ("wave", "<i2", (length, n_wires))]
    )
    time_s, sources, cells, waveforms = _fields(path, record, "source", "cell", "wave")
    if options.step_back != "sort" and (np.diff(time_s) < -1).any():
        rising_rows(path, time_s, options.model_copy(update={"step_back": "refuse"}))
    labels = {0: "unsorted"}
    if file := _cluster_file(path, options):
        cells, labels = _clusters(file, len(cells)), {0: "noise", 1: "unsorted"}  # KlustaKwik's convention
    if (cells < 0).any():
        raise InputError(
            f"{path}, record {np.argmax(cells < 0) + 1}: an impossible cell number. It is damaged."
        )
    if len(cells) and not cells.any():
        warn(
            path,
            "no spike has a cell number and there is no .clu file beside it, so all are one unsorted unit",
        )
    gain = _microvolts(header) if options.gain is None else np.array([value_scale(path, "lfp", options)])
    is_scaled = len(gain) in (1, n_wires)
    rate_hz = next(iter(_numbers(header, "samplingfrequency").tolist()), None) or options.rate_hz
    features = spike_features(waveforms)
    units = []
    for cell, rows in groups(cells):
        rows = rows[np.argsort(time_s[rows], kind="stable")]
        units.append(
            SortedUnit(
                int(cell),
                time_s[rows],
                f"{path.stem}_{cell}",
                labels.get(int(cell), ""),
                contact=int(sources[0] % 2**16),
                waveform=waveforms[rows].mean(axis=0) * (gain if is_scaled else 1),
                waveform_rate_hz=rate_hz,
                waveform_in_uv=is_scaled,
                features=features[rows],
            )
        )
    return units


def _event_records(path: Path) -> tuple[Floats, Ints, Array]:
    time_s, ttl, texts = _fields(path, _NEV, "ttl", "text")
    order = np.argsort(time_s, kind="stable")
    labels = [text.partition(b"\0")[0].decode("cp1252", errors="replace").strip() for text in texts[order]]
    return time_s[order], ttl[order], np.array(labels, dtype=object)


def _read_nev(path: Path, kind: str, options: ReadOptions) -> Events:
    time_s, ttl, labels = _event_records(path)
    labels[labels == ""] = [f"TTL (0x{word:04X})" for word in ttl[labels == ""]]
    return Events(time_s, label=labels)


def _ttl_lines(time_s: Floats, ttl: Ints, labels: Array) -> dict[str, Events]:
    """Each bit of each port. A record holds the whole port's state after a change."""
    is_ttl = np.array(["TTL" in label for label in labels], dtype=bool) | (ttl != 0)
    places = [re.findall(r"(board|port) (\d+)", label.casefold()) for label in labels[is_ttl]]
    ports = np.array(["_".join(map("".join, place)) for place in places])
    lines: dict[str, Events] = {}
    for port, rows in groups(ports):
        times, words = time_s[is_ttl][rows], ttl[is_ttl][rows]
        # The state before the first change is not stored; the one that the port returns to is the best evidence.
        times, words = np.r_[times[0], times], np.r_[words[1] if len(words) > 1 else 0, words]
        lines |= {f"{port}_bit{bit}".lstrip("_"): pulses(times, words >> bit & 1) for bit in range(16)}
    return lines


def _nev_sync(path: Path, options: ReadOptions, channel: Channel) -> Events:
    time_s, ttl, labels = _event_records(path)
    if (is_named := labels == channel).any():
        return Events(time_s[is_named])
    return sync_line(path, _ttl_lines(time_s, ttl, labels), channel)


def _nev_contents(path: Path) -> Contents:
    lines = _ttl_lines(*_event_records(path))
    active = [f"{name} ({len(line)})" for name, line in lines.items() if len(line)]
    return Contents({"TTL pulses": listing(active, 20)}, [{"kind": "events"}])


def _read_nvt(path: Path, kind: str, options: ReadOptions) -> Markers:
    time_s, pixels = _fields(path, _NVT, "xy")
    rows = rising_rows(path, time_s, options)
    if _numbers(header := _header(path), "cameradelay").any():
        warn(
            path,
            f"its CameraDelay of {header['cameradelay']} was taken to be in its times already; if not, use sync:",
        )
    return Markers(time_s[rows], lost_as_nan(pixels[rows, None], 0) * pixel_scale(path, options), ("led",))


def _named(*suffixes: str) -> Callable[[Path, bytes], bool]:
    # Blackrock uses .nev too, and its files start with their own mark.
    return lambda path, head: (
        path.suffix.lower() in suffixes and not head.startswith((b"NEURALEV", b"BREVENTS"))
    )


NCS = Reader(
    "ncs",
    "a Neuralynx continuous channel",
    _named(".ncs"),
    dict.fromkeys(SIGNAL_KINDS, _read_ncs),
    read_sync=lambda path, options, channel: one_channel(path, _read_ncs(path, "sync", options), channel),
    contents=lambda path: Contents(
        {"reference": _header(path).get("referencechannel", "not stated")},
        [{"kind": "lfp"} | ({} if len(_microvolts(_header(path))) else {"gain": None})],
    ),
    timebase=_CLOCK,
    row_times=_row_times,
    clock_files=_one_channel,
    sorted_from=_sorted_from,
)
NTT = Reader(
    "ntt",
    "a Neuralynx spike file",
    _named(*_WIRES),
    {"units": _read_ntt},
    files=lambda path, kind, options: [file for file in (path, _cluster_file(path, options)) if file],
    timebase=_CLOCK,
)
NEV = Reader(
    "nev",
    "a Neuralynx event file",
    _named(".nev"),
    {"events": _read_nev},
    read_sync=_nev_sync,
    contents=_nev_contents,
    timebase=_CLOCK,
)
NVT = Reader(
    "nvt",
    "a Neuralynx video track",
    _named(".nvt"),
    {"tracking": _read_nvt},
    contents=lambda path: Contents(entries=[{"kind": "tracking", "gain": None}]),
    timebase=_CLOCK,
)
