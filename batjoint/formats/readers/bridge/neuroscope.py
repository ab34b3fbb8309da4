"""Neuroscope's signals, and the clusters that Klusters saves beside them."""

import glob
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.channels import one_channel
from batjoint.formats.base import (
    SIGNAL_KINDS,
    Contents,
    SorterInput,
    Stream,
    count_records,
    groups,
    head_of,
    listing,
    name_order,
    warn,
)
from batjoint.formats.quantities import value_scale
from batjoint.formats.readers.bridge.source import Source
from batjoint.formats.samples import Lazy
from batjoint.formats.tables.delimited import load_text
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Signal, SortedUnit

_SIGNALS = (".lfp", ".eeg", ".dat")
_SHANK_FILE = re.compile(r"(.+)\.(res|clu)\.(\d+)")
_LABELS = {0: "noise", 1: "mua"}


def _is_settings(path: Path) -> bool:
    return path.is_file() and b"<acquisitionSystem" in head_of(path, 1 << 16)


def _settings_file(path: Path) -> Path:
    shank = _SHANK_FILE.fullmatch(path.name)
    return path.with_name(f"{shank[1]}.xml") if shank else path.with_suffix(".xml")


def _shanks(path: Path) -> dict[int, tuple[Path, Path]]:
    """The spike times and clusters of the shank that the path names, or of all beside an .xml file."""
    found = (
        sorted(path.parent.glob(f"{glob.escape(path.stem)}.res.*"), key=name_order)
        if path.suffix == ".xml"
        else [path]
    )
    matches = filter(None, (_SHANK_FILE.fullmatch(own.name) for own in found))
    return {
        int(m[3]): (path.with_name(f"{m[1]}.res.{m[3]}"), path.with_name(f"{m[1]}.clu.{m[3]}"))
        for m in matches
    }


def _recognises(path: Path, head: bytes) -> bool:
    if _SHANK_FILE.fullmatch(path.name):
        return all(own.is_file() for pair in _shanks(path).values() for own in pair)
    return bool(head) and path.suffix in (".xml", *_SIGNALS) and _is_settings(_settings_file(path))


def _number(settings: Any, place: str) -> float | None:
    return float(text) if (text := (settings.findtext(place) or "").strip()) else None


def _data_file(path: Path, kind: str) -> Path:
    if path.suffix in _SIGNALS:
        return path
    files = [
        _settings_file(path).with_suffix(suffix) for suffix in (_SIGNALS if kind == "lfp" else (".dat",))
    ]
    if not any(own.is_file() for own in files):
        raise InputError(f"{path} has no {listing([own.name for own in files])} beside it, so no {kind}.")
    return next(own for own in files if own.is_file())


def _rate_hz(data: Path, settings: Any, options: ReadOptions) -> float:
    """neo gives every file the rate of the .dat, which that of the field potential is not."""
    usual = "acquisitionSystem/samplingRate" if data.suffix == ".dat" else "fieldPotentials/lfpSamplingRate"
    places = (usual, f"files/file[extension='{data.suffix[1:]}']/samplingRate")
    stated = list(dict.fromkeys(filter(None, (_number(settings, place) for place in places))))
    if options.rate_hz and (not stated or any(abs(options.rate_hz / own - 1) < 1e-3 for own in stated)):
        return options.rate_hz
    if len(stated) != 1 or options.rate_hz:
        raise InputError(
            f"{_settings_file(data)} gives {data.name} the rates {listing(stated)}. Say which is right, as in "
            f"rate_hz: {[*stated, 1250][0]:g}."
        )
    return stated[0]


