"""Big brown bats among obstacles, after Kothari et al. 2018."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from batjoint.demo.base import Finding, Study
from batjoint.schemas.sonar.echo_responses import EchoResponse
from batjoint.schemas.sonar.echo_tuning import EchoTuning
from batjoint.schemas.sonar.gamma import GammaPower
from batjoint.schemas.sonar.group_tuning import SoundGroupTuning
from batjoint.schemas.sonar.sound_location import EchoValidation
from batjoint.schemas.sonar.vocalizations import Vocalization
from batjoint.simulate import study
from batjoint.simulate.sonar import day as sonar
from batjoint.simulate.sonar.audio import write_wav

SUBJECT = "brown01"
SHIFT_M, WIDTH_FACTOR = -0.3, 0.6
_CLASSES = ["sensory"] * 8 + ["sensorimotor", "vocal_premotor", "unclassified"] * 2


@dataclass(frozen=True)
class Truth:
    cells: list[sonar.Cell]  # of the day `neurons`
    array_call_s: Any  # of the day `array`


def write(folder: Path, seed: int, n_flights: int = 100) -> Truth:
    """A long day with marked calls, spikes and LFP, and a short one with a microphone array."""
    rng = np.random.default_rng(seed)
    objects = [
        {"id": f"pole{k + 1}", "position_m": place} for k, place in enumerate(sonar.OBJECTS_M.tolist())
    ]
    study.write_experiment(
        folder,
        "obstacles",
        SUBJECT,
        {"main": {"preset": "kothari-2018"}},
        notes=None,  # each of its days says that it is simulated
        subjects=[{"id": SUBJECT, "species": "Eptesicus fuscus", "sex": "F"}],
        session_defaults={"subject": SUBJECT, "air_temperature_c": 20, "objects": objects},
    )

    trials = sonar.simulate_trials(rng, n_flights)
    effect = {"group_shift_m": SHIFT_M, "group_width_factor": WIDTH_FACTOR}
    cells = [sonar.draw_cell(rng, name, **(effect if k < 4 else {})) for k, name in enumerate(_CLASSES)]
    streams = [
        {"kind": "calls", "path": "calls.csv"},
        {"kind": "units", "path": "spikes.csv", "group": "probe1", "region": "SC"},
        {"kind": "lfp", "path": "lfp.npy", "rate_hz": 1000, "group": "probe1"},
    ]
    day = _write_day(folder / "neurons", trials, streams, rng)
    calls = pd.DataFrame({"time_s": trials.call_s, "duration_s": trials.call_duration_s})
    study.write_table(day / "calls.csv", calls, 6)
    study.write_table(day / "spikes.csv", study.spike_table([cell.spikes(trials, rng) for cell in cells]), 5)
    np.save(day / "lfp.npy", sonar.gamma_lfp(trials, rng).read())

    trials = sonar.simulate_trials(rng, 2)
    streams = [{"kind": "audio", "path": "array.wav", "microphones_m": sonar.MICROPHONES_M.tolist()}]
    write_wav(_write_day(folder / "array", trials, streams, rng) / "array.wav", trials.recording(seed=seed))
    return Truth(cells, trials.call_s)


def _write_day(day: Path, trials: sonar.Trials, streams: list[Any], rng: np.random.Generator) -> Path:
    day.mkdir()
    markers = trials.markers(rng, rate_hz=200)
    columns = [f"{name}_{axis}_m" for name in markers.names for axis in "xyz"]
    table = np.column_stack([markers.time_s, markers.position_m.reshape(-1, 9)])
    np.savetxt(day / "head.csv", table, "%.5f", ",", header=",".join(["time_s", *columns]), comments="")
    study.write_session(day, [{"kind": "tracking", "path": "head.csv"}, *streams], notes="Simulated data.")
    return day


def compare(truth: Truth) -> list[Finding]:
    array, neurons = ({"subject_id": SUBJECT, "session_id": day} for day in ("array", "neurons"))
    found_s = (Vocalization & array).times()
    error_s = np.abs(found_s[:, None] - truth.array_call_s).min(axis=1).max()
    located, error_m = (EchoValidation & array).fetch1("n_echoes_located", "echo_error_m")

    classes = (EchoResponse.Cell & neurons).frame("cell_class").cell_class
    ranges = (EchoTuning.Range & neurons & "unit_id > 4").frame("best_range_m")
    range_error_m = (ranges.best_range_m - [truth.cells[unit - 1].best[0] for unit in ranges.unit_id]).abs()
    shifts, widths = ((part & neurons).frame() for part in (SoundGroupTuning.Shift, SoundGroupTuning.Width))
    planted = shifts.unit_id <= 4
    channels = (GammaPower.Channel & neurons & {"is_clean": True}).frame("gain_db", "is_significant")
    return [
        Finding(
            "Calls on 8 microphones",
            str(len(truth.array_call_s)),
            f"{len(found_s)}, within {1e3 * error_s:.2f} ms",
        ),
        Finding("Echo sources", "at the objects", f"{located} located, median {100 * error_m:.1f} cm away"),
        Finding("Cell classes", f"{len(_CLASSES)} cells", f"{(classes == _CLASSES).sum()} right"),
        Finding("Best range", "4 cells", f"{len(ranges)}, within {100 * range_error_m.max():.0f} cm"),
        Finding(
            "Shift in sound groups",
            f"{SHIFT_M:g} m in 4 of 8 cells",
            f"{shifts.shift_m[planted].median():.2f} m; significant in {shifts.is_significant[planted].sum()} of "
            f"them and {shifts.is_significant[~planted].sum()} others",
        ),
        Finding(
            "Width in sound groups",
            f"x {WIDTH_FACTOR:g} in those cells",
            f"x {(widths.group_sd_m / widths.single_sd_m)[planted].median():.2f}",
        ),
        Finding(
            "Gamma in sound groups",
            "higher; 3 clean channels of 4",
            f"{channels.gain_db.mean():+.1f} dB; significant on {channels.is_significant.sum()} of {len(channels)}",
        ),
    ]


STUDY = Study("obstacles", write, compare)
