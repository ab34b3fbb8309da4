"""Replay: error rates, speed, and real recordings.

python benchmarks/replay/replay.py calibration   power and false positives of both verdicts, on simulated days
python benchmarks/replay/replay.py paths         the same for the typical day with 2, 4 and 8 paths
python benchmarks/replay/replay.py speed         a simulated day of 80 minutes, 300 units and 4 paths
python benchmarks/replay/replay.py rat FOLDER    CRCNS hc-11: position.txt, spikes.txt and spikes_unrounded.npy
"""

import contextlib
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import batjoint as bj
from batjoint.database.embedded import EmbeddedServer
from batjoint.simulate.behaviour.flights import ROUTES
from batjoint.simulate.replay.foraging import Bursts, simulate_foraging, write_study

VERDICTS = ("is_significant", "meets_published")
# Units, their background rate, and the spikes of each cell that takes part in an event.
DAYS = {"typical": (80, 0.2, 2.0), "noisy": (60, 0.6, 2.0), "sparse": (40, 0.2, 1.0)}


@contextlib.contextmanager
def temporary_lab():
    with tempfile.TemporaryDirectory() as folder:
        lab = bj.init(Path(folder) / "lab")
        try:
            yield Path(folder)
        finally:
            bj.disconnect()
            EmbeddedServer(lab).stop()


def run(spec):
    bj.ingest(spec)
    errors = bj.populate()["error_list"]
    assert not errors, errors


def score(name, rng, routes, n_cells, background_hz, bursts, rest_s):
    """Each method and verdict against the truth of one simulated day."""
    day = simulate_foraging(
        rng, 20 * len(routes), n_cells, bursts, routes=routes, rest_s=rest_s, background_hz=background_hz
    )
    flights = bj.find_flights((day.flights.track.time_s, day.flights.track.position_m))
    paths = bj.cluster_paths(flights.track, flights)
    assert len(paths.repeated) == len(routes)
    found = bj.find_replay(day.spikes, paths, flights.rest)
    planted = {path.path_id: int(day.flights.path_at(path.flights.start_s[0] + 1)) for path in paths.repeated}
    kind, spans = day.events.kind, bj.Intervals(day.events.start_s, day.events.stop_s)
    quiet, is_replay = day.flights.rest - spans.padded(0.5), kind.isin(("forward", "reverse"))
    for method, events in found.events.assign(path=found.events.path_id.map(planted)).groupby("method"):
        for verdict in VERDICTS:
            best = events[events[verdict] & events.is_best]
            truth, event = day.recovered(best), spans.index(best.time_s)
            is_true = (event >= 0) & is_replay.to_numpy()[event]
            duration_s = best.duration_s if verdict == "is_significant" else best.published_duration_s
            error = (duration_s / spans.durations_s[event] - 1)[is_true]
            row = {
                "day": name,
                "method": method,
                "verdict": verdict,
                "found": truth.is_found[is_replay].mean(),
                "right": truth.is_right[is_replay & truth.is_found].mean(),
                "random": truth.is_found[kind == "random"].mean(),
                "standing": truth.is_found[kind == "standing"].mean(),
                "background per min and path": quiet.contains(best.time_s).sum()
                / quiet.total_s
                * 60
                / len(routes),
                "duration bias": error.median(),
                "duration error": error.abs().median(),
                "false": (~is_true).sum(),
            }
            if verdict == "is_significant":
                chance = found.chance.set_index("method").loc[method]
                row |= {"expected": chance.n_expected_false, "day p": chance.chance_p_value}
                row["false at q 0.05"] = (
                    (~is_true)[best.q_value <= 0.05].mean() if best.q_value.min() <= 0.05 else np.nan
                )
            yield row


def calibration():
    rows = []
    for seed, (name, (n_cells, background_hz, spikes_per_cell)) in enumerate(DAYS.items()):
        bursts = Bursts(300, 1200, 200, spikes_per_cell=spikes_per_cell)
        rows += score(name, np.random.default_rng(seed), ROUTES[:3], n_cells, background_hz, bursts, 6000)
    print(pd.DataFrame(rows).round(3).to_string(index=False))


