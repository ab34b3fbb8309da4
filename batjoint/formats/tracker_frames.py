"""What the readers of tracks share: frame numbers as times, lost markers, and the tracker's confidence."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import listing, warn
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Array, Floats, Markers

USUAL_MIN_CONFIDENCE = 0.6  # below it, DeepLabCut itself draws no point
SLEAP_MIN_CONFIDENCE = 0.2  # its default threshold for a peak


def lost_as_nan(stored: Array, missing: float | None) -> Floats:
    """Positions, with the axes last, as floats that are NaN where every axis holds `missing`."""
    values = stored.astype(float)
    if missing is not None:
        values[(stored == missing).all(axis=-1)] = np.nan
    return values


def frame_times(path: Path, time_s: Floats, options: ReadOptions) -> Floats:
    """A file's own times beside a `rate_hz:`. Frame numbers are divided by it; true times stay."""
    steps_s = np.diff(time_s)
    if not options.rate_hz or not (steps_s > 0).any():
        return time_s
    step_s = float(np.median(steps_s[steps_s > 0]))
    if step_s == 1 and (time_s % 1 == 0).all():
        return time_s / options.rate_hz
    if abs(step_s * options.rate_hz - 1) > 0.1:
        warn(
            path,
            f"its own times, at {1 / step_s:.6g} Hz, were used and not rate_hz: {options.rate_hz:g}; if they are "
            "not seconds, set time_unit: or clock_hz:",
        )
    return time_s


def confident(
    path: Path, markers: Markers, confidence: Floats, options: ReadOptions, usual: float | None = None
) -> Markers:
    """With their `confidence` (frames x markers, NaN where there is none), and without the doubtful points.

    `usual` is the tracker's own cut. Where the scale is unknown there is none, and doubtful points are only counted.
    """
    if np.isnan(confidence).all():
        if options.min_confidence and np.isfinite(markers.position_m).any():
            raise InputError(f"{path} states no confidence, so min_confidence: would do nothing. Remove it.")
        return markers
    markers = replace(markers, confidence=confidence)
    least = usual if options.min_confidence is None else options.min_confidence
    is_seen = np.isfinite(markers.position_m).all(axis=2)
    is_low = is_seen & (confidence < (USUAL_MIN_CONFIDENCE if least is None else least))
    if is_low.any() and options.min_confidence is None:
        share = f"{is_low.sum():,} of {is_seen.sum():,} points"
        if least is None:
            warn(path, f"{share} have a low confidence and were kept; min_confidence: leaves them out")
        else:
            worst = [markers.names[i] for i in np.argsort(-is_low.sum(axis=0))[:3] if is_low[:, i].any()]
            warn(
                path,
                f"{share} have a confidence under {least:g} and count as lost, most of {listing(worst)}; "
                "min_confidence: sets that cut",
            )
    if least is None:
        return markers
    return replace(markers, position_m=np.where(is_low[..., None], np.nan, markers.position_m))


def end_to_end_frames(parts: Sequence[Markers]) -> Markers:
    """The frames of tracks with the same markers, in this order."""
    confidence = None
    if any(part.confidence is not None for part in parts):
        confidence = np.concatenate(
            [np.full(p.position_m.shape[:2], np.nan) if p.confidence is None else p.confidence for p in parts]
        )
    time_s = np.concatenate([part.time_s for part in parts])
    return Markers(time_s, np.concatenate([part.position_m for part in parts]), parts[0].names, confidence)


def warn_of_subjects(path: Path, names: list[str], options: ReadOptions) -> None:
    """Motion capture names a marker Subject:Marker."""
    subjects = sorted({name.rpartition(":")[0] for name in names} - {""})
    if len(subjects) > 1 and not options.markers:
        warn(path, f"the markers of {listing(subjects)} were taken as one animal's; choose with markers:")
