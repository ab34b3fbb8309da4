"""Spike sorting through SpikeInterface. Sorters work on files, so this needs a scratch folder."""

import contextlib
import shutil
import sys
import warnings
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from batjoint.analysis.units.waveforms import describe_units
from batjoint.errors import InputError, did_you_mean
from batjoint.timeseries import Floats, Signal, SortedUnit
from batjoint.timeseries.signal import BinaryFile

MIN_RATE_HZ = 10_000
_TETRODE_UM = np.array([[0.0, 0.0], [0.0, 20.0], [20.0, 0.0], [20.0, 20.0]])
_NEED_HDBSCAN = ("tridesclous2", "spykingcircus2", "simple")
_JOIN_S = 0.001


def check_sorter(name: str, options: Mapping[str, Any]) -> None:
    """Raises InputError unless SpikeInterface knows this sorter and these options, installed or not."""
    from spikeinterface import sorters

    if name not in sorters.sorter_dict:
        raise InputError(f'SpikeInterface has no sorter "{name}".{did_you_mean(name, sorters.sorter_dict)}')
    if options and sorters.sorter_dict[name].is_installed():
        known = sorters.get_default_sorter_params(name)
        for option in sorted(options.keys() - known.keys()):
            raise InputError(f'The sorter {name} has no parameter "{option}".{did_you_mean(option, known)}')


def sorter_version(name: str) -> str:
    import spikeinterface
    from spikeinterface.sorters import sorter_dict

    return f"{sorter_dict[name].get_sorter_version()} (SpikeInterface {spikeinterface.__version__})"


def site_positions(signal: Signal) -> Floats:
    """The geometry that the sorter is given: the signal's own, or a tetrode's for up to four channels."""
    if signal.rate_hz < MIN_RATE_HZ:
        raise InputError(
            f"A signal sampled at {signal.rate_hz:g} Hz is too slow to sort: spikes need {MIN_RATE_HZ} Hz or "
            "more. Check rate_hz, or make it an lfp stream."
        )
    if signal.positions_um is None and signal.n_channels > len(_TETRODE_UM):
        raise InputError(
            f"Sorting {signal.n_channels} channels needs their positions, which the file lacks. Add probe:, "
            "or give each tetrode its own stream with channels and group."
        )
    return _TETRODE_UM[: signal.n_channels] if signal.positions_um is None else signal.positions_um


def sort_spikes(
    signal: Signal, sorter: str, options: Mapping[str, Any], scratch: Path, seed: int
) -> list[SortedUnit]:
    """The units in a wideband signal, numbered from 1.

    The sorter sees the segments end to end. Spikes within 1 ms of a join are dropped, as the step there can
    look like one.
    """
    from spikeinterface import sorters

    check_sorter(sorter, options)
    if sorter in _NEED_HDBSCAN and not find_spec("hdbscan"):
        raise InputError(f'The sorter {sorter} needs hdbscan here. Run: pip install ".[sorting]"')
    if not sorters.sorter_dict[sorter].is_installed():
        advice = " ".join(sorters.sorter_dict[sorter].installation_mesg.split())
        raise InputError(f"The sorter {sorter} is not installed on this machine. {advice}")
    positions_um = site_positions(signal)
    # Without a cache folder, sorters hold the whole filtered signal in memory.
    ours = {"seed": seed, "cache_preprocessing_mode": "folder"}
    ours = {name: ours[name] for name in ours.keys() & sorters.get_default_sorter_params(sorter).keys()}
    with contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The extractor is not serializable|.*Zarr V3")
        recording = _as_recording(signal, positions_um, scratch)
        sorting = sorters.run_sorter(sorter, recording, folder=scratch / "sorter", **{**ours, **options})
    rows = {}
    for number, unit in enumerate(sorting.unit_ids, start=1):
        spikes = np.unique(sorting.get_unit_spike_train(unit)).astype(np.int64)
        reach = round(_JOIN_S * signal.rate_hz)
        before, after = (
            np.searchsorted(signal.segment_rows, spikes + lag, side="right") for lag in (-reach, reach)
        )
        rows[number] = spikes[(before == after) & (spikes < signal.n_samples)]
    return describe_units(signal, rows, positions_um)


def _as_recording(signal: Signal, positions_um: Floats, scratch: Path) -> Any:
    """A SpikeInterface recording: of the raw file itself if that is flat binary, else of a copy."""
    from spikeinterface.core import read_binary

    file = signal.samples
    gain, offset = (np.broadcast_to(value, signal.n_channels) for value in (signal.gain, signal.offset))
    # Sorters look for troughs in the raw values, so an inverting or uneven gain has to be applied first.
    keeps_raw = file.dtype == np.int16 and gain.min() == gain.max() > 0
    if not keeps_raw:
        gain, offset = np.ones(signal.n_channels), np.zeros(signal.n_channels)
    if not (keeps_raw and isinstance(file, BinaryFile) and _ends_with_samples(file)):
        file = _copy(signal, scratch / "wideband.dat", keeps_raw)
    recording = read_binary(
        file.path,
        signal.rate_hz,
        file.dtype.name,
        signal.n_channels,
        file_offset=file.offset,
        gain_to_uV=gain.astype(float).tolist(),
        offset_to_uV=offset.astype(float).tolist(),
    )
    recording.set_dummy_probe_from_locations(np.asarray(positions_um, dtype=float))
    return recording


def _ends_with_samples(file: BinaryFile) -> bool:
    size = file.offset + file.shape[0] * file.shape[1] * file.dtype.itemsize
    return Path(file.path).stat().st_size == size


def _copy(signal: Signal, path: Path, keeps_raw: bool) -> BinaryFile:
    dtype = np.dtype(np.int16 if keeps_raw else np.float32)
    size = signal.n_samples * signal.n_channels * dtype.itemsize
    if size > shutil.disk_usage(path.parent).free:
        raise InputError(
            f"Sorting needs a {size / 1e9:.1f} GB copy of the signal, and {path.parent} has less free. "
            "Set TMPDIR to a larger disk."
        )
    step = max((1 << 23) // signal.n_channels, 1)
    with path.open("wb") as file:
        for row in range(0, signal.n_samples, step):
            (signal.samples[row : row + step] if keeps_raw else signal.read(row, row + step)).tofile(file)
    return BinaryFile(path, dtype, (signal.n_samples, signal.n_channels))
