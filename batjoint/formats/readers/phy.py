"""Kilosort (1 to 4) and Phy folders. Nothing in them is executed or unpickled."""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import Contents, Reader, groups, listing, needed_rate, warn
from batjoint.formats.readers.npy_file import load_npy, npy_header
from batjoint.formats.timestamps import read_stamps
from batjoint.specs.reader_keys import ReadOptions
from batjoint.text import decode
from batjoint.timeseries import Array, Floats, SortedUnit

_LABEL_FILES = ("cluster_KSLabel.tsv", "cluster_info.tsv", "cluster_groups.csv", "cluster_group.tsv")
_ARRAYS = (
    "spike_times", "spike_clusters", "spike_templates", "templates", "template_ind", "templates_ind",
    "whitening_mat_inv", "channel_map", "channel_positions",
)  # fmt: skip


def _folder(path: Path) -> Path:
    folder = path if path.is_dir() else path.parent
    inner = [folder / name for name in ("", "sorter_output", "kilosort4")]
    return next((one for one in inner if (one / "spike_times.npy").is_file()), folder)


def _recognises(path: Path, head: bytes) -> bool:
    if path.is_dir() or path.name == "params.py":
        return (_folder(path) / "spike_times.npy").is_file()
    return path.name == "spike_times.npy" and path.with_name("spike_clusters.npy").is_file()


def _timestamp_file(folder: Path, options: ReadOptions) -> Path | None:
    """The clock of the sorter's input: in the folder, or in the Trodes export around or beside it."""
    if options.timestamps:
        return Path(options.timestamps)
    # Open Ephys streams are read from their first sample, as the sorter counts them.
    if (folder / "timestamps.npy").is_file() and not (folder / "continuous.dat").exists():
        return folder / "timestamps.npy"
    around = "*.timestamps.dat" if folder.parent.suffix == ".kilosort" else "*.kilosort/*.timestamps.dat"
    for found in (
        folder.glob("*timestamps.dat"),
        folder.parent.glob(around),
        folder.parent.glob("*.time/*.timestamps.dat"),
    ):
        files = sorted(file for file in found if not file.name.startswith("."))
        if len(files) > 1:
            raise InputError(f"{folder}: choose its clock with timestamps: (found: {listing(files)}).")
        if files:
            return files[0]
    return None


def _stated_rate(folder: Path) -> float | None:
    params = folder / "params.py"
    text = decode(params.read_bytes())[0] if params.is_file() else ""
    match = re.search(
        r"^\s*sample_rate\s*=\s*(?:np\.\w+\()?['\"]?(\d[\d_]*\.?\d*(?:[eE]\+?\d+)?)", text, re.MULTILINE
    )
    return float(match[1]) if match else None


def _spike_times(folder: Path, options: ReadOptions) -> tuple[Floats, float]:
    """Seconds, and the sampling rate. The sorter's times are row numbers of its input."""
    samples = load_npy(folder / "spike_times.npy").ravel()
    if samples.dtype.kind == "f" and (samples % 1 != 0).any():
        raise InputError(f"{folder / 'spike_times.npy'} must hold sample numbers, but has fractions or gaps.")
    samples = samples.astype(np.int64)  # Kilosort 4 can place a spike just before the first sample
    clock = _timestamp_file(folder, options)
    if clock is None:
        if _stated_rate(folder) is None and options.rate_hz is None:
            raise InputError(
                f"{folder} has no params.py with a sample_rate. Add rate_hz: with the recording's rate."
            )
        if folder.parent.suffix == ".rec":
            warn(
                folder,
                "no timestamp file was found, so times count from the first sample, not on the Trodes clock",
            )
        rate_hz = needed_rate(folder / "params.py", _stated_rate(folder), options)
        return samples / rate_hz, rate_hz
    ticks_hz = options.clock_hz or (options.rate_hz or _stated_rate(folder) if _counts_ticks(clock) else None)
    rows, time_s = read_stamps(clock, options.model_copy(update={"clock_hz": ticks_hz}))
    if samples.max(initial=0) > rows[-1] + 100 or len(rows) < 2:
        raise InputError(
            f"{folder} has a spike at sample {samples.max(initial=0)}, but {clock} has {rows[-1] + 1} times. It is "
            "truncated or belongs to another recording."
        )
    steps_s = np.diff(time_s)
    if steps_s.min() < -1e-3:
        raise InputError(
            f"{clock}, sample {rows[np.argmin(steps_s) + 1] + 1}: the clock steps back by {-steps_s.min():.6g} s. "
            "If recordings were joined for sorting, give timestamps: that keep rising."
        )
    return np.interp(samples, rows, time_s), 1 / float(np.median(steps_s / np.diff(rows)))


def _counts_ticks(clock: Path) -> bool:
    return clock.suffix == ".npy" and npy_header(clock)[2].kind in "iu"


