"""Speed, memory and accuracy of call detection.

python benchmarks/sonar/audio.py [--minutes 60] [--recordings FOLDER]

FOLDER holds real recordings NAME.flac, each with marked calls in NAME_calls.csv (`start_s`).
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile

from batjoint.analysis.behaviour.tracking import clean_track
from batjoint.analysis.sonar import call_parameters
from batjoint.analysis.sonar.microphones import detect, merge_microphones, to_emission
from batjoint.simulate.sonar import audio, day
from batjoint.timeseries import BinaryFile, Signal

PARAMS = call_parameters.VocalizationParams()


def heard_in(signal, detector):
    return detect({"audio": signal}, detector, PARAMS, np.random.default_rng(0))[0]


def score(found_s, true_s, tolerance_s):
    after = np.clip(np.searchsorted(found_s, true_s), 1, len(found_s) - 1)
    error_s = np.minimum(np.abs(found_s[after] - true_s), np.abs(found_s[after - 1] - true_s))
    hits = error_s <= tolerance_s
    return (
        f"{len(true_s)} calls, precision {hits.sum() / len(found_s):.3f}, recall {hits.mean():.3f}, "
        f"largest error of a match {1e3 * error_s[hits].max():.2f} ms"
    )


def real_calls(folder):
    for marks in sorted(folder.glob("*_calls.csv")):
        true_s = pd.read_csv(marks).start_s.to_numpy()
        path = marks.with_name(marks.name.replace("_calls.csv", ".flac"))
        found_s = heard_in(Signal(*soundfile.read(path, always_2d=True)), "fm").time_s
        inside = found_s.between(true_s[0] - 0.002, true_s[-1] + 0.002)
        print(f"{path.name}: {score(found_s[inside].to_numpy(), true_s, 0.002)}")


def emission_times():
    rng = np.random.default_rng(1)
    trials = day.simulate_trials(rng, 20)
    microphones = {("audio", channel): place for channel, place in enumerate(day.MICROPHONES_M[:4])}
    heard = heard_in(trials.recording(day.MICROPHONES_M[:4]).signal(), "fm")
    heard = to_emission(heard, microphones, clean_track(trials.markers(rng)), day.SOUND_MPS)
    for name, used in (("1 microphone", heard[heard.channel == 0]), ("4 microphones", heard)):
        found_s = merge_microphones(used, "fm", PARAMS).time_s.to_numpy()
        print(f"20 simulated flights, {name}: {score(found_s, trials.call_s, 0.0005)}")


def loud_echoes():
    rng = np.random.default_rng(3)
    true_s = np.cumsum(np.tile([0.09, 0.08, 0.07, 0.025, 0.025, 0.025, 0.08, 0.02, 0.1, 0.06], 30))
    calls = audio.fm_calls(true_s, 0.003, 0.2 * 10 ** (rng.uniform(-2, 2, len(true_s)) / 20))
    for drop_db in (15, 10, 6):
        echoes = calls.after(rng.uniform(0.004, 0.02, len(true_s)), 10 ** (-drop_db / 20))
        found_s = heard_in(
            audio.Recording([calls + echoes], true_s[-1] + 0.1).signal(), "fm"
        ).time_s.to_numpy()
        print(f"Echoes {drop_db} dB weaker, 4 to 20 ms later: {score(found_s, true_s, 0.002)}")


def scan(minutes, detector):
    rng = np.random.default_rng(2)
    starts_s = np.arange(5, 60 * minutes - 5, 20)
    true_s = audio.click_times(starts_s, starts_s + 4, rng)
    sounds = audio.tongue_clicks(true_s, rng) if detector == "click" else audio.fm_calls(true_s)
    recording = audio.Recording([sounds + sounds.after(0.012, 0.1)], 60 * minutes)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "audio.bin"
        with path.open("wb") as file:
            for block in recording.blocks():
                block.tofile(file)
        started = time.process_time()
        found = heard_in(
            Signal(BinaryFile(path, np.int16, recording.shape), 192_000, gain=2.0**-15), detector
        )
        seconds = time.process_time() - started
    peak_mib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{minutes:g} min, {detector}: {60 * minutes / seconds:.0f} x real time, peak {peak_mib:.0f} MiB;",
        end=" ",
    )
    print(score(found.time_s.to_numpy(), true_s, 0.0005))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--recordings", type=Path)
    arguments = parser.parse_args()
    for kind in ("fm", "click"):
        scan(arguments.minutes, kind)
    emission_times()
    loud_echoes()
    if arguments.recordings:
        real_calls(arguments.recordings)
