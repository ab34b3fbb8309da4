"""The recordings that SpikeInterface saves, as binary folders and as Zarr stores."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.formats.assembly.channels import one_channel
from batjoint.formats.assembly.pieces import join_signals
from batjoint.formats.assembly.signals import probe_positions
from batjoint.formats.base import (
    SIGNAL_KINDS,
    Contents,
    count_records,
    listing,
    needed_rate,
    warn,
)
from batjoint.formats.gaps import sparse_stamps, stamped
from batjoint.formats.quantities import value_scale
from batjoint.formats.readers.bridge.saved_folders import (
    checked_zarr,
    chosen_segment,
    is_zarr_with,
    saved_files,
    saved_property,
)
from batjoint.formats.readers.bridge.source import Source
from batjoint.formats.readers.npy_file import open_npy
from batjoint.formats.samples import Lazy
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Array, Samples, Signal

_SPIKE_BAND_HZ = 10_000


def _saved_recording(folder: Path) -> Any:
    from spikeinterface.core import BinaryRecordingExtractor
    from spikeinterface.core.zarrextractors import ZarrRecordingExtractor

    if is_zarr_with(folder, "traces_seg0"):
        return ZarrRecordingExtractor(checked_zarr(folder))
    keys = json.loads((folder / "binary.json").read_bytes())["kwargs"]
    for key in ("file_paths", "file_timestamps_paths"):
        if keys.get(key):
            keys[key] = [name and folder / Path(name.replace("\\", "/")).name for name in keys[key]]
    keys["num_channels"] = keys.pop("num_chan", None) or keys["num_channels"]
    for file in keys["file_paths"]:
        count_records(
            file, keys.get("file_offset", 0), keys["num_channels"] * np.dtype(keys["dtype"]).itemsize
        )
    return BinaryRecordingExtractor(**keys)


def _stamps(folder: Path, index: int, segment: Any) -> Samples | None:
    """The time of every sample of a segment, where those were saved."""
    if (file := folder / f"times_cached_seg{index}.npy").is_file():
        return open_npy(file)
    if (times := segment.get_times_kwargs()["time_vector"]) is None:
        return None
    return Lazy(lambda first, stop: np.asarray(times[first:stop])[:, None], (times.shape[0], 1), times.dtype)


def _saved_segments(folder: Path, recording: Any, options: ReadOptions) -> list[Signal]:
    parts, rate_hz = [], needed_rate(folder, recording.sampling_frequency, options)
    for i, segment in enumerate(recording.segments):
        shape = (recording.get_num_samples(i), recording.get_num_channels())
        samples = Lazy(partial(recording.get_traces, i), shape, recording.get_dtype())
        if (stamps := _stamps(folder, i, segment)) is not None:
            parts.append(stamped(folder, samples, *sparse_stamps(stamps), options, rate_hz))
        else:
            parts.append(Signal(samples, rate_hz).retimed(segment.get_times_kwargs()["t_start"] or 0.0))
    return parts


def _is_spike_band(recording: Any) -> bool:
    """What was filtered and is still fast was prepared for a sorter."""
    return bool(recording.is_filtered()) and recording.sampling_frequency >= _SPIKE_BAND_HZ


def _is_timed(parts: list[Signal]) -> bool:
    return len({float(part.segment_starts_s[0]) for part in parts}) == len(parts)


def _saved_signal(folder: Path, kind: str, options: ReadOptions) -> Signal:
    recording = _saved_recording(folder)
    parts = _saved_segments(folder, recording, options)
    if options.variable or not (_is_timed(parts) or options.join == "time"):
        parts = [parts[chosen_segment(folder, len(parts), options)]]
    signal = join_signals([folder] * len(parts), parts, kind, options)
    gain, offset = (saved_property(folder, recording, name) for name in ("gain_to_uV", "offset_to_uV"))
    if kind == "lfp" and _is_spike_band(recording):
        warn(folder, "it was filtered before it was saved, and may lack the bands of the LFP")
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
        positions_um=_contact_positions(folder, recording),
    )


def _contact_positions(folder: Path, recording: Any) -> Array | None:
    positions_um, count = saved_property(folder, recording, "location"), recording.get_num_channels()
    if positions_um is None and recording.has_probe():
        positions_um = recording.get_channel_locations()
    for probe in (folder / "probegroup.json", folder / "probe.json"):
        if positions_um is None and probe.is_file():
            positions_um = probe_positions(probe)
    return positions_um[:, :2] if positions_um is not None and len(positions_um) == count else None


def _recording_contents(folder: Path) -> Contents:
    recording = _saved_recording(folder)
    parts = _saved_segments(folder, recording, ReadOptions())
    segment = {} if _is_timed(parts) else {"variable": "segment0"}
    kinds = ["lfp"] * (not _is_spike_band(recording))
    kinds += ["wideband"] * (recording.sampling_frequency >= _SPIKE_BAND_HZ)
    facts = {"segments": str(len(parts)), "channels": listing(recording.channel_ids.tolist())}
    facts |= {"band": "filtered, as for a sorter"} if _is_spike_band(recording) else {}
    return Contents(facts, [{"kind": kind} | segment for kind in kinds])


SAVED_RECORDING = Source(
    "a recording that SpikeInterface saved",
    lambda path, head: (path / "binary.json").is_file() or is_zarr_with(path, "traces_seg0"),
    _saved_signal,
    SIGNAL_KINDS,
    _recording_contents,
    lambda path, kind, options: saved_files(path, "binary.json", "probe*.json", "*.raw", "times_cached_*"),
    lambda path, options, channel: one_channel(path, _saved_signal(path, "sync", options), channel),
)
