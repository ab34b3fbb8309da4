"""The sortings and recordings that SpikeInterface saves.

Its `load` is never called, since that unpickles files and imports the classes that a folder names.
"""

import json
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.channels import one_channel
from batjoint.formats.assembly.pieces import join_signals
from batjoint.formats.assembly.signals import probe_positions
from batjoint.formats.base import (
    SIGNAL_KINDS,
    Contents,
    SorterInput,
    count_records,
    listing,
    needed_rate,
    position_of,
    warn,
)
from batjoint.formats.gaps import sparse_stamps, stamped
from batjoint.formats.quantities import value_scale
from batjoint.formats.readers.bridge.source import Source
from batjoint.formats.readers.npy_file import load_npy, npy_header, open_npy
from batjoint.formats.samples import Lazy
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Array, Signal, SortedUnit

_INNER = ("", "sorting", "sorter_output", "sorter_output/sorting")
_SORTING_MARKS = ("numpysorting_info.json", "sorting_cached.npz", "firings.npz")


def units_of(sorting: Any, segment: int) -> list[SortedUnit]:
    """With rows for times. Ids that are not numbers become names."""
    is_numbered = all(re.fullmatch(r"\d{1,9}", str(own)) for own in sorting.unit_ids)
    return [
        SortedUnit(
            int(own) if is_numbered else number,
            np.sort(sorting.get_unit_spike_train(own, segment_index=segment)).astype(float),
            "" if is_numbered else str(own),
        )
        for number, own in enumerate(sorting.unit_ids, 1)
    ]


def _sorting_file(path: Path) -> Path | None:
    if not path.is_dir():
        return path
    return next(
        (own for inner in _INNER for mark in _SORTING_MARKS if (own := path / inner / mark).is_file()), None
    )


def _is_saved_sorting(path: Path, head: bytes) -> bool:
    if path.is_dir():
        return _sorting_file(path) is not None
    if path.suffix != ".npz" or not head.startswith(b"PK"):
        return False
    with np.load(path, allow_pickle=False) as arrays:
        return "spike_indexes_seg0" in arrays


def _saved_sorting(path: Path) -> Any:
    from spikeinterface.core import NpzSortingExtractor, NumpySorting

    file = _sorting_file(path) or path
    if file.suffix == ".npz":
        return NpzSortingExtractor(file)
    about = json.loads(file.read_bytes())
    return NumpySorting(
        load_npy(file.with_name("spikes.npy")), about["sampling_frequency"], np.array(about["unit_ids"])
    )


def _property(folder: Path, *names: str) -> Array | None:
    for file in (folder / "properties" / f"{name}.npy" for name in names):
        if file.is_file():
            try:
                npy_header(file)
            except InputError as error:
                warn(folder, f"a property was not used: {error}")
            else:
                return load_npy(file)
    return None


def _segment(path: Path, count: int, options: ReadOptions) -> int:
    if count > 1 and not options.variable:
        raise InputError(
            f"{path} has {count} segments that each count from zero. Name one, as in variable: segment0."
        )
    return position_of(options.variable or 0, [f"segment{i}" for i in range(count)], "segment", path)


def _saved_units(path: Path, kind: str, options: ReadOptions) -> list[SortedUnit]:
    sorting, folder = _saved_sorting(path), (_sorting_file(path) or path).parent
    units = units_of(sorting, _segment(path, sorting.get_num_segments(), options))
    labels = _property(folder, "quality", "KSLabel", "label") if path.is_dir() else None
    if labels is not None and labels.dtype.kind == "U":
        units = [
            replace(unit, label=str(label).casefold()) for unit, label in zip(units, labels, strict=True)
        ]
    return units


def _saved_files(folder: Path, *patterns: str) -> list[Path]:
    return sorted(own for pattern in (*patterns, "properties/*.npy") for own in folder.glob(pattern))


def _sorting_files(path: Path, kind: str, options: ReadOptions) -> list[Path]:
    file = _sorting_file(path) or path
    return [file, *_saved_files(file.parent, "spikes.npy")] if path.is_dir() else [file]


def _sorting_contents(path: Path) -> Contents:
    sorting = _saved_sorting(path)
    segment = {"variable": "segment0"} if sorting.get_num_segments() > 1 else {}
    return Contents({"segments": str(sorting.get_num_segments())}, [{"kind": "units"} | segment])


