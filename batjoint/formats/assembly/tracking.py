"""What every track goes through, whatever its format: markers and axes chosen, and its scale checked."""

from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import listing, position_of, warn
from batjoint.formats.tables.columns import AXES
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import HEAD_MARKERS, Array, Floats, Markers

MAX_SPEED_MPS = 30.0  # three times a fruit bat in a long tunnel
MAX_MARKER_SPREAD_M = 1.0
_TRAVELS_M = 0.05
_STRIDE_S = 0.2


def chosen_markers(path: Path, markers: Markers, options: ReadOptions) -> Markers:
    """The markers and axes that the stream asks for. A marker is lost on all axes or on none."""
    if len(markers.time_s) < 2 or not markers.names:
        raise InputError(
            f"{path} has {len(markers.time_s)} frames of {len(markers.names)} markers; a track needs two frames of one."
        )
    position_m, names = markers.position_m, markers.names
    chosen = list(range(len(names)))
    if options.markers:
        wanted = list(options.markers.values()) if isinstance(options.markers, dict) else options.markers
        chosen = [position_of(marker, names, "marker", path) for marker in wanted]
        if len(set(chosen)) < len(chosen):
            raise InputError(f"{path}: markers: names one marker twice.")
        names = (
            tuple(options.markers) if isinstance(options.markers, dict) else tuple(names[i] for i in chosen)
        )
    if sorted(name.casefold() for name in names) == sorted(HEAD_MARKERS):
        chosen = [chosen[position_of(name, names, "marker", path)] for name in HEAD_MARKERS]
        names = HEAD_MARKERS
    position_m = position_m[:, chosen]
    if options.axes:
        order = [AXES.index(axis[-1]) for axis in options.axes]
        if max(order) >= position_m.shape[2]:
            raise InputError(f"{path} has no {AXES[max(order)]} axis. Remove it from axes:.")
        signs = np.array([-1.0 if axis[0] == "-" else 1.0 for axis in options.axes])
        position_m = position_m[:, :, order] * signs
        if len(order) == 3 and np.linalg.det(np.eye(3)[order] * signs[:, None]) < 0:
            warn(path, "axes: mirrors the room, which swaps left and right unless the file is left-handed")
    is_seen = np.isfinite(position_m).all(axis=2, keepdims=True)
    if not is_seen.any() and np.isfinite(position_m).any():
        raise InputError(
            f"{path}: one axis is empty wherever the others are not. Leave it out, as in axes: [x, y]."
        )
    confidence = None if markers.confidence is None else markers.confidence[:, chosen]
    is_stated = confidence is not None and not np.isnan(confidence).all()
    return Markers(
        markers.time_s, np.where(is_seen, position_m, np.nan), names, confidence if is_stated else None
    )


def _top_speed_mps(time_s: Floats, position_m: Floats) -> float:
    """The highest speed kept up for three strides in a row, which no jump of the tracker is."""
    is_seen = np.isfinite(position_m[:, 0])
    time_s, position_m = time_s[is_seen], position_m[is_seen]
    rows = np.unique(np.floor((time_s - time_s[:1].sum()) / _STRIDE_S), return_index=True)[1]
    time_s, position_m = time_s[rows], position_m[rows]
    if len(rows) < 4:
        return 0.0
    single = np.linalg.norm(np.diff(position_m, axis=0), axis=1) / np.diff(time_s)
    double = np.linalg.norm(position_m[2:] - position_m[:-2], axis=1) / (time_s[2:] - time_s[:-2])
    kept_up = np.min([single[:-2], single[1:-1], single[2:], double[:-1], double[1:]], axis=0)
    return float(np.quantile(kept_up, 0.997))


def _is_still(position_m: Floats) -> Array:
    """For each marker, whether it stays in place while another travels, as a landmark does."""
    sampled_m = position_m[:: max(len(position_m) // 20_000, 1)]
    is_seen, spans_m = np.isfinite(sampled_m[:, :, 0]), np.zeros(position_m.shape[1])
    for i in np.flatnonzero(is_seen.sum(axis=0) > 10):
        spans_m[i] = np.ptp(np.quantile(sampled_m[is_seen[:, i], i], [0.01, 0.99], axis=0), axis=0).max()
    is_watched = is_seen.mean(axis=0) > 0.5  # one that is seen only on a perch is no landmark
    return is_watched & (spans_m < spans_m.max() / 20) & (spans_m.max() > _TRAVELS_M)


def check_scale(path: Path, markers: Markers, options: ReadOptions) -> None:
    """Refuse a track that no animal could have made, and warn of one that looks odd."""
    position_m = markers.position_m
    is_seen = np.isfinite(position_m[:, :, 0])
    if not is_seen.any():
        warn(path, f"no marker is seen in any of its {len(position_m):,} frames, so the track is empty")
    if not is_seen.any() or not options.check_scale:
        return
    is_still = _is_still(position_m)
    if is_still.any() and not options.markers:
        warn(
            path,
            f"{listing(np.array(markers.names)[is_still].tolist(), 6)} hardly move while other markers do, and would "
            "pull the animal's position toward them; choose those on the animal with markers:",
        )
    best = position_m[:, int(np.argmax(is_seen.sum(axis=0) * ~is_still))]
    low, high = np.nanquantile(best, [0.001, 0.999], axis=0)
    extent_m, speed_mps = float(np.max(high - low)), _top_speed_mps(markers.time_s, best)
    if speed_mps > MAX_SPEED_MPS:
        likely = "mm" if speed_mps > 1200 or extent_m > 1200 else "cm"
        raise InputError(
            f"{path}: read in {options.unit or 'metres'}, the track spans {extent_m:.0f} m at speeds of "
            f"{speed_mps:.0f} m/s. The positions are probably in millimetres or centimetres: set unit: {likely} "
            "(or gain: for pixels). If the numbers are right, set check_scale: false."
        )
    if speed_mps > MAX_SPEED_MPS / 2:
        warn(path, f"the track spans {extent_m:.0f} m at speeds of {speed_mps:.0f} m/s; check its unit:")
    elif 0 < extent_m < 0.02:
        warn(path, f"the whole track spans {extent_m * 1000:.2g} mm; check its unit:")
    if (step_s := float(np.median(np.diff(markers.time_s)))) >= 1:
        warn(
            path,
            f"the frames are {step_s:g} s apart; if the times are not seconds, set time_unit: or clock_hz:",
        )
    at_zero = (best == 0).all(axis=1)
    jumps_m = np.linalg.norm(np.diff(best, axis=0), axis=1)[at_zero[1:] != at_zero[:-1]]
    if best.shape[1] > 1 and (jumps_m > max(extent_m / 10, 20 * step_s)).sum() >= 2:
        warn(
            path,
            f"the track jumps to exactly zero in {at_zero.sum()} frames; if those are lost, set missing: 0",
        )
    if len(markers.names) > 1 and not options.markers:
        apart_m = np.linalg.norm(position_m - best[:, None], axis=2)
        far = [
            name
            for name, distance_m in zip(markers.names, apart_m.T, strict=True)
            if np.isfinite(distance_m).any() and np.nanmedian(distance_m) > MAX_MARKER_SPREAD_M
        ]
        if far:
            warn(
                path, f"{listing(far, 5)} lie over 1 m from another marker; choose one animal's with markers:"
            )
