"""SpikeGadgets .rec files: electrodes, the headstage's accelerometer, and digital and analog inputs."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import (
    Channel,
    Contents,
    Reader,
    SorterInput,
    head_of,
    listing,
    name_order,
    on_clock,
    position_of,
    warn,
)
from batjoint.formats.digital import changes, labelled, pulses, sync_line
from batjoint.formats.gaps import evenly_sampled, record_place, sparse_stamps, stamped
from batjoint.formats.quantities import value_scale
from batjoint.formats.readers.spikegadgets_file import RecFile, is_rec
from batjoint.formats.readers.trodes_file import G_PER_COUNT, TRODES_CLOCK
from batjoint.formats.recorder_clock import RowTimes
from batjoint.formats.samples import side_by_side
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Events, Floats, Ints, Samples, Signal

_BLOCK = 1 << 18
_MAX_EDGE_DOUBT_S = 0.01


def _probes(rec: RecFile) -> list[str]:
    """Neuropixels probes. The first digit of a contact's id is its probe."""
    is_probe = rec.device.startswith("neuropixels")
    return sorted({f"probe{ntrode.attrib['id'][0]}" for ntrode in rec.ntrodes}) if is_probe else []


def _microvolts(ntrode: Element) -> float | None:
    """Per count. The file holds the raw band, whose scale older versions state only for the spike band."""
    stated = ntrode.get("rawScalingToUv") or ntrode.get("spikeScalingToUv")
    return float(stated) if stated else None


def _on_clock(rec: RecFile, samples: Samples, options: ReadOptions) -> Signal:
    rows, ticks = sparse_stamps(rec.ticks())
    return stamped(rec.path, samples, rows, ticks / rec.rate_hz, options, rec.rate_hz)


def _time_of(rec: RecFile, packets: Ints) -> Floats:
    return np.interp(packets, *sparse_stamps(rec.ticks())) / rec.rate_hz


def _slots(rec: RecFile, options: ReadOptions) -> dict[int, int]:
    """The place in a packet of each hwChan."""
    if rec.channel_order() == rec.saved:
        return {channel: slot for slot, channel in enumerate(rec.saved)}
    if rec.is_order_disputed and not options.channel_order:
        warn(
            rec.path,
            f"{rec.n_channels} of {rec.n_acquired} channels were saved, and were taken in SpikeGadgets' own "
            "order, with the chips in turn. neo takes such files in rising hwChan. Check that the wires of a "
            "tetrode share their spikes, and confirm with channel_order: interleaved, or else write "
            "channel_order: rising",
        )
    return {
        channel: slot for slot, channel in enumerate(rec.channel_order(options.channel_order != "rising"))
    }


def _was_misread(path: Path, options: ReadOptions, version: int) -> str | None:
    is_other = version < 2 and options.channel_order != "rising" and RecFile(path).is_order_disputed
    return "its channels were taken in rising hwChan, and not with the chips in turn" if is_other else None


def _electrodes(path: Path, kind: str, options: ReadOptions) -> Signal:
    rec = RecFile(path)
    if not any(map(len, rec.ntrodes)):
        raise InputError(f"{path} has no electrodes. For a logger, name the merged recording.")
    if rec.device not in ("intan", "neuropixels1", "neuropixels2"):
        raise InputError(
            f'{path}: the channel order of a "{rec.device}" is not known. Export it with Trodes.'
        )
    samples = rec.field(rec.first_channel_byte, "<i2", rec.n_channels)
    if kind == "lfp" and rec.device == "neuropixels1":
        raise InputError(
            f"{path}: only the spike band of Neuropixels 1.0 can be read here. Export the LFP with Trodes."
        )
    probes = _probes(rec)
    if len(probes) > 1 and not options.variable:
        raise InputError(f"{path} has {listing(probes)}. Give each a stream, as in variable: {probes[0]}.")
    digit = probes[position_of(options.variable or 0, probes, "probe", path)][-1] if probes else ""
    slots = _slots(rec, options)
    contacts = {
        f"nt{ntrode.attrib['id']}ch{number}": (ntrode, contact)
        for ntrode in rec.ntrodes
        for number, contact in enumerate(ntrode, 1)
        if ntrode.attrib["id"].startswith(digit)
    }
    names = sorted(contacts, key=name_order)
    ntrodes, sites = zip(*(contacts[name] for name in names), strict=True)
    if options.gain is None and None in map(_microvolts, ntrodes):
        raise InputError(f"{path} does not state its microvolts per count. Add gain:, 0.195 for Intan chips.")
    gain = [value_scale(path, kind, options, "uV", _microvolts(ntrode) or 1) for ntrode in ntrodes]
    positions_um = np.array(
        [[float(site.get(axis, "nan")) for axis in ("coord_ml", "coord_dv")] for site in sites]
    )
    signal = _on_clock(rec, samples, options).take([slots[int(site.attrib["hwChan"])] for site in sites])
    return replace(
        signal, gain=np.array(gain), channel_names=tuple(names), positions_um=positions_um if probes else None
    )


