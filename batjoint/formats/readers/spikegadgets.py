"""SpikeGadgets .rec files: electrodes, the headstage's accelerometer, and digital and analog inputs."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import Channel, Contents, Reader, listing, name_order, position_of
from batjoint.formats.clock import evenly_sampled, record_place, sparse_stamps, stamped
from batjoint.formats.digital import changes, labelled, pulses, sync_line
from batjoint.formats.quantities import value_scale
from batjoint.formats.readers.spikegadgets_file import RecFile, is_rec
from batjoint.formats.readers.trodes_file import G_PER_COUNT
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Events, Floats, Ints, Samples, Signal

_BLOCK = 1 << 18


def _probes(rec: RecFile) -> list[str]:
    """Neuropixels probes. The first digit of a contact's id is its probe."""
    is_probe = rec.device.startswith("neuropixels")
    return sorted({f"probe{ntrode.attrib['id'][0]}" for ntrode in rec.ntrodes}) if is_probe else []


def _on_clock(rec: RecFile, samples: Samples, options: ReadOptions) -> Signal:
    rows, ticks = sparse_stamps(rec.ticks())
    return stamped(rec.path, samples, rows, ticks / rec.rate_hz, options, rec.rate_hz)


def _time_of(rec: RecFile, packets: Ints) -> Floats:
    return np.interp(packets, *sparse_stamps(rec.ticks())) / rec.rate_hz


def _electrodes(path: Path, kind: str, options: ReadOptions) -> Signal:
    from neo.rawio import SpikeGadgetsRawIO

    rec = RecFile(path)
    samples = rec.field(rec.packet_bytes - 2 * rec.n_channels, "<i2", rec.n_channels)
    if not rec.n_channels:
        raise InputError(f"{path} has no electrodes. For a logger, name the merged recording.")
    if kind == "lfp" and rec.device == "neuropixels1":
        raise InputError(
            f"{path}: only the spike band of Neuropixels 1.0 can be read here. Export the LFP with Trodes."
        )
    probes = _probes(rec)
    if len(probes) > 1 and not options.variable:
        raise InputError(f"{path} has {listing(probes)}. Give each a stream, as in variable: {probes[0]}.")
    digit = probes[position_of(options.variable or 0, probes, "probe", path)][-1] if probes else ""
    # The order of the channels in a packet depends on the headstage's chips, which neo knows.
    layout = SpikeGadgetsRawIO(str(path))
    layout.parse_header()
    ids = layout.header["signal_channels"]["id"][layout.header["signal_channels"]["stream_id"] == "trodes"]
    slots = {int(name.removeprefix("hwChan")): slot for slot, name in enumerate(ids)}
    contacts = {
        f"nt{ntrode.attrib['id']}ch{number}": (ntrode, contact)
        for ntrode in rec.ntrodes
        for number, contact in enumerate(ntrode, 1)
        if ntrode.attrib["id"].startswith(digit)
    }
    names = sorted(contacts, key=name_order)
    ntrodes, sites = zip(*(contacts[name] for name in names), strict=True)
    if options.gain is None and not all("spikeScalingToUv" in ntrode.attrib for ntrode in ntrodes):
        raise InputError(f"{path} does not state its microvolts per count. Add gain:, 0.195 for Intan chips.")
    gain = [
        value_scale(path, kind, options, "uV", float(ntrode.get("spikeScalingToUv", 1))) for ntrode in ntrodes
    ]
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
    if "interleavedDataIDByte" not in first.attrib and len(names) == 1:
        return replace(_on_clock(rec, rec.field(places[0], "<i2"), options), channel_names=tuple(names))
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
    time_s = _time_of(rec, rows)
    return {name: pulses(time_s, words[:, used.index(byte)] >> bit & 1) for name, (byte, bit) in bits.items()}


def _read_sync(path: Path, options: ReadOptions, channel: Channel) -> Signal | Events:
    rec = RecFile(path)
    for name, (_, line) in rec.lines.items():
        if name.casefold() == str(channel).casefold() and line.get("dataType") == "analog":
            return _analog(rec, [name], options)
    return sync_line(path, _digital(rec), channel)


def _contents(path: Path) -> Contents:
    rec = RecFile(path)
    probes = _probes(rec)
    facts = {
        "electrodes": f"{rec.n_channels} at {rec.rate_hz:g} Hz"
        + (f" on {len(probes)} Neuropixels probes" if probes else ""),
        "inputs": listing(list(rec.lines), 30),
    }
    entries = [{"kind": "wideband", "variable": probe, "group": probe} for probe in probes] or [
        {"kind": "wideband"}
    ]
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
)