def _signal(path: Path, kind: str, options: ReadOptions) -> Signal:
    from neo.rawio import NeuroScopeRawIO

    data = _data_file(path, kind)
    settings = ElementTree.parse(_settings_file(path)).getroot()
    width = int(_number(settings, "acquisitionSystem/nChannels") or 1)
    if (n_bits := _number(settings, "acquisitionSystem/nBits") or 16) != 16:
        volts = _number(settings, "acquisitionSystem/voltageRange") or 1
        gain = 1e6 * volts / (_number(settings, "acquisitionSystem/amplification") or 1) / 2**n_bits
        raise InputError(
            f"{_settings_file(path)} has nBits {n_bits:g}, and neo reads only 16. Read {data.name} as bare samples, "
            f"with dtype: int{32 if n_bits > 16 else 16}, n_channels: {width}, "
            f"rate_hz: {_rate_hz(data, settings, options):g}, gain: {gain:.9f}."
        )
    count = count_records(data, 0, 2 * width)
    raw = NeuroScopeRawIO(str(_settings_file(path)), binary_file=str(data))
    raw.parse_header()
    channels = raw.header["signal_channels"]
    samples = Lazy(
        lambda first, stop: raw.get_analogsignal_chunk(0, 0, first, stop, 0), (count, width), np.int16
    )
    if offset := _number(settings, "acquisitionSystem/offset"):
        warn(path, f"its offset of {offset:g} was not applied")
    skipped = [own.text for own in settings.iterfind("anatomicalDescription//channel[@skip='1']")]
    if skipped and kind != "sync" and not options.channels:
        warn(
            path,
            f"the channels {listing(skipped)} are marked to be skipped, and were kept; channels: leaves them out",
        )
    gain = value_scale(path, kind, options, "mV", float(channels["gain"][0]))
    return Signal(
        samples, _rate_hz(data, settings, options), gain=gain, channel_names=tuple(map(str, channels["name"]))
    )


def _units(path: Path) -> list[SortedUnit]:
    """Both files are plain columns. SpikeInterface would renumber the clusters and drop cluster 0."""
    units, shanks = [], _shanks(path)
    for shank, files in shanks.items():
        if not files[0].stat().st_size:
            warn(files[0], "this shank has no spikes")
            continue
        rows, clusters = (load_text(own, ReadOptions()).numbers(0) for own in files)
        if len(clusters) != len(rows) + 1:
            raise InputError(
                f"{files[1]} has {len(clusters) - 1} spikes and {files[0].name} {len(rows)}. Copy both again."
            )
        for cluster, own in groups(clusters[1:].astype(int)):
            unit_id = int(cluster) + (1000 * shank if path.suffix == ".xml" else 0)
            units.append(
                SortedUnit(unit_id, np.sort(rows[own]), f"{shank}:{cluster}", _LABELS.get(cluster, ""), shank)
            )
    return units


def _read(path: Path, kind: str, options: ReadOptions) -> Stream:
    return _units(path) if kind == "units" else _signal(path, kind, options)


def _sorter_input(path: Path, options: ReadOptions) -> SorterInput:
    file = _settings_file(path)
    rate_hz = (
        _number(ElementTree.parse(file).getroot(), "acquisitionSystem/samplingRate")
        if _is_settings(file)
        else None
    )
    return SorterInput(path.parent, rate_hz, rate_source=f"{file.name} with a samplingRate")


def _files(path: Path, kind: str, options: ReadOptions) -> list[Path]:
    own = (
        [file for pair in _shanks(path).values() for file in pair]
        if kind == "units"
        else [_data_file(path, kind)]
    )
    return [file for file in (_settings_file(path), *own) if file.is_file()]


def _contents(path: Path) -> Contents:
    entries: list[dict[str, Any]] = []
    if _shanks(path):
        entries.append(
            {"kind": "units"} | ({} if _sorter_input(path, ReadOptions()).rate_hz else {"rate_hz": None})
        )
    present = [s for s in _SIGNALS if path.suffix in (s, ".xml") and path.with_suffix(s).is_file()]
    for kind in ["lfp"] * bool(present) + ["wideband"] * (".dat" in present):
        try:
            _rate_hz(_data_file(path, kind), ElementTree.parse(_settings_file(path)).getroot(), ReadOptions())
            entries.append({"kind": kind})
        except InputError:
            entries.append({"kind": kind, "rate_hz": None})
    return Contents({"shanks with clusters": listing(list(_shanks(path)))}, entries)


NEUROSCOPE = Source(
    "a file of Neuroscope or Klusters",
    _recognises,
    _read,
    ("units", *SIGNAL_KINDS),
    _contents,
    _files,
    lambda path, options, channel: one_channel(path, _signal(path, "sync", options), channel),
    _sorter_input,
)