def _analog(rec: RecFile, names: list[str], options: ReadOptions) -> Signal:
    """Inputs of one device. A shared device says by a flag in each packet whose values it carries."""
    start, first = rec.lines[names[0]]
    places = [rec.lines[name][0] + int(rec.lines[name][1].attrib["startByte"]) for name in names]
    if "interleavedDataIDByte" not in first.attrib:
        samples = side_by_side([rec.field(place, "<i2") for place in places])
        return replace(_on_clock(rec, samples, options), channel_names=tuple(names))
    devices, rows, values = rec.field(0, "u1", rec.time_byte), [], []
    for row in range(0, rec.count, _BLOCK):
        block = devices[row : row + _BLOCK]
        flags = block[:, start + int(first.attrib["interleavedDataIDByte"])] >> int(
            first.attrib["interleavedDataIDBit"]
        )
        fresh = np.flatnonzero(flags & 1)
        rows.append(row + fresh)
        values.append(np.hstack([block[fresh, at : at + 2].copy().view("<i2") for at in places]))
    signal = evenly_sampled(
        rec.path, _time_of(rec, np.concatenate(rows)), np.vstack(values), options, record_place
    )
    return replace(signal, channel_names=tuple(names))


def _accelerometer(path: Path, kind: str, options: ReadOptions) -> Signal:
    rec = RecFile(path)
    names = sorted(name for name in rec.lines if "accel" in name.casefold())
    if not names:
        raise InputError(f"{path} has no accelerometer (found: {listing(list(rec.lines))}).")
    return replace(_analog(rec, names, options), gain=value_scale(path, kind, options, "g", G_PER_COUNT))


def _digital(rec: RecFile) -> dict[str, Events]:
    bits = {
        name: (start + int(line.attrib["startByte"]), int(line.attrib["bit"]))
        for name, (start, line) in rec.lines.items()
        if line.get("dataType") == "digital"
    }
    if not bits:
        raise InputError(f"{rec.path} has no digital lines.")
    used = sorted({byte for byte, _ in bits.values()})
    rows, words = changes(Signal(rec.field(0, "u1", rec.time_byte), rec.rate_hz).take(used).samples)
    time_s, before_s = _time_of(rec, np.array([rows, rows - 1]))
    is_after_gap = time_s - before_s > _MAX_EDGE_DOUBT_S
    return {
        name: pulses(time_s, words[:, used.index(byte)] >> bit & 1, is_after_gap)
        for name, (byte, bit) in bits.items()
    }


def _read_sync(path: Path, options: ReadOptions, channel: Channel) -> Signal | Events:
    rec = RecFile(path)
    for name, (_, line) in rec.lines.items():
        if name.casefold() == str(channel).casefold() and line.get("dataType") == "analog":
            return _analog(rec, [name], options)
    return sync_line(path, _digital(rec), channel)


def _row_times(paths: Sequence[Path], kind: str, options: ReadOptions) -> list[RowTimes]:
    pieces = []
    for rec in map(RecFile, paths):
        rows, ticks = sparse_stamps(rec.ticks())
        pieces.append(RowTimes.stamped(rows, ticks / rec.rate_hz, rec.count, rec.rate_hz))
    return pieces


def _sorted_from(folder: Path, files: Sequence[Path], sorting: SorterInput) -> list[Path]:
    """Beside a logger's merged recording lies the controller's own, which has no electrodes."""
    recordings = [file for file in files if file.suffix == ".rec" and is_rec(head_of(file))]
    return [file for file in recordings if "merged" in file.stem.casefold()] or recordings


def _contents(path: Path) -> Contents:
    rec = RecFile(path)
    probes = _probes(rec)
    facts = {
        "electrodes": f"{rec.n_channels} at {rec.rate_hz:g} Hz"
        + (f" on {len(probes)} Neuropixels probes" if probes else ""),
        "inputs": listing(list(rec.lines), 30),
    }
    entries: list[dict[str, Any]] = [
        {"kind": "wideband", "variable": probe, "group": probe} for probe in probes
    ]
    if rec.ntrodes and not probes:
        entries = [{"kind": "wideband"} | ({"gain": None} if None in map(_microvolts, rec.ntrodes) else {})]
    has_accelerometer = any("accel" in name.casefold() for name in rec.lines)
    return Contents(facts, entries + [{"kind": "accelerometer"}] * has_accelerometer)


REC = Reader(
    "rec",
    "a SpikeGadgets recording",
    lambda path, head: is_rec(head),
    {
        "wideband": _electrodes,
        "lfp": _electrodes,
        "accelerometer": _accelerometer,
        "events": lambda path, kind, options: labelled(_digital(RecFile(path))),
    },
    read_sync=_read_sync,
    contents=_contents,
    timebase=on_clock(TRODES_CLOCK),
    row_times=_row_times,
    sorted_from=_sorted_from,
    was_misread=_was_misread,
)
