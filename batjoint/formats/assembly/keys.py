"""Refusing the keys of a stream entry that its reader would otherwise ignore."""

from pathlib import Path

from batjoint.errors import InputError
from batjoint.formats.base import SIGNAL_KINDS, Reader, listing
from batjoint.formats.quantities import SECONDS
from batjoint.specs.reader_keys import ReadOptions

_TIMES_ONLY = ("units", "calls", "events")
_ROW_KEYS = ("timestamps", "time_unit", "clock_hz")
_TABLES = ("text", "xlsx", "npy", "mat", "deeplabcut", "sleap", "optitrack", "neuroscope-events")
_KINDS_BY_KEY = {
    "axes": ("tracking",),
    "missing": ("tracking",),
    "calibration": ("tracking",),
    "min_confidence": ("tracking",),
    "markers": ("tracking", "accelerometer"),
    "labels": ("units",),
    "recording": ("units",),
    "channels": (*SIGNAL_KINDS, "calls", "events"),
    "probe": ("lfp", "wideband"),
    "timestamps": (*SIGNAL_KINDS, "units"),
}
_FORMATS_BY_KEY = {
    "columns": (*_TABLES, "nwb"),
    "min_confidence": (*_TABLES, "nwb", "ciholas"),
    "time_unit": (*_TABLES, "nwb", "binary", "phy"),
    "clock_hz": (*_TABLES, "nwb", "binary", "phy", "trodes", "ciholas"),
    "timestamps": ("npy", "mat", "binary", "phy", "trodes"),
    "zero_count": ("npy", "mat", "binary", "deuteron", "spikeinterface"),
    "n_channels": ("binary", "deuteron"),
    "clusters": ("ntt",),
}


def checked_keys(
    path: Path, reader: Reader, kind: str, options: ReadOptions, is_built_in: bool
) -> ReadOptions:
    """The options to read with. Where a file holds only times, `unit:` is their unit."""
    if kind in _TIMES_ONLY and options.unit and reader.name in _TABLES:
        if options.unit not in SECONDS:
            raise InputError(f'{path}: "{options.unit}" is not a unit of time. Use {listing(list(SECONDS))}.')
        options = options.model_copy(update={"time_unit": options.unit, "unit": None})
    for key, kinds in _KINDS_BY_KEY.items():
        if getattr(options, key) is not None and kind not in kinds:
            raise InputError(
                f"{path}: {key}: is for {listing(kinds)}, and would do nothing for {kind}. Remove it."
            )
    for key, names in _FORMATS_BY_KEY.items() if is_built_in else ():
        is_used = reader.name in names
        if kind == "units" and key in _ROW_KEYS:
            is_used = bool(reader.sorter_input) or (is_used and key != "timestamps")
        if getattr(options, key) is not None and not is_used:
            raise InputError(f"{path} is {reader.title}, for which {key}: would do nothing. Remove it.")
    if kind in _TIMES_ONLY and options.rate_hz and reader.name in _TABLES and not options.clock_hz:
        raise InputError(
            f"{path} holds times, for which rate_hz: would do nothing. Remove it; or, if they are sample "
            f"numbers, write clock_hz: {options.rate_hz:g}."
        )
    return options
