"""The spikes of a recording that neo has opened."""

from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import (
    groups,
    listing,
    warn,
)
from batjoint.formats.readers.bridge.neo_file import files_of, segments_of, whole_segment
from batjoint.specs.reader_keys import ReadOptions
from batjoint.text import decode
from batjoint.timeseries import Array, SortedUnit

_BLACKROCK_LABELS = {0: "unsorted", 255: "noise"}


def read_units(system: str, path: Path, raw: Any, options: ReadOptions) -> list[SortedUnit]:
    units, segments = [], segments_of(path, raw, options)
    for i, name in enumerate(map(str, raw.header["spike_channels"]["name"])):
        ticks = np.concatenate(
            [raw.get_spike_timestamps(*own, i, *whole_segment(raw, own)) for own in segments]
        )
        time_s = raw.rescale_spike_timestamp(ticks, "float64")
        if system == "Axona":
            units += _axona_clusters(path, i + 1, time_s)
        elif system == "Blackrock":
            channel, unit = raw.internal_unit_ids[i]
            units.append(
                SortedUnit(
                    1000 * channel + unit, np.sort(time_s), name, _BLACKROCK_LABELS.get(unit, ""), channel
                )
            )
        else:
            units.append(SortedUnit(i + 1, np.sort(time_s), name))
    if system == "Axona":
        later = [own.name for own in files_of(system, path, "units", options) if own.suffix[1:].isdigit()]
        if len(later) > raw.spike_channels_count():
            raise InputError(
                f"{path}: neo stops at the first tetrode file that is missing, {raw.spike_channels_count() + 1}, "
                f"so some of {listing(later)} would be left out. Copy the missing file here."
            )
    return units


def _axona_clusters(path: Path, tetrode: int, time_s: Array) -> list[SortedUnit]:
    """neo gives a tetrode's spikes as one train. Tint's .cut file lists the cluster of each."""
    cut = path.with_name(f"{path.stem}_{tetrode}.cut")
    clusters = np.zeros(len(time_s), int)
    if cut.is_file():
        clusters = np.array(
            decode(cut.read_bytes())[0].partition("Exact_cut_for")[2].partition("\n")[2].split(), int
        )
    else:
        warn(path, f"there is no {cut.name}, so all spikes of tetrode {tetrode} are one unsorted unit")
    if len(clusters) != len(time_s):
        raise InputError(f"{cut} has {len(clusters)} spikes and its tetrode {len(time_s)}. Cut it again.")
    return [
        SortedUnit(
            1000 * tetrode + int(i),
            np.sort(time_s[rows]),
            f"T{tetrode}C{i}",
            "" if i else "unsorted",
            tetrode,
        )
        for i, rows in groups(clusters)
    ]
