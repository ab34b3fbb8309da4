"""A stream recorded as one file per trial."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.samples import Lazy, chain
from batjoint.timeseries import Signal


def end_to_end(paths: Sequence[Path], trials: Sequence[Signal]) -> Signal:
    """All trials in the order given. Each segment keeps its start time, so they may overlap."""
    first = trials[0]
    for path, trial in zip(paths, trials, strict=True):
        if trial.n_channels != first.n_channels or abs(trial.rate_hz / first.rate_hz - 1) > 1e-4:
            raise InputError(
                f"{path} has {trial.n_channels} channels at {trial.rate_hz:g} Hz, but {paths[0]} has "
                f"{first.n_channels} at {first.rate_hz:g} Hz. The trials of a stream must be alike."
            )
    parts = [trial.samples for trial in trials]
    if any(np.any(trial.gain != first.gain) or np.any(trial.offset != first.offset) for trial in trials):
        parts = [Lazy(trial.read, (trial.n_samples, trial.n_channels), np.float32) for trial in trials]
        first = replace(first, gain=1.0, offset=0.0)
    begins = np.cumsum([0, *(trial.n_samples for trial in trials[:-1])])
    return replace(
        first,
        samples=chain(parts),
        segment_starts_s=np.concatenate([trial.segment_starts_s for trial in trials]),
        segment_rows=np.concatenate(
            [trial.segment_rows + begin for trial, begin in zip(trials, begins, strict=True)]
        ),
    )
