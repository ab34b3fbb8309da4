"""Motion capture as text: TRC files, and the Trajectories of a Vicon Nexus CSV export."""

import csv
import io
import re
from itertools import takewhile
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.channels import one_channel
from batjoint.formats.base import Channel, Contents, Reader, needed_rate, truncated, warn
from batjoint.formats.gaps import rising_rows
from batjoint.formats.quantities import value_scale
from batjoint.formats.tables.delimited import open_text
from batjoint.formats.tables.table import Table, to_number
from batjoint.formats.tracker_frames import lost_as_nan, warn_of_subjects
from batjoint.specs.reader_keys import ReadOptions
from batjoint.text import decode
from batjoint.timeseries import Events, Floats, Markers, Signal


def _lines(path: Path, options: ReadOptions) -> list[str]:
    with open_text(path, options) as file:
        return file.read().split("\n")


def _numbers(path: Path, lines: list[str], first: int, separator: str, width: int) -> tuple[Floats, Table]:
    """The first `width` cells of `lines`, which start at line `first` and may be ragged either way."""
    import pandas as pd

    numbered = [(number, line) for number, line in enumerate(lines, first) if line.strip(separator + " ")]
    if not numbered:
        raise InputError(f"{path} holds no frames. Export it again.")
    decimal = "," if separator != "," and any("," in line for _, line in numbered[:1000]) else "."
    text = "\n".join(separator.join(line.split(separator, width)[:width]) for _, line in numbered)
    text = text.replace(",", ".") if decimal == "," else text
    frame = pd.read_csv(
        io.StringIO(text), sep=separator, header=None, names=range(width), quoting=3, low_memory=False
    )
    table = Table(
        path,
        [""] * width,
        [frame[i].to_numpy() for i in range(width)],
        lambda row: f"line {numbered[row][0]}",
    )
    values = np.column_stack([table.numbers(i) for i in range(width)])
    if not (is_numbered := np.isfinite(values[:, 0])).all():
        raise InputError(f"{path}, {table.place(int(np.argmin(is_numbered)))}: the frame number is missing.")
    return values, table


def _markers(
    table: Table, time_s: Floats, values: Floats, names: list[str], units: list[str], options: ReadOptions
) -> Markers:
    rows = rising_rows(table.path, time_s, options, table.place)
    stored = values[rows, 2:].reshape(len(rows), len(names), 3)
    scale = np.array([value_scale(table.path, "tracking", options, unit) for unit in units])
    position_m = lost_as_nan(stored, options.missing or 0) * scale[:, None]
    warn_of_subjects(table.path, names, options)
    return Markers(time_s[rows], position_m, tuple(names))


def _trc_names(path: Path, line: str, n_stated: float | None) -> list[str]:
    """Each name stands above its marker's X. One that is blank still holds its three columns."""
    cells = [cell.strip() for cell in line.rstrip().split("\t")[2:]]
    is_aligned = not any(cells[1::3]) and not any(cells[2::3])
    names = cells[::3] if is_aligned else list(filter(None, cells))
    if n_stated is not None and n_stated > len(names):
        warn(path, f"it states {n_stated:.0f} markers and names {len(names)}; the rest were not read")
    return [name or f"marker{i}" for i, name in enumerate(names)]


def _read_trc(path: Path, kind: str, options: ReadOptions) -> Markers:
    lines = _lines(path, options)
    if len(lines) < 6:
        raise truncated(path, "it ends inside its header")
    header = dict(zip(lines[1].casefold().split(), lines[2].replace(",", ".").split(), strict=False))
    if not {"datarate", "numframes", "units"} <= set(header):
        raise InputError(f"{path}, lines 2 and 3: DataRate, NumFrames or Units is missing. Export it again.")
    names = _trc_names(path, lines[3], to_number(header.get("nummarkers", ""), "."))
    values, table = _numbers(path, lines[5:], 6, "\t", 2 + 3 * len(names))
    if len(values) < (to_number(header["numframes"], ".") or 0):
        raise truncated(path, f"it has {len(values)} of its {header['numframes']} frames")
    if lines[-1].strip() and lines[-1].count("\t") < 1 + 3 * len(names):
        raise truncated(path, "its last line is incomplete")
    # The Time column is rounded to the millisecond, which would make the speed jitter.
    rate_hz, printed_s = needed_rate(path, to_number(header["datarate"], "."), options), values[:, 1]
    time_s = np.nan_to_num(printed_s[0]) + (values[:, 0] - values[0, 0]) / rate_hz
    if values[0, 0] > 1 and not time_s[0]:
        warn(
            path,
            f"its first frame, {values[0, 0]:.0f}, is at time zero by its Time column, which was followed",
        )
    is_uneven = np.isfinite(printed_s).all() and np.abs(time_s - printed_s).max() > max(0.002, 0.5 / rate_hz)
    return _markers(table, printed_s if is_uneven else time_s, values, names, [header["units"]], options)


