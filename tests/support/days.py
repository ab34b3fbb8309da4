"""A tiny simulated experiment, for tests of everything but the analyses."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import batjoint as bj


def write_experiment(folder, analyses=None, **more):
    folder.mkdir(parents=True, exist_ok=True)
    spec = {
        "experiment": "tiny",
        "subjects": [
            {"id": "bat01", "species": "Rousettus aegyptiacus", "sex": "M", "implants": [{"id": "np1"}]}
        ],
        "analyses": analyses or {"main": {"ensemble": {}}},
        **more,
    }
    (folder / "experiment.yaml").write_text(yaml.safe_dump(spec, sort_keys=False))
    return folder / "experiment.yaml"


def write_day(folder, session="day1", seed=0, **more):
    """Ten flights to and fro along x in 60 s, with three units. `folder` holds the experiment spec."""
    day, rng = folder / session, np.random.default_rng(seed)
    day.mkdir(parents=True, exist_ok=True)
    time_s = np.arange(3000) / 50
    x_m = 2.5 + np.clip(3 * np.sin(2 * np.pi * time_s / 12 - np.pi / 2), -2, 2)
    track = {"time_s": time_s, "x_m": x_m, "y_m": 1 + 0.1 * np.sin(time_s), "z_m": 1.5 + 0.1 * np.cos(time_s)}
    pd.DataFrame(track).round(5).to_csv(day / "track.csv", index=False)
    spikes = {"time_s": np.sort(rng.uniform(0, 60, 600)).round(5), "unit_id": rng.integers(1, 4, 600)}
    pd.DataFrame(spikes).to_csv(day / "spikes.csv", index=False)
    spec = {
        "experiment": "../experiment.yaml",
        "subject": "bat01",
        "session": session,
        "start": "2025-03-14T09:00:00",
        "streams": [
            {"kind": "tracking", "path": "track.csv"},
            {"kind": "units", "path": "spikes.csv", "group": "probe1", "region": "CA1"},
        ],
        **more,
    }
    (day / "session.yaml").write_text(yaml.safe_dump(spec, sort_keys=False))
    return day / "session.yaml"


EXAMPLES = Path(__file__).parents[2] / "examples"


def run_all(folder, update=False):
    bj.ingest(folder, update=update)
    assert bj.populate()["error_list"] == []


def copy_example(name, shared, folder):
    shutil.copytree(EXAMPLES / name, folder, dirs_exist_ok=True)
    for file in (shared / "data" / name).iterdir():
        (folder / file.name).symlink_to(file)
