"""What every signal goes through, whatever its format: files joined, channels chosen, contacts placed."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.assembly.channels import with_channels
from batjoint.formats.assembly.pieces import join_signals
from batjoint.formats.base import parsing, warn
from batjoint.formats.readers.spreadsheets import load_table
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Floats, Signal


def checked_signal(paths: Sequence[Path], parts: Sequence[Signal], kind: str, options: ReadOptions) -> Signal:
    for path, part in zip(paths, parts, strict=True):
        if part.n_samples == 0 or part.n_channels == 0:
            raise InputError(f"{path} holds no samples. Copy it again, or leave it out.")
        if not 0 < part.rate_hz < 1e9 or not np.isfinite(part.gain).all() or not np.all(part.gain):
            raise InputError(f"{path} states an impossible sampling rate or gain, so its header is damaged.")
    signal = join_signals(paths, parts, kind, options)
    positions_um = probe_positions(Path(options.probe)) if options.probe else None
    if positions_um is not None and len(positions_um) == signal.n_channels:
        signal, positions_um = replace(signal, positions_um=positions_um), None
    if options.channels:
        signal = with_channels(paths[0], signal, options.channels)
    if positions_um is not None:
        if len(positions_um) != signal.n_channels:
            raise InputError(
                f"{options.probe} places {len(positions_um)} contacts, for {signal.n_channels} channels."
            )
        signal = replace(signal, positions_um=positions_um)
    if kind == "accelerometer" and signal.n_channels > 3:
        raise InputError(f"{paths[0]} has {signal.n_channels} channels. Name the three axes with channels:.")
    _check_size(paths[0], signal, kind)
    return signal


def _check_size(path: Path, signal: Signal, kind: str) -> None:
    middle = signal.n_samples // 2
    values = signal.read(max(middle - 1000, 0), middle + 1000).astype(float)
    values = values[np.isfinite(values).all(axis=1)]
    if not values.any():
        starts = np.linspace(0, max(signal.n_samples - 1000, 0), 20).astype(int)
        if (
            len(values)
            and not any(signal.read(start, start + 1000).any() for start in starts)
            and kind != "audio"
        ):
            warn(path, "every sample that was looked at, from its start to its end, is zero")
        return
    if kind in ("lfp", "wideband") and 0 < (size := values.std(axis=0).max()) < 0.02:
        warn(path, f"the signal varies by only {size:.2g} microvolts; if it is in volts, set unit: V")
    if kind == "accelerometer" and (size := np.median(np.linalg.norm(values, axis=1))) > 7:
        warn(path, f"the acceleration is about {size:.3g} g; if the file is not in g, set unit: or gain:")


def probe_positions(path: Path) -> Floats:
    """Channels x 2 contact positions in micrometres, in the order of the recorded channels."""
    with parsing(path, "a probe file"):
        if path.suffix.lower() != ".json":
            table = load_table(path)
            positions_um = np.column_stack([table.numbers(table.find(name)) for name in ("x_um", "y_um")])
            return positions_um[np.isfinite(positions_um).any(axis=1)]
        from probeinterface import read_probeinterface

        contacts = read_probeinterface(path).to_numpy(complete=True)
        scale = np.array([{"um": 1.0, "mm": 1e3, "m": 1e6}[unit] for unit in contacts["si_units"]])
        positions_um = np.column_stack([contacts["x"], contacts["y"]]) * scale[:, None]
        wiring = contacts["device_channel_indices"]
        return (
            positions_um[wiring >= 0][np.argsort(wiring[wiring >= 0])]
            if (wiring >= 0).any()
            else positions_um
        )