SAVED_SORTING = Source(
    "a sorting that SpikeInterface saved",
    _is_saved_sorting,
    _saved_units,
    ("units",),
    _sorting_contents,
    _sorting_files,
    sorter_input=lambda path, options: SorterInput(
        path if path.is_dir() else path.parent, float(_saved_sorting(path).sampling_frequency)
    ),
)


def _saved_recording(folder: Path) -> tuple[Any, dict[str, Any]]:
    from spikeinterface.core import BinaryRecordingExtractor

    keys = json.loads((folder / "binary.json").read_bytes())["kwargs"]
    keys["file_paths"] = [folder / Path(name.replace("\\", "/")).name for name in keys["file_paths"]]
    keys["num_channels"] = keys.pop("num_chan", None) or keys["num_channels"]
    for file in keys["file_paths"]:
        count_records(
            file, keys.get("file_offset", 0), keys["num_channels"] * np.dtype(keys["dtype"]).itemsize
        )
    return BinaryRecordingExtractor(**keys), keys


def _saved_segments(folder: Path, recording: Any, keys: dict[str, Any], options: ReadOptions) -> list[Signal]:
    parts = []
    for i, start_s in enumerate(keys.get("t_starts") or [0] * recording.get_num_segments()):
        shape = (recording.get_num_samples(i), recording.get_num_channels())
        samples = Lazy(partial(recording.get_traces, i), shape, recording.get_dtype())
        rate_hz, times = (
            needed_rate(folder, recording.sampling_frequency, options),
            folder / f"times_cached_seg{i}.npy",
        )
        if times.is_file():
            parts.append(stamped(times, samples, *sparse_stamps(open_npy(times)), options, rate_hz))
        else:
            parts.append(Signal(samples, rate_hz).retimed(start_s or 0.0))
    return parts


def _is_timed(parts: list[Signal]) -> bool:
    return len({float(part.segment_starts_s[0]) for part in parts}) == len(parts)


def _saved_signal(folder: Path, kind: str, options: ReadOptions) -> Signal:
    recording, keys = _saved_recording(folder)
    parts = _saved_segments(folder, recording, keys, options)
    if options.variable or not (_is_timed(parts) or options.join == "time"):
        parts = [parts[_segment(folder, len(parts), options)]]
    signal = join_signals(keys["file_paths"][: len(parts)], parts, kind, options)
    gain, offset = (
        stated if (stated := _property(folder, name)) is not None else recording.get_property(name)
        for name in ("gain_to_uV", "offset_to_uV")
    )
    if gain is None and kind != "sync" and not (options.gain or options.unit):
        warn(folder, "it states no gain_to_uV, so its numbers were kept as they are; gain: scales them")
    stated = np.ones(signal.n_channels) if gain is None else gain.astype(float)
    scale = np.array(
        [value_scale(folder, kind, options, None if gain is None else "uV", own) for own in stated]
    )
    return replace(
        signal,
        gain=scale,
        offset=0.0 if offset is None else offset * scale / stated,
        channel_names=tuple(map(str, recording.channel_ids)),
        positions_um=_contact_positions(folder, signal.n_channels),
    )


def _contact_positions(folder: Path, count: int) -> Array | None:
    positions_um = _property(folder, "location")
    for probe in _saved_files(folder, "probegroup.json", "probe.json") if positions_um is None else ():
        if probe.suffix == ".json":
            positions_um = probe_positions(probe)
    return positions_um[:, :2] if positions_um is not None and len(positions_um) == count else None


def _recording_contents(folder: Path) -> Contents:
    recording, keys = _saved_recording(folder)
    parts = _saved_segments(folder, recording, keys, ReadOptions())
    segment = {} if _is_timed(parts) else {"variable": "segment0"}
    kinds = ("lfp", "wideband")[: 1 + (recording.sampling_frequency >= 10_000)]
    facts = {"segments": str(len(parts)), "channels": listing(recording.channel_ids.tolist())}
    return Contents(facts, [{"kind": kind} | segment for kind in kinds])


SAVED_RECORDING = Source(
    "a recording that SpikeInterface saved",
    lambda path, head: (path / "binary.json").is_file(),
    _saved_signal,
    SIGNAL_KINDS,
    _recording_contents,
    lambda path, kind, options: _saved_files(
        path, "binary.json", "probe*.json", "*.raw", "times_cached_*.npy"
    ),
    lambda path, options, channel: one_channel(path, _saved_signal(path, "sync", options), channel),
)
