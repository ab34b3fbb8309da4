"""The MATLAB variables that Neuralynx's Nlx2Mat gives for a channel or for events."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from batjoint.formats.base import warn
from batjoint.formats.gaps import stamped
from batjoint.formats.quantities import value_scale
from batjoint.formats.readers.matlab_file import MatFile
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Signal


def is_channel(mat: MatFile) -> bool:
    return all(name in mat for name in ("Samples", "Timestamps", "SampleFrequencies", "NumberOfValidSamples"))


def entries(mat: MatFile) -> list[dict[str, Any]]:
    if "EventIDs" in mat and "Timestamps" in mat and "TTLs" in mat:
        return [{"kind": "events", "columns": {"time_s": "Timestamps", "label": "TTLs"}, "time_unit": "us"}]
    return [{"kind": "lfp"}] if is_channel(mat) else []


def channel(mat: MatFile, kind: str, options: ReadOptions) -> Signal:
    """`Samples` has a column for each record, and not for each channel."""
    counts = mat.array("NumberOfValidSamples").ravel().astype(int)
    records = mat.array("Samples").T
    samples = records[np.arange(records.shape[1]) < counts[:, None]][:, None]
    rows, time_s = (np.cumsum(counts) - counts)[counts > 0], mat.array("Timestamps").ravel()[counts > 0] / 1e6
    signal = stamped(mat.path, samples, rows, time_s, options, float(mat.array("SampleFrequencies").flat[0]))
    lines = (mat.array(name).ravel() for name in mat.variables if name.startswith("Header."))
    header = "\n".join(str(text) for line in lines for text in line)
    volts = re.search(r"-ADBitVolts\s+(\S+)", header)
    if not (volts or options.gain or options.unit):
        warn(
            mat.path,
            "it has no Header with ADBitVolts, so its counts were kept as they are; gain: scales them",
        )
    if re.search(r"-DspDelayCompensation\s+Disabled", header):
        warn(mat.path, "its DspFilterDelay was not taken off the times; read the .ncs file for that")
    sign = -1 if re.search(r"-InputInverted\s+True", header) else 1
    stated = ("V", sign * float(volts[1])) if volts else (None, 1.0)
    return replace(signal, gain=value_scale(mat.path, kind, options, *stated))
