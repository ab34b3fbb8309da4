"""The output of MClust and MountainSort, as SpikeInterface reads it."""

import json
import re
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.pieces import join_units
from batjoint.formats.base import (
    SIGNAL_KINDS,
    UNNUMBERED,
    Contents,
    SorterInput,
    Stream,
    count_records,
    head_of,
    name_order,
    needed_rate,
    warn,
)
from batjoint.formats.quantities import value_scale
from batjoint.formats.readers.bridge.saved_sortings import units_of
from batjoint.formats.readers.bridge.source import Source
from batjoint.formats.samples import Lazy
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Signal, SortedUnit

_MCLUST = (".t", ".t32", ".t64")
_MCLUST_HZ = 10_000
_END = b"%%ENDHEADER"


def _t_files(path: Path) -> list[Path]:
    """A doubtful cell's ._t file counts only where it is named."""
    found, suffixes = (path.iterdir(), _MCLUST) if path.is_dir() else ([path], (*_MCLUST, "._t"))
    return sorted((own for own in found if own.suffix in suffixes and own.is_file()), key=name_order)


def _mclust_unit(path: Path) -> SortedUnit:
    """SpikeInterface knows a file by its last number alone, which tetrodes share, so it is given one at a time."""
    from spikeinterface.extractors.mclustextractors import MClustSortingExtractor

    head = head_of(path, 1 << 16)
    if _END not in head:
        raise InputError(
            f"{path} has no {_END.decode()}, so it is damaged or not from MClust. Write it again."
        )
    count = count_records(path, head.index(b"\n", head.index(_END)) + 1, 8 if path.suffix == ".t64" else 4)
    for suffix in (
        path.suffix.replace("_", ""),
        *[".t64"] * (count % 2 == 0),
    ):  # a .t file may hold 64 bits too
        with tempfile.TemporaryDirectory() as folder:
            shutil.copyfile(path, Path(folder, f"unit_1{suffix}"))
            ticks = MClustSortingExtractor(folder, _MCLUST_HZ).segments[0].get_unit_spike_train(1, None, None)
        if (np.diff(ticks) < 0).sum() <= len(ticks) / 4:
            break
    numbers = re.search(r"(?i)(?:TT|Sc|ST|T)_?(\d{1,3})_(\d{1,2})$", path.stem)
    contact = int(numbers[1]) if numbers else None
    unit_id = 100 * int(numbers[1]) + int(numbers[2]) if numbers else UNNUMBERED
    return SortedUnit(unit_id, np.sort(ticks) / _MCLUST_HZ, path.stem, contact=contact)


def mclust_units(paths: list[Path], options: ReadOptions) -> list[SortedUnit]:
    files = [own for path in paths for own in _t_files(path)]
    if twice := [
        own for own in files if any(own.with_suffix(s) in files for s in _MCLUST if s != own.suffix)
    ]:
        raise InputError(
            f'{twice[0]} is there in two formats. Name one of them, as in path: "*{twice[0].suffix}".'
        )
    for path in paths:
        if path.is_dir() and (doubtful := list(path.glob("*._t"))):
            warn(
                path,
                f"left out {len(doubtful)} ._t files, which by custom hold doubtful cells; path: can name them",
            )
    return join_units(files[:1], [[_mclust_unit(own) for own in files]], options)


MCLUST = Source(
    "spike times from MClust",
    lambda path, head: any(head_of(own, 16).startswith(b"%%BEGINHEADER") for own in _t_files(path)[:1]),
    lambda path, kind, options: mclust_units([path], options),
    ("units",),
    lambda path: Contents({"cells": str(len(_t_files(path)))}, [{"kind": "units"}]),
    lambda path, kind, options: _t_files(path),
)


def _mda_rate(path: Path) -> float | None:
    params = path.with_name("params.json")
    return json.loads(params.read_bytes()).get("samplerate") if params.is_file() else None


def _read_mda(path: Path, kind: str, options: ReadOptions) -> Stream:
    from spikeinterface.extractors.mdaextractors import DiskReadMda, MdaSortingExtractor

    file = DiskReadMda(str(path.absolute()))
    if len(file.dims()) != 2 or (kind == "units" and file.N1() < 3):
        raise InputError(f"{path} has the shape {file.dims()}, and so holds no {kind}.")
    if kind == "units":
        sorting = MdaSortingExtractor(path, 1.0)  # the rate plays no part in reading rows
        contacts = sorting.get_property("max_channel")  # from 1, and 0 where it is not known
        units = units_of(sorting, 0)
        return [
            replace(u, contact=int(c) - 1 if c > 0 else None) for u, c in zip(units, contacts, strict=True)
        ]
    samples = Lazy(
        lambda a, b: file.readChunk(i1=0, i2=a, N1=file.N1(), N2=b - a).T, (file.N2(), file.N1()), file.dt()
    )
    if kind != "sync" and not (options.gain or options.unit):
        warn(path, "it states no scale, so its numbers were kept as they are; gain: scales them")
    geometry = path.with_name("geom.csv")
    positions_um = np.loadtxt(geometry, delimiter=",", ndmin=2) if geometry.is_file() else np.empty((0, 0))
    return Signal(
        samples,
        needed_rate(path, _mda_rate(path), options),
        gain=value_scale(path, kind, options),
        positions_um=positions_um if positions_um.shape == (file.N1(), 2) else None,
    )


def _mda_contents(path: Path) -> Contents:
    kinds = ["units"] if "firing" in path.name.casefold() else ["lfp", "wideband"]
    return Contents({}, [{"kind": kind} | ({} if _mda_rate(path) else {"rate_hz": None}) for kind in kinds])


def _beside(path: Path, *names: str) -> list[Path]:
    return [own for name in names if (own := path.with_name(name)).is_file()]


MOUNTAINSORT = Source(
    "an array of MountainSort",
    lambda path, head: bool(head) and path.suffix == ".mda",
    _read_mda,
    ("units", *SIGNAL_KINDS),
    _mda_contents,
    lambda path, kind, options: [path, *_beside(path, "params.json", *["geom.csv"] * (kind != "units"))],
    sorter_input=lambda path, options: SorterInput(
        path.parent, _mda_rate(path), rate_source="params.json with a samplerate"
    ),
)