def _labels(folder: Path, column: str | None) -> dict[int, str]:
    """Each cluster's label: the curator's where there is one, else Kilosort's. `column` names another."""
    by_column: dict[str, dict[int, str]] = {}
    for file in (folder / name for name in _LABEL_FILES):
        lines = (
            [line for line in decode(file.read_bytes())[0].split("\n") if line.strip()]
            if file.is_file()
            else []
        )
        if not lines:
            continue
        header, *rows = csv.reader(lines, delimiter=max("\t,; ", key=lambda sign: sign in lines[0]))
        header = [name.strip().casefold() for name in header]
        if not {"cluster_id", "id"} & set(header):
            raise InputError(
                f'{file} has no column "cluster_id" (found: {listing(header)}). Save it again in Phy.'
            )
        for number, row in enumerate(rows, 2):
            cells = {name: cell.strip().casefold() for name, cell in zip(header, row, strict=False)}
            cluster = cells.get("cluster_id", cells.get("id", ""))
            if any(cells.values()) and not re.fullmatch(r"\d{1,9}(\.0)?", cluster):
                raise InputError(f'{file}, row {number}: "{cluster[:40]}" is not a cluster number.')
            for name, cell in cells.items():
                if cell not in ("", "nan", "unsorted"):
                    by_column.setdefault(name, {})[int(float(cluster))] = cell
    if column and column.casefold() not in by_column:
        raise InputError(f'{folder} has no labels called "{column}" (found: {listing(list(by_column))}).')
    return (
        by_column[column.casefold()] if column else by_column.get("kslabel", {}) | by_column.get("group", {})
    )


class _Templates:
    """The sorter's templates and the channels under them, where the folder has them."""

    def __init__(self, folder: Path) -> None:
        def optional(*names: str) -> Any:
            files = [file for name in names if (file := folder / f"{name}.npy").is_file()]
            return load_npy(files[0]) if files else None

        self.shapes, self.of_spike = optional("templates"), optional("spike_templates")
        self.channels, self.unwhiten = (
            optional("template_ind", "templates_ind"),
            optional("whitening_mat_inv"),
        )
        self.contacts, self.positions_um = optional("channel_map"), optional("channel_positions")

    def describe(self, cluster: int, rows: Array) -> dict[str, Any]:
        """Waveform and contact of a cluster, from the template of most of its spikes."""
        index = (
            cluster
            if self.of_spike is None
            else int(np.bincount(self.of_spike.ravel()[rows].astype(int)).argmax())
        )
        if self.shapes is None or index >= len(self.shapes):
            return {}
        waveform = np.nan_to_num(self.shapes[index]).astype(np.float32)
        if self.channels is not None:
            channels = self.channels[index].astype(int)
            dense = np.zeros((len(waveform), max(int(self.channels.max()) + 1, len(channels))), np.float32)
            dense[:, channels[channels >= 0]] = waveform[:, channels >= 0]
            waveform = dense
        if self.unwhiten is not None and len(self.unwhiten) == waveform.shape[1]:
            waveform = waveform @ self.unwhiten.astype(np.float32)
        if not waveform.any():
            return {}
        peak = int(np.ptp(waveform, axis=0).argmax())
        return {
            "waveform": waveform,
            "contact": peak if self.contacts is None else int(self.contacts.ravel()[peak]),
            "position_um": None if self.positions_um is None else tuple(self.positions_um[peak, :2].tolist()),
        }


def _read(path: Path, kind: str, options: ReadOptions) -> list[SortedUnit]:
    folder = _folder(path)
    time_s, rate_hz = _spike_times(folder, options)
    files = [folder / name for name in ("spike_clusters.npy", "spike_templates.npy")]
    clusters = load_npy(files[0] if files[0].is_file() or not files[1].is_file() else files[1]).ravel()
    templates, labels = _Templates(folder), _labels(folder, options.variable)
    for file, values in zip(files, (clusters, templates.of_spike), strict=True):
        if values is not None and values.size != len(time_s):
            raise InputError(
                f"{file} has {values.size} spikes and spike_times.npy {len(time_s)}. Copy the folder again."
            )
    return [
        SortedUnit(
            int(cluster),
            np.sort(time_s[rows]),
            label=labels.get(int(cluster), ""),
            waveform_rate_hz=rate_hz,
            **templates.describe(int(cluster), rows),
        )
        for cluster, rows in groups(clusters)
        if cluster >= 0
    ]


def _files(path: Path, kind: str, options: ReadOptions) -> list[Path]:
    folder = _folder(path)
    files = [folder / name for name in (*(f"{name}.npy" for name in _ARRAYS), "params.py", *_LABEL_FILES)]
    return [file for file in (*files, _timestamp_file(folder, options)) if file and file.is_file()]


def _contents(path: Path) -> Contents:
    folder = _folder(path)
    clock, labels = _timestamp_file(folder, ReadOptions()), sorted(set(_labels(folder, None).values()))
    entry: dict[str, Any] = {"kind": "units"} | ({} if clock or _stated_rate(folder) else {"rate_hz": None})
    if labels and "good" not in labels:
        entry["labels"] = [label for label in labels if label != "noise"] or labels
    facts = {"labels": listing(labels), "clock": str(clock or "samples from the start of the recording")}
    if (folder / "spike_clusters.npy").is_file():
        clusters = load_npy(folder / "spike_clusters.npy")
        facts = {"clusters": f"{len(np.unique(clusters))}, with {clusters.size:,} spikes"} | facts
    return Contents(facts, [entry])


PHY = Reader(
    "phy",
    "a Kilosort or Phy folder",
    _recognises,
    {"units": _read},
    files=_files,
    contents=_contents,
    default_labels=("good",),
)
