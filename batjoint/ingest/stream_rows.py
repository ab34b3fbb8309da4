"""Inserting a stream that has been read and aligned."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from batjoint.analysis.signals.clocks import PulseFit
from batjoint.analysis.units.ensemble import recorded_time
from batjoint.ingest.observed_intervals import observed_time
from batjoint.ingest.session_clock import Aligned
from batjoint.schemas.signals.recordings import (
    Accelerometer,
    Audio,
    CallTimes,
    ClockFit,
    EventTimes,
    Lfp,
    Tracking,
    Wideband,
)
from batjoint.schemas.step import Key
from batjoint.schemas.units.sorting import ElectrodeGroup, Sorting, Unit
from batjoint.specs.streams import StreamSpec
from batjoint.timeseries import HEAD_MARKERS, Events, Intervals, Markers, Signal, SortedUnit
from batjoint.timeseries.clock import Clock

TABLES: dict[str, Any] = {
    "tracking": Tracking,
    "units": Sorting,
    "lfp": Lfp,
    "wideband": Wideband,
    "accelerometer": Accelerometer,
    "audio": Audio,
    "calls": CallTimes,
    "events": EventTimes,
}


def store_content(key: Key, spec: StreamSpec, aligned: Aligned) -> None:
    """`key` is that of the stream's row, which is in already."""
    session = {name: value for name, value in key.items() if name != "stream_id"}
    if spec.kind == "tracking":
        _store_tracking(session, key, aligned.data)
    elif spec.kind == "units":
        recorded = aligned.recorded or recorded_of(spec, aligned.data)
        Sorting().store_units(
            session | {"group_id": spec.group}, key, aligned.data, recorded, aligned.other_units
        )
    elif spec.kind in ("calls", "events"):
        TABLES[spec.kind].insert1(key | _event_columns(aligned.data))
    else:
        _store_signal(key, spec, aligned)


def recorded_of(spec: StreamSpec, units: Sequence[SortedUnit]) -> Intervals | None:
    """The time in which units were recorded, where the spec or their file says it, or their recording was paused."""
    if spec.recorded_s:
        return Intervals(*np.transpose(spec.recorded_s))
    if observed := observed_time(units):
        return observed
    running = [unit.between_pauses for unit in units if unit.between_pauses is not None]
    if len(running) < len(units) or not units:
        return None
    # A sorter may have been given only a part, so the spikes still tell where the whole begins and ends.
    inferred = recorded_time([[unit.time_s for unit in units]], [None], find=True)
    return (reduce(Intervals.__or__, {id(one): one for one in running}.values()) & inferred) or None


def _store_tracking(session: Key, key: Key, markers: Markers) -> None:
    seen: Any = np.isfinite(markers.position_m).all(axis=2)
    row = {
        "n_frames": len(seen),
        "n_dims": markers.position_m.shape[2],
        "marker_names": markers.names,
        "tracked_fraction": seen.any(axis=1).mean(),
        "time_s": markers.time_s,
        "position_m": markers.position_m,
        "marker_confidence": markers.confidence,
    }
    Tracking.insert1(key | row)
    if set(HEAD_MARKERS) <= set(markers.names):
        head = seen[:, [markers.names.index(marker) for marker in HEAD_MARKERS]]
        Tracking.Head.insert1(session | {"complete_fraction": head.all(axis=1).mean()})


def _event_columns(events: Events) -> Key:
    n = len(events)
    return {
        "n_events": n,
        "time_s": events.time_s,
        "duration_s": np.full(n, np.nan) if events.duration_s is None else events.duration_s,
        "label": np.full(n, "") if events.label is None else np.asarray(events.label, dtype=str),
    }


def _store_signal(key: Key, spec: StreamSpec, aligned: Aligned) -> None:
    signal: Signal = aligned.data
    table = TABLES[spec.kind]
    values = {
        "group_id": spec.group,
        "sorter": spec.sorter,
        "sorter_params": spec.sorter_params,
        "recorded_rate_hz": aligned.source_rate_hz,
        "source_rows": aligned.source_rows,
        "source_channels": aligned.source_channels,
        "n_segments": len(signal.segment_rows),
        "recorded_duration_s": signal.n_samples / signal.rate_hz,
    }
    columns = [name for name in table.layout().columns if name not in key]
    table.insert1(key | {name: values[name] if name in values else getattr(signal, name) for name in columns})
    Audio.Microphone.insert(
        key | {"channel": channel, "x_m": x_m, "y_m": y_m, "z_m": z_m}
        for channel, (x_m, y_m, z_m) in enumerate(spec.microphones_m or ())
    )


def store_clock(
    key: Key, spec: StreamSpec, aligned: Aligned, clock: Clock, fit: PulseFit | None, follows: Sequence[str]
) -> None:
    """`follows` are the streams whose alignment a sorting shares."""
    row: Key = {"sync_method": "none", "offset_s": clock.offset_s, "drift_ppm": clock.drift_ppm}
    row["n_knots"] = len(clock.knots_s)
    if spec.sync and (spec.sync.method != "offset" or spec.sync.offset_s or spec.sync.drift_ppm):
        row |= {"sync_method": spec.sync.method, "aligned_to": spec.sync.other_stream}
    elif clock.offset_s or clock.drift_ppm:
        row |= {"sync_method": "same_as", "aligned_to": follows[0]} if follows else {"sync_method": "offset"}
    if aligned.triggers_s is not None:
        row |= {"offset_s": None, "drift_ppm": None, "pulse_times_s": aligned.triggers_s}
        row["n_matched"] = len(aligned.triggers_s)
    if fit:
        row |= {
            "n_pulses": fit.n_pulses,
            "n_matched": len(fit.own_s),
            "n_missing": fit.n_missing,
            "rms_residual_s": np.sqrt(np.mean(fit.residual_s**2)),
            "max_residual_s": np.abs(fit.residual_s).max(),
            "pulse_times_s": fit.reference_s,
            "residuals_s": fit.residual_s,
        }
    ClockFit.insert1(key | row)


def describe_hardware(session: Key) -> None:
    """Mark each group as a probe or a tetrode, as far as its stored streams and its `probe_model` tell."""
    probes, tetrodes = [], []
    for group in (ElectrodeGroup & session).to_dicts():
        key = session | {"group_id": group["group_id"]}
        signals = [
            row for table in (Wideband, Lfp) for row in (table & key).proj("n_channels", "positions_um")
        ]
        placed = [row["positions_um"] for row in signals if row["positions_um"] is not None]
        units = (Unit & key).frame("contact", "site_y_um")
        is_placed = bool(placed) or units["site_y_um"].notna().any()
        widths = {len(row["waveform_channels"]) for row in (Sorting.Waveform & key).proj("waveform_channels")}
        widths.update((Wideband & key).to_arrays("n_channels").tolist())
        model = (group["probe_model"] or "").casefold()
        if "tetrode" in model or (widths == {4} and not is_placed and not model):
            tetrodes.append(key | {"n_tetrodes": max(units["contact"].nunique(), 1)})
        elif is_placed or model:
            n_sites = max((row["n_channels"] for row in signals), default=None)
            positions_um = max(placed, key=len, default=None)
            probes.append(key | {"n_sites": n_sites, "site_positions_um": positions_um})
    (ElectrodeGroup.Probe & session).become(probes)
    (ElectrodeGroup.Tetrode & session).become(tetrodes)
