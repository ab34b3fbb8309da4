"""Ciholas ultra-wideband logs: rows of type, serial number, network time, x, y, z and two extras."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import Channel, Contents, Reader, listing, parsing, warn
from batjoint.formats.digital import pulses
from batjoint.formats.gaps import evenly_sampled, record_place
from batjoint.formats.quantities import value_scale
from batjoint.formats.tables.delimited import open_text
from batjoint.formats.tracker_frames import confident, lost_as_nan
from batjoint.specs.reader_keys import ReadOptions
from batjoint.text import decode
from batjoint.timeseries import Events, Floats, Markers, Signal

TICK_S = 15.65e-12
FULL_SCALE_G = 2.0
_TYPES = {"accelerometer": 0, "tracking": 1, "sync": 2}
_ROW = re.compile(r"[012], ?\d{1,10}, ?\d{1,20}(?:, ?-?\d{1,10}(?:\.\d{1,20})?){5}\s*")
_MAX_DISORDER_S = 60.0


def _recognises(path: Path, head: bytes) -> bool:
    lines = decode(head)[0].split("\n")[:-1]
    rows = [line for line in lines if _ROW.fullmatch(line)]
    is_network_time = all(len(line.split(",")[2]) > 9 for line in rows[1:])
    return len(rows) > len(lines) / 2 and ("cdp" in path.name.casefold() or is_network_time)


def _load(path: Path, options: ReadOptions) -> Floats:
    """The whole rows of one log, with time in seconds. The logger is known to write broken ones."""
    from scipy.ndimage import median_filter

    blocks, n_broken = [np.empty((0, 8))], 0
    with parsing(path, "a Ciholas log"), open_text(path, options) as file:
        while lines := file.readlines(1 << 23):
            whole = list(filter(_ROW.fullmatch, lines))
            n_broken += sum(map(bool, map(str.strip, lines))) - len(whole)
            blocks += [np.loadtxt(whole, delimiter=",", ndmin=2)] if whole else []
    rows = np.concatenate(blocks)
    is_whole = (rows[:, 1] != 0) & (rows[:, 2] != 0)
    rows, n_broken = rows[is_whole], n_broken + int((~is_whole).sum())
    rows[:, 2] *= 1 / options.clock_hz if options.clock_hz else TICK_S
    around_s = median_filter(rows[:, 2], 9, mode="mirror")
    is_stray = np.abs(rows[:, 2] - around_s) > _MAX_DISORDER_S
    if len(rows) and (np.diff(around_s) < -_MAX_DISORDER_S).sum() == 1 and options.step_back != "sort":
        raise InputError(
            f"{path}: the network time steps back by {-np.diff(around_s).min():.0f} s, as when the system restarts. "
            "Split the log there. If its rows are only out of order, add step_back: sort."
        )
    if n_broken or is_stray.any():
        warn(path, f"dropped {n_broken + is_stray.sum()} rows that are cut short or garbled")
    return rows[~is_stray]


def _serials(rows: Floats, kind: str) -> list[str]:
    return [f"{serial:.0f}" for serial in np.unique(rows[rows[:, 0] == _TYPES[kind], 1])]


def _device(paths: Sequence[Path], kind: str, wanted: Sequence[str | int], options: ReadOptions) -> Floats:
    """One device's rows of one type, in time order and without repeats."""
    rows = np.concatenate(
        [part[part[:, 0] == _TYPES[kind]] for part in (_load(path, options) for path in paths)]
    )
    serials = _serials(rows, kind)
    chosen = list(map(str, wanted)) or serials
    if not serials:
        raise InputError(f"{paths[0]} has no {kind} rows (type {_TYPES[kind]}).")
    if len(chosen) != 1 or chosen[0] not in serials:
        key = "channel" if kind == "sync" else "markers"
        raise InputError(
            f"{paths[0]}: give one serial number, as in {key}: {serials[0]} (found: {listing(serials)})."
        )
    rows = rows[rows[:, 1] == float(chosen[0])]
    return rows[np.unique(rows[:, 2], return_index=True)[1]]


def _read(paths: Sequence[Path], kind: str, options: ReadOptions) -> Markers | Signal:
    tags = list(options.markers.values()) if isinstance(options.markers, dict) else options.markers or []
    rows = _device(paths, kind, tags, options)
    values = np.where(
        rows[:, 3:6] >= 2**31, rows[:, 3:6] - 2**32, rows[:, 3:6]
    )  # signed, but printed unsigned
    if kind == "tracking":
        position_m = lost_as_nan(values[:, None], options.missing) * value_scale(
            paths[0], kind, options, "mm"
        )
        markers = Markers(rows[:, 2], position_m, (f"{rows[0, 1]:.0f}",))
        return confident(paths[0], markers, rows[:, 6:7], options)  # the position's quality, from 0 to 10,000
    full_scale = np.where(np.isin(rows[:, 6], (4, 8, 16)), rows[:, 6], FULL_SCALE_G)[:, None]
    signal = evenly_sampled(paths[0], rows[:, 2], values * full_scale / FULL_SCALE_G, options, record_place)
    gain = value_scale(paths[0], kind, options, "g", FULL_SCALE_G / 2**31)
    return replace(signal, gain=gain, channel_names=("x", "y", "z"))


def _sync(paths: Sequence[Path], options: ReadOptions, channel: Channel) -> Events:
    rows = _device(paths, "sync", [] if channel is None else [channel], options)
    time_s, is_high = rows[:, 2], rows[:, 3] > (rows[:, 3].min() + rows[:, 3].max()) / 2
    if np.mean(np.diff(is_high)) > 0.9:  # logged only when it changes, so a first high row is an edge too
        time_s, is_high = np.r_[time_s[0], time_s], np.r_[False, is_high]
    return pulses(time_s, is_high)


def _contents(path: Path) -> Contents:
    rows = _load(path, ReadOptions())
    entries = [
        {"kind": kind, "markers": [serial]}
        for kind in ("tracking", "accelerometer")
        for serial in _serials(rows, kind)[:8]
    ]
    return Contents(
        {"tags": listing(_serials(rows, "tracking")), "sync devices": listing(_serials(rows, "sync"))},
        entries,
    )


CIHOLAS = Reader(
    "ciholas",
    "a Ciholas log",
    _recognises,
    dict.fromkeys(("tracking", "accelerometer"), lambda path, *rest: _read([path], *rest)),
    read_sync=lambda path, *rest: _sync([path], *rest),
    contents=_contents,
    read_together=_read,
    sync_together=_sync,
)
