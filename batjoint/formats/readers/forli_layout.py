"""The processed files of the Yartsev lab, as in the public session of Forli et al. 2025. All share one clock."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from batjoint.errors import InputError
from batjoint.formats.base import warn
from batjoint.formats.readers.matlab_file import MatFile, top_names
from batjoint.formats.readers.matlab_units import cell_units, cells_of
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import SortedUnit

TITLE = "that of Forli et al. 2025"
_UNIT_TABLES = {"good": "out.good_units", "mua": "out.mua_units"}
_SPIKES = "spikeTimes_usec"  # localSpikeTimes_usec is on the logger's own clock
# By kind: the variables that mark the file, and the keys that read it.
_FILES: dict[str, tuple[tuple[str, ...], dict[str, Any]]] = {
    "tracking": (("t", "r", "r_lim"), {"columns": {"time_s": "t", "x_m": "r.0", "y_m": "r.1", "z_m": "r.2"}}),
    "lfp": (
        ("red_out.lfp", "red_out.t_ds"),
        {"variable": "red_out.lfp", "columns": {"time_s": "red_out.t_ds"}},
    ),
    "accelerometer": (
        ("NP_imu.acc", "NP_imu.t"),
        {"variable": "NP_imu.acc", "columns": {"time_s": "NP_imu.t"}},
    ),
    "calls": (("Detected_Clicks.times",), {"columns": {"time_s": "Detected_Clicks.times"}}),
}
_RESULTS_FILE = re.compile(r"(?i)RPL_|merges_|BPC_")
_RESULTS = ("RPL_out", "merges", "best_prb_ch")


def kind_of(mat: MatFile) -> str | None:
    if _UNIT_TABLES["good"] in mat.tables:
        return "units"
    return next((kind for kind, (names, _) in _FILES.items() if all(name in mat for name in names)), None)


def holds_results(path: Path) -> bool:
    """Whether it is one of the authors' own results: ripples, merges or the best channel.

    Only the names are read, since a file of ripples has hundreds of megabytes.
    """
    return bool(_RESULTS_FILE.match(path.name) and top_names(path) & set(_RESULTS))


def entry(mat: MatFile, kind: str) -> dict[str, Any]:
    probe = re.search(r"probe\d+", mat.path.stem) if kind in ("units", "lfp") else None
    is_all_mua = kind == "units" and not mat.tables[_UNIT_TABLES["good"]]
    return (
        {"kind": kind} | ({"group": probe[0]} if probe else {}) | ({"labels": ["mua"]} if is_all_mua else {})
    )


def completed(mat: MatFile, kind: str, options: ReadOptions) -> ReadOptions:
    """The options with the keys that read this file, where the stream names no variable of its own."""
    if options.variable or options.columns or kind not in _FILES or kind != kind_of(mat):
        return options
    return options.model_copy(update=_FILES[kind][1])


def units(mat: MatFile, options: ReadOptions) -> list[SortedUnit]:
    """The good units, and the multi-unit clusters too if `labels:` asks for any."""
    found = []
    for label, table in _UNIT_TABLES.items():
        if not mat.tables.get(table):
            continue
        if label == "good" or options.labels:
            own = cell_units(mat, cells_of(mat, f"{table}.{_SPIKES}"), options)
            found += [replace(unit, label=label) for unit in own]
        else:
            warn(
                mat.path,
                f"kept {len(found)} units and left out {mat.tables[table]} mua; labels: chooses others",
            )
    if not found and mat.tables.get(_UNIT_TABLES["mua"]):
        raise InputError(f"{mat.path} has no good unit, only mua. To use those, add labels: [mua].")
    return found


def told_by_names(names: list[str]) -> dict[str, str]:
    """The subject and day, from names such as merges_Dataset_3_14543_240419.mat."""
    told = {"species": "Rousettus aegyptiacus"}
    for pattern, key in ((r"Dataset_\d+_(\d+)_\d{6}", "subject"), (r"Extracted_Behavior_(\d{6})", "session")):
        if len(found := set(re.findall(pattern, " ".join(names)))) == 1:
            told[key] = found.pop()
    return told
