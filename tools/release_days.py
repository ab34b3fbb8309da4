"""The simulated days of a recorded release: as small as they can be, and still giving every table a row."""

import importlib
import pkgutil
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import soundfile
import yaml

import batjoint.simulate

FEW = {"n_shuffles": 20}
XYZ = ["x_m", "y_m", "z_m"]
TRACK = {"kind": "tracking", "path": "track.csv"}
UNITS = {"kind": "units", "path": "spikes.csv", "group": "probe1", "region": "CA1"}


def simulator(function: str) -> Any:
    """The simulator that defines this function. Simulators are private, and move between releases."""
    for found in pkgutil.walk_packages(batjoint.simulate.__path__, "batjoint.simulate."):
        module = importlib.import_module(found.name)
        if getattr(getattr(module, function, None), "__module__", None) == module.__name__:
            return module
    raise SystemExit(f"This release has no simulator {function}. Mend {Path(__file__).name}.")


def write_spec(path: Path, **content: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(yaml.safe_dump(content, sort_keys=False, allow_unicode=True), encoding="utf-8")


def write_experiment(folder: Path, subject: dict[str, Any], analyses: dict[str, Any], **more: Any) -> None:
    subjects = [{"species": "Rousettus aegyptiacus"} | subject]
    write_spec(
        folder / "experiment.yaml", experiment=folder.name, subjects=subjects, analyses=analyses, **more
    )


def write_session(day: Path, subject: str, streams: list[Any], **more: Any) -> None:
    names = {"experiment": "../experiment.yaml", "subject": subject, "session": day.name}
    write_spec(day / "session.yaml", **names, streams=streams, **more)


def write_track(day: Path, time_s: Any, position_m: Any, rate_hz: float) -> None:
    step = round(1 / np.median(np.diff(time_s)) / rate_hz)
    track = pd.DataFrame(position_m[::step].round(3), time_s[::step].round(4), XYZ)
    track.to_csv(day / "track.csv", index_label="time_s")


def write_spikes(day: Path, trains: Any) -> None:
    tables = [pd.DataFrame({"time_s": train, "unit_id": k + 1}) for k, train in enumerate(trains)]
    pd.concat(tables).round(3).to_csv(day / "spikes.csv", index=False)


def coarse(samples: Any, step: float) -> Any:
    """Whole counts of `step`. With noise of about one count, a signal compresses to a few bits a sample."""
    return np.rint(np.asarray(samples) / step).astype(np.int16)


def write_rhythms(folder: Path, rng: np.random.Generator) -> None:
    """Wing beats and sweeps, under two presets, with everything that a person can type into a spec."""
    module, day = simulator("simulate_rhythm_day"), folder / "day1"
    counts = {"sweeping": 14, "wingbeat_precessing": 1, "lfp_locked": 1}
    truth = module.simulate_rhythm_day(rng, 10, counts, routes=module.ROUTES[:2], rest_s=2.5)
    lfp = truth.lfp.signal(rng, 1, 250.0)
    shaking = simulator("accelerometer").accelerometer(rng, truth.flights, truth.wingbeat)
    step = round(shaking.rate_hz / 100)
    streams = [
        TRACK,
        UNITS | {"probe_model": "Neuropixels 1.0", "reference": "ground screw"},
        {"kind": "lfp", "path": "lfp.npy", "rate_hz": 250, "group": "probe1", "gain": 8, "unit": "uV"},
        {
            "kind": "accelerometer",
            "path": "g.npy",
            "rate_hz": shaking.rate_hz / step,
            "gain": 0.1,
            "unit": "g",
        },
        {"kind": "calls", "path": "calls.csv"},
        {"kind": "events", "path": "rewards.csv", "sync": {"offset_s": 0.25}},
    ]
    start_s, stop_s = map(float, list(truth.flights.intervals)[-1])
    write_session(
        day,
        "bat01",
        streams,
        start="2025-03-14T09:00:00+02:00",
        implant="np1",
        notes="Simulated: 5 µV, 'quoted', 100% and a \\.",
        exclude={
            "units": [{"unit": 1, "reason": "drifts"}],
            "flights": [{"time_s": round((start_s + stop_s) / 2, 2), "reason": "hit the wall"}],
            "intervals": [{"start_s": 0.0, "stop_s": 0.5, "reason": "door open"}],
        },
        labels=[{"target": "sweep", "time_s": 5.0, "value": "yes"}],
    )
    write_track(day, truth.flights.track.time_s, truth.flights.track.position_m, 50)
    write_spikes(day, truth.trains)
    np.save(day / "lfp.npy", coarse(lfp.samples, 8))
    np.save(day / "g.npy", coarse(np.asarray(shaking.samples)[::step], 0.1))
    pd.DataFrame({"time_s": truth.calls_s}).round(4).to_csv(day / "calls.csv", index=False)
    pd.DataFrame({"time_s": [4.0, 9.5], "label": "banana"}).to_csv(day / "rewards.csv", index=False)
    cheap = dict.fromkeys(("lfp_cycle", "phase_lock", "phase_precession"), FEW)
    cheap["oscillation"] = FEW | {"n_starts": 8}
    theta = {"min_ratio": 1.2, "min_duration_s": 0.3}
    cheap["flight_path"] = {"min_flights": 3}
    sites = [{"id": "feeder", "position_m": [1.0, 1.0, 1.5], "radius_m": 0.4, "is_feeder": True}]
    write_experiment(
        folder,
        {
            "id": "bat01",
            "sex": "M",
            "birth_date": "2022-05-01",
            "implants": [{"id": "np1", "date": "2025-03-01"}],
        },
        {
            "main": {"preset": "forli-2025", "sweep": FEW, "replay": FEW, "theta_bout": theta, **cheap},
            "crawling": {"preset": "eliav-2018", "seed": 3, **cheap, "phase_precession": False},
        },
        arenas=[{"id": "room", "max_m": [6.0, 6.0, 3.0], "sites": sites}],
    )


def write_replays(folder: Path, rng: np.random.Generator) -> None:
    module, day = simulator("simulate_foraging"), folder / "day1"
    bursts = module.Bursts(n_replays=4, cell_fraction=0.8)
    routes = module.ROUTES[:2]
    truth = module.simulate_foraging(rng, 8, 16, bursts, routes=routes, rest_s=40, field_probability=0.9)
    ripple_s = (truth.events.start_s + truth.events.stop_s).to_numpy() / 2
    flights = truth.flights
    lfp = simulator("simulate_lfp").simulate_lfp(
        rng, flights.session, ripple_s, flights.intervals, n_channels=3, rate_hz=500.0
    )
    stream = {"kind": "lfp", "path": "lfp.npy", "rate_hz": 500, "group": "probe1", "gain": 16, "unit": "uV"}
    write_session(day, "bat02", [TRACK, UNITS, stream])
    write_track(day, flights.track.time_s, flights.track.position_m, 25)
    write_spikes(day, truth.spikes.times_s)
    np.save(day / "lfp.npy", coarse(lfp.read(), 16))
    steps = {"flight_path": {"min_flights": 3}, "replay": {"n_shuffles": 50}, "ripple_replay": FEW}
    write_experiment(folder, {"id": "bat02"}, {"main": steps | {"replay_context": {}, "ripple_firing": {}}})


def write_flyway(folder: Path, rng: np.random.Generator) -> None:
    module, day = simulator("simulate_flyway"), folder / "day1"
    flyway, cells = module.simulate_flyway(rng, 50.0), module.draw_cells(rng, {"stable": 1, "shifted": 1})
    write_session(day, "bat03", [TRACK, UNITS], epochs=flyway.epochs.to_dict("records"))
    markers = flyway.markers(rng)
    write_track(day, markers.time_s, markers.position_m[:, 0], 25)
    write_spikes(day, [module.fire(rng, flyway, cell) for cell in cells])
    steps = {"rate_map": FEW, "directionality": FEW, "place_model": {"n_cells": 10, "n_trials": 2}}
    write_experiment(folder, {"id": "bat03"}, {"main": {"preset": "geva-sagiv-2016", **steps}})


def write_head(day: Path, markers: Any) -> None:
    columns = [f"{name}_{axis}" for name in markers.names for axis in XYZ]
    table = pd.DataFrame(markers.position_m.reshape(-1, 9).round(3), markers.time_s.round(4), columns)
    table.to_csv(day / "track.csv", index_label="time_s")


def write_sonar(folder: Path, rng: np.random.Generator) -> None:
    """A day with marked calls and neurons, and a moment of another on a microphone array."""
    module, day = simulator("simulate_trials"), folder / "neurons"
    trials = module.simulate_trials(rng, 12)
    lfp = {"kind": "lfp", "path": "lfp.npy", "rate_hz": 500, "group": "probe1", "gain": 16, "unit": "uV"}
    write_session(
        day, "bat04", [TRACK, UNITS | {"region": "SC"}, {"kind": "calls", "path": "calls.csv"}, lfp]
    )
    write_head(day, trials.markers(rng, rate_hz=50))
    write_spikes(day, [module.draw_cell(rng, "sensory").spikes(trials, rng) for _ in range(3)])
    calls = pd.DataFrame({"time_s": trials.call_s, "duration_s": trials.call_duration_s})
    calls.round(5).to_csv(day / "calls.csv", index=False)
    np.save(day / "lfp.npy", coarse(module.gamma_lfp(trials, rng).read()[::2, :1], 16))

    trials, day, rate_hz = module.simulate_trials(rng, 1), folder / "array", 192_000
    start_s = round(float(np.median(trials.call_s)) - 0.2, 2)
    audio = {"kind": "audio", "path": "array.wav", "microphones_m": module.MICROPHONES_M.tolist()}
    write_session(day, "bat04", [TRACK, audio | {"sync": {"offset_s": start_s}}])
    write_head(day, trials.markers(rng, rate_hz=100))
    first = round(start_s * rate_hz)
    sound = trials.recording(rate_hz=rate_hz)[first : first + rate_hz // 4]
    soundfile.write(day / "array.wav", coarse(sound, 32) * 32, rate_hz)

    few_events = FEW | {"min_responses": 3}
    steps = {"echo_tuning": few_events, "sound_group_tuning": few_events, "gamma_power": FEW}
    objects = [{"id": f"pole{k + 1}", "position_m": at} for k, at in enumerate(module.OBJECTS_M.tolist())]
    write_experiment(
        folder,
        {"id": "bat04", "species": "Eptesicus fuscus", "sex": "F"},
        {"main": {"preset": "kothari-2018", **steps}},
        session_defaults={"air_temperature_c": 20, "objects": objects},
    )


def write_tetrode(folder: Path, rng: np.random.Generator) -> None:
    module, day = simulator("simulate_tetrode"), folder / "day1"
    stream = {"kind": "wideband", "path": "tt1.npy", "rate_hz": module.RATE_HZ, "gain": 10}
    write_session(day, "bat05", [stream])
    np.save(day / "tt1.npy", coarse(module.simulate_tetrode(1, 5.0, 3).counts * module.UV_PER_COUNT, 10))
    write_experiment(folder, {"id": "bat05"}, {"main": {"ensemble": {}}})


def write_days(folder: Path) -> None:
    """Write each experiment, with its specs and raw files, into its own folder under `folder`."""
    writers = {
        "wingbeats": write_rhythms,
        "replays": write_replays,
        "flyway": write_flyway,
        "sonar": write_sonar,
        "tetrode": write_tetrode,
    }
    for name, write in writers.items():
        write(folder / name, np.random.default_rng(0))