def paths():
    routes, (n_cells, background_hz, _), rows = (
        [*ROUTES, *(route[::-1] for route in ROUTES)],
        DAYS["typical"],
        [],
    )
    for n_paths in (2, 4, 8):
        rng = np.random.default_rng(n_paths)
        rows += score(
            f"{n_paths} paths", rng, routes[:n_paths], n_cells, background_hz, Bursts(150, 600), 2600
        )
    print(pd.DataFrame(rows).round(3).to_string(index=False))


def speed(folder):
    day = simulate_foraging(
        np.random.default_rng(0), 150, 300, Bursts(400), routes=ROUTES, rest_s=4350, background_hz=0.3
    )
    warm_up = simulate_foraging(np.random.default_rng(0), 18, 30, Bursts(10), rest_s=100)
    run(write_study(folder, warm_up, session="compile", analysis={"replay": {}}))
    bj.ingest(write_study(folder, day, analysis={"replay": {}}))
    for name in ("Ensemble", "Flight", "FlightPath", "PathField", "PathDecoding", "Replay"):
        cpu, wall = time.process_time(), time.perf_counter()
        getattr(bj, name).populate()
        print(
            f"{name:13} {time.process_time() - cpu:5.1f} s CPU, {time.perf_counter() - wall:5.1f} s elapsed"
        )
    print(f"{day.flights.session.total_s / 60:.0f} minutes, {sum(map(len, day.spikes.times_s))} spikes")
    print((bj.Replay & {"session_id": "day1"}).frame("n_candidates", "n_significant").to_string(index=False))
    print(
        f"Peak memory, simulation included: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB"
    )


def rat(folder, data, n_shuffles=5):
    data = Path(data)
    position = pd.DataFrame(np.genfromtxt(data / "position.txt"), columns=["time_s", "x_m"])
    position.to_csv(folder / "track.csv", index=False)
    analysis = {"flight": {"min_speed_mps": 0.2}, "replay": {}}
    experiment = {
        "experiment": "hc11",
        "subjects": [{"id": "rat", "species": "Rattus norvegicus"}],
        "analyses": {"main": analysis},
    }
    (folder / "experiment.yaml").write_text(yaml.safe_dump(experiment))

    def add(name, time_s, unit_id):
        pd.DataFrame({"time_s": time_s, "unit_id": unit_id}).to_csv(folder / f"{name}.csv", index=False)
        streams = [
            {"kind": "tracking", "path": "track.csv"},
            {"kind": "units", "path": f"{name}.csv", "group": "ca1"},
        ]
        session = {"experiment": "experiment.yaml", "subject": "rat", "session": name, "streams": streams}
        (folder / f"{name}.yaml").write_text(yaml.safe_dump(session))
        run(folder / f"{name}.yaml")

    rounded, (time_s, cell) = np.loadtxt(data / "spikes.txt"), np.load(data / "spikes_unrounded.npy").T
    cell = cell.astype(int)
    add("120-cells", rounded[:, 0], rounded[:, 1].astype(int))
    add("54-cells", time_s, cell)
    at_rest = (bj.Flight & {"session_id": "54-cells"}).rest().contains(time_s)
    for seed in range(n_shuffles):  # the runs keep their identities, so the fields stay as they are
        other = 1 + np.random.default_rng(seed).permutation(cell.max())
        add(f"shuffled-{seed}", time_s, np.where(at_rest, other[cell - 1], cell))

    paths = bj.PathDecoding.Path * bj.FlightPath.Path * bj.PathField.Path & {
        "session_id": ["120-cells", "54-cells"]
    }
    print(
        paths.frame("n_flights", "length_m", "n_place_cells", "median_error_m")
        .round(3)
        .to_string(index=False)
    )
    counts = bj.Replay.Path.frame().groupby(["method", "session_id"])[["n_tested", "n_published"]].sum()
    chance = bj.Replay.Chance.frame("n_replays", "n_expected_false", "chance_p_value")
    print(counts.join(chance.set_index(["method", "session_id"]).iloc[:, -3:]).round(3).to_string())


if __name__ == "__main__":
    if sys.argv[1:] in (["calibration"], ["paths"]):
        globals()[sys.argv[1]]()
    elif sys.argv[1:2] in (["speed"], ["rat"]):
        with temporary_lab() as work:
            globals()[sys.argv[1]](work, *sys.argv[2:])
    else:
        sys.exit(__doc__)
