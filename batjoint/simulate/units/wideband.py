"""A tetrode recording with known spikes, from SpikeInterface's generator."""

from dataclasses import dataclass

import numpy as np

from batjoint.timeseries import Floats

RATE_HZ = 30000.0
UV_PER_COUNT = 0.195
_NOISE_UV = 5.0


@dataclass(frozen=True, eq=False)
class SimulatedTetrode:
    counts: Floats  # samples x 4, int16
    spike_times_s: list[Floats]
    peak_to_noise: Floats  # of each unit


def simulate_tetrode(seed: int, duration_s: float = 60.0, n_units: int = 5) -> SimulatedTetrode:
    from spikeinterface.core import generate_ground_truth_recording

    recording, sorting = generate_ground_truth_recording(
        durations=[duration_s],
        sampling_frequency=RATE_HZ,
        num_channels=4,
        num_units=n_units,
        noise_kwargs={"noise_levels": _NOISE_UV, "strategy": "on_the_fly"},
        seed=seed,
    )
    return SimulatedTetrode(
        np.round(recording.get_traces() / UV_PER_COUNT).astype(np.int16),
        [sorting.get_unit_spike_train(unit) / RATE_HZ for unit in sorting.unit_ids],
        np.abs(recording.templates).max(axis=(1, 2)) / _NOISE_UV,
    )


def accuracy(true_s: Floats, found: list[Floats], tolerance_s: float = 0.0004) -> float:
    """Hits over hits, misses and false spikes, for the found unit that matches best."""
    scores = [0.0]
    for found_s in found:
        low, high = np.searchsorted(found_s, [true_s - tolerance_s, true_s + tolerance_s])
        hits = int((high > low).sum())
        scores.append(hits / (len(true_s) + len(found_s) - hits))
    return max(scores)
