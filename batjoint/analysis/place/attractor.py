"""A ring attractor driven by a noisy sense of position (Geva-Sagiv et al. 2016, equations 1 to 3)."""

from dataclasses import dataclass, replace

import numpy as np
import scipy
from numba import njit

from batjoint.timeseries import Floats, Ints

N_UNITS = 200
N_LAPS = 3
STEP_S = 0.001
SPEED_RAD_PER_S = 1.0
NOISE_HZ = 5.0
RECOVERY_S = 0.8
ANGLES_RAD = 2 * np.pi * np.arange(N_UNITS) / N_UNITS


@dataclass(frozen=True)
class Ring:
    """The network and its input. The defaults are the paper's main simulation."""

    tau_s: float = 0.010
    excitation: float = 15.0  # J1
    inhibition: float = 15.0  # J0
    gain: float = 1.5  # g
    drive_hz: float = 2.0  # I
    place_drive_hz: float = 1.0  # IL
    sampling_hz: float = 25.0
    noise_tau_s: float = 0.020
    noise_scale_rad: float = np.inf  # infinite: one noise for all units
    weight_noise: float = 0.0  # standard deviation of z
    release: float = 0.0  # U; 0 means no depression


VARIANTS = {
    "standard": Ring(),
    "sampling_8hz": Ring(sampling_hz=8),
    "sampling_40hz": Ring(sampling_hz=40),
    "spatial_noise": Ring(noise_scale_rad=0.2),
    "quenched_noise": Ring(weight_noise=1),
    "depression": Ring(excitation=30, gain=1, drive_hz=5, place_drive_hz=5, release=0.8),
}


def rings(
    variants: tuple[str, ...], taus_s: tuple[float, ...], noise_taus_s: tuple[float, ...]
) -> dict[str, Ring]:
    """The named variants, and the standard network at each other time constant."""
    return (
        {name: VARIANTS[name] for name in variants}
        | {f"tau_{1000 * tau:g}ms": replace(Ring(), tau_s=tau) for tau in taus_s}
        | {f"noise_tau_{1000 * tau:g}ms": replace(Ring(), noise_tau_s=tau) for tau in noise_taus_s}
    )


def updates_per_trial(ring: Ring) -> float:
    """Steps x units, and more where every pair of units has a term of its own."""
    is_dense = ring.weight_noise or np.isfinite(ring.noise_scale_rad)
    return N_LAPS * 2 * np.pi / SPEED_RAD_PER_S / STEP_S * N_UNITS * (20 if is_dense else 1)


def place_fields(ring: Ring, sensory_sd_rad: float, n_trials: int, rng: np.random.Generator) -> Floats:
    """Units x places: the mean rate over all trials. Place i is centred on the angle of unit i."""
    time_s = np.arange(0, N_LAPS * 2 * np.pi / SPEED_RAD_PER_S, STEP_S)
    true_rad = SPEED_RAD_PER_S * time_s
    place = np.rint(true_rad / ANGLES_RAD[1]).astype(np.int64) % N_UNITS
    strength = ring.place_drive_hz * (1 + np.cos(2 * np.pi * ring.sampling_hz * time_s))
    disorder = rng.normal(0, ring.weight_noise, (N_UNITS, N_UNITS)) * ring.excitation / N_UNITS
    disorder = disorder[: N_UNITS if ring.weight_noise else 0].astype(np.float32)
    constants = (ring.tau_s, ring.excitation, ring.inhibition, ring.gain, ring.drive_hz, ring.release)
    total = np.zeros((N_UNITS, N_UNITS))
    for _ in range(n_trials):
        sensed_rad = true_rad + sensory_sd_rad * rng.standard_normal(len(time_s))
        cue = strength * np.array([np.cos(sensed_rad), np.sin(sensed_rad)])
        _run(*map(float, constants), cue, _noise(ring, len(time_s), rng), disorder, place, total)
    return total.T / (n_trials * np.bincount(place))


def _noise(ring: Ring, n_steps: int, rng: np.random.Generator) -> Floats:
    """An Ornstein-Uhlenbeck process: steps x 1, or steps x units with exponential spatial correlation."""
    from scipy.signal import lfilter

    if np.isinf(ring.noise_scale_rad):
        white = rng.standard_normal((n_steps, 1))
    else:
        distance_rad = np.minimum(ANGLES_RAD, 2 * np.pi - ANGLES_RAD)
        mixing = np.linalg.cholesky(scipy.linalg.circulant(np.exp(-distance_rad / ring.noise_scale_rad)))
        white = rng.standard_normal((n_steps, N_UNITS)) @ mixing.T
    memory = np.exp(-STEP_S / ring.noise_tau_s)
    return np.ascontiguousarray(lfilter([NOISE_HZ * np.sqrt(1 - memory**2)], [1, -memory], white, axis=0))


@njit(cache=True, fastmath=True)
def _run(
    tau_s: float,
    excitation: float,
    inhibition: float,
    gain: float,
    drive_hz: float,
    release: float,
    cue: Floats,
    noise: Floats,
    disorder: Floats,
    place: Ints,
    total: Floats,
) -> None:
    """One trial by Euler steps, added to `total`. Cosine weights need three sums, not a matrix."""
    cos, sin = np.cos(ANGLES_RAD), np.sin(ANGLES_RAD)
    rate, resources, extra = np.zeros(N_UNITS), np.ones(N_UNITS), np.zeros(N_UNITS)
    for step in range(len(place)):
        along_cos = along_sin = mean = 0.0
        for unit in range(N_UNITS):
            output = rate[unit] * resources[unit] / N_UNITS
            along_cos += output * cos[unit]
            along_sin += output * sin[unit]
            mean += output
        along_cos = excitation * along_cos + cue[0, step]
        along_sin = excitation * along_sin + cue[1, step]
        level = drive_hz - inhibition * mean
        if noise.shape[1] == 1:
            level += noise[step, 0]
        for unit in range(N_UNITS):
            extra[unit] = 0.0 if noise.shape[1] == 1 else noise[step, unit]
        for source in range(len(disorder)):
            output = rate[source] * resources[source]
            if output > 1e-9:
                for unit in range(N_UNITS):
                    extra[unit] += disorder[source, unit] * output
        here = total[place[step]]
        for unit in range(N_UNITS):
            current = level + along_cos * cos[unit] + along_sin * sin[unit] + extra[unit]
            available = resources[unit]
            resources[unit] += STEP_S * ((1 - available) / RECOVERY_S - release * available * rate[unit])
            # The floor keeps a silent unit's rate out of the denormal numbers, which are very slow.
            rate[unit] += STEP_S / tau_s * (gain * max(current, 1e-30) - rate[unit])
            here[unit] += rate[unit]


def field_widths_rad(fields: Floats) -> Floats:
    """The standard deviation of a Gaussian fitted to each field; NaN for a silent unit."""

    def misfit(guess: Floats, field: Floats) -> Floats:
        offset_rad = (ANGLES_RAD - guess[1] + np.pi) % (2 * np.pi) - np.pi
        return guess[0] * np.exp(-0.5 * (offset_rad / guess[2]) ** 2) - field / field.max()

    widths = np.full(len(fields), np.nan)
    for unit, field in enumerate(fields):
        if field.max() > 1e-9:
            start = [1.0, ANGLES_RAD[field.argmax()], 0.5]
            widths[unit] = abs(scipy.optimize.least_squares(misfit, start, args=(field,), method="lm").x[2])
    return widths