def _section(path: Path, title: str, options: ReadOptions) -> tuple[float, list[list[str]], Floats, Table]:
    """One block of a Nexus export: its rate, its three header rows (owner, name, unit), and its numbers."""
    lines = _lines(path, options)
    start = next((i for i, line in enumerate(lines) if line.strip(",;\t ") == title), None)
    if start is None:
        raise InputError(f'{path} has no "{title}" section. Tick it in the ASCII export of Nexus.')
    if len(lines) < start + 6:
        raise truncated(path, f"it ends inside the header of {title}")
    separator = max(",;\t", key=lines[start + 3].count)
    header = [
        [cell.strip() for cell in line.rstrip(separator).split(separator)]
        for line in lines[start + 2 : start + 5]
    ]
    body = list(takewhile(lambda line: line.strip(",;\t ") and not line[0].isalpha(), lines[start + 5 :]))
    if start + 5 + len(body) == len(lines) and lines[-1].count(separator) < len(header[1]) - 1:
        raise truncated(path, "its last line is incomplete")
    rate_hz = to_number(lines[start + 1].strip(",;\t ").replace(",", "."), ".")
    return rate_hz or 0, header, *_numbers(path, body, start + 6, separator, len(header[1]))


def _read_vicon(path: Path, kind: str, options: ReadOptions) -> Markers:
    rate_hz, (owners, axes, units), values, table = _section(path, "Trajectories", options)
    starts = [
        i for i in range(min(len(owners), len(axes))) if owners[i] and axes[i : i + 3] == ["X", "Y", "Z"]
    ]
    if not starts:
        raise InputError(f"{path}: its Trajectories have no marker with columns X, Y and Z.")
    names = [owners[i] for i in starts]
    if len({name.rpartition(":")[0] for name in names}) == 1:  # one subject, whose name is then no help
        names = [name.rpartition(":")[2] for name in names]
    values = values[:, [0, 1, *(i + axis for i in starts for axis in range(3))]]
    time_s = (values[:, 0] - 1) / needed_rate(path, rate_hz, options)
    return _markers(table, time_s, values, names, [[*units[i:], ""][0] or "mm" for i in starts], options)


def _vicon_events(path: Path, kind: str, options: ReadOptions) -> Events:
    """The Events section: subject, context, name and time in seconds."""
    lines = _lines(path, options)
    start = next((i for i, line in enumerate(lines) if line.strip(",;\t ") == "Events"), None)
    if start is None or len(lines) < start + 3:
        raise InputError(f'{path} has no "Events" section. Tick it in the ASCII export of Nexus.')
    separator = max(",;\t", key=lines[start + 2].count)
    body = takewhile(lambda line: line.strip(",;\t "), lines[start + 3 :])
    rows = list(csv.reader(body, delimiter=separator))
    time_s = np.array([float(row[3].replace(",", ".")) for row in rows])
    return Events(time_s, None, np.array([" ".join(row[1:3]).strip() for row in rows], dtype=object))


def _vicon_contents(path: Path) -> Contents:
    titles = {line.strip(",;\t ") for line in _lines(path, ReadOptions()) if line[:1].isalpha()}
    kinds = {"Trajectories": "tracking", "Events": "events"}
    return Contents({}, [{"kind": kind} for title, kind in kinds.items() if title in titles])


def _vicon_sync(path: Path, options: ReadOptions, channel: Channel) -> Signal:
    rate_hz, (_, names, _), values, _ = _section(path, "Devices", options)
    per_frame = values[:, 1].max() + 1
    samples = (values[:, 0] - 1) * per_frame + values[:, 1]
    if rate_hz <= 0 or (np.diff(samples) != 1).any():
        raise InputError(f"{path}: the Devices section has no rate, or skips frames. Export it again.")
    signal = Signal(values[:, 2:], rate_hz, samples[:1] / rate_hz, channel_names=tuple(names[2:]))
    return one_channel(path, signal, channel)


def _is_vicon(path: Path, head: bytes) -> bool:
    titles = "Trajectories|Devices|Model Outputs|Joints|Segments"
    return bool(
        re.match(rf"\s*(?:(?:{titles})[,;\t]*\n[\d.,]+[,;\t]*\n|Events[,;\t]*\n.*\nSubject)", decode(head)[0])
    )


TRC = Reader(
    "trc",
    "a TRC file",
    lambda path, head: decode(head)[0].startswith("PathFileType"),
    {"tracking": _read_trc},
)
VICON = Reader(
    "vicon",
    "a Vicon Nexus export",
    _is_vicon,
    {"tracking": _read_vicon, "events": _vicon_events},
    read_sync=_vicon_sync,
    contents=_vicon_contents,
)
