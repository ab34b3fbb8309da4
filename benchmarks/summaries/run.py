"""How often each summary passes a study without an effect, and how often it finds the paper's effect.

    python benchmarks/summaries/run.py FOLDER [POOL ...]

Each pool of simulated days goes through ingest and populate, in a lab under FOLDER that later runs reuse. Studies
of 3 to 6 of its animals are drawn, and the registered summaries are called on them as a user would call them.
`page.py` writes the manual's page from the tables that this leaves in FOLDER.
Studies share animals, so the rates vary more than those of as many independent studies would.
"""

import argparse
import importlib
import sys
import time
import zlib
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
from pool import Check, Pool

import batjoint as bj
from batjoint.population.base import SUMMARIES
from batjoint.simulate.study import write_experiment, write_session

ALPHA, MOST_FALSE, LEAST_FOUND = 0.05, 0.08, 0.8


def pools() -> dict[str, Pool]:
    names = sorted(path.stem for path in (Path(__file__).parent / "pools").glob("[!_]*.py"))
    return {name: importlib.import_module(f"pools.{name}").POOL for name in names}


def unchecked() -> list[str]:
    """The registered tests that no pool checks."""
    checked = {(check.summary, check.prefix) for pool in pools().values() for check in pool.checks}
    tests = {(name, prefix) for name, entry in SUMMARIES.items() for prefix in entry.effects}
    return sorted(f"{name}.{prefix}p_value" for name, prefix in tests - checked)


def fill(folder: Path, name: str, pool: Pool, arguments: argparse.Namespace) -> dict[str, list[str]]:
    """Connect to the pool's lab, with all its results. Returns the animals of each kind."""
    counts = {kind: min(n, arguments.animals) for kind, n in pool.n_animals.items()}
    animals = {kind: [f"{kind}-{index}" for index in range(n)] for kind, n in counts.items()}
    subjects = [{"id": animal, "species": pool.species} for names in animals.values() for animal in names]
    write_experiment(folder / "data", name, "", {"main": pool.analysis}, subjects=subjects, **pool.experiment)
    for kind, names in animals.items():
        for animal, index in ((animal, index) for animal in names for index in range(pool.n_days)):
            if not ((day := folder / "data" / f"{animal}-{index}") / "session.yaml").exists():
                day.mkdir(exist_ok=True)
                seed = [arguments.seed, zlib.crc32(f"{name} {animal}".encode())]
                randoms = np.random.default_rng(seed), np.random.default_rng([*seed, index + 1])
                write_session(day, subject=animal, **pool.write_day(day, kind, *randoms))
    (bj.connect if (folder / "lab").exists() else bj.init)(folder / "lab")
    bj.ingest(folder / "data", update=True)
    if errors := bj.populate(workers=arguments.workers, refresh=True)["error_list"]:
        sys.exit(f"{len(errors)} jobs failed, such as {errors[0]}")
    return animals


def outcome(check: Check, rows: pd.DataFrame, is_null: bool) -> dict[str, float]:
    """Whether a study was tested, and whether any matching row passed: by our test, and by the paper's."""
    for name, value in check.where.items():
        rows = rows[rows[name] == value] if len(rows) else rows
    names = [f"{check.prefix}p_value", f"{check.prefix}effect", f"published_{check.prefix}p_value"]
    p_value, effect, published = rows.reindex(columns=names).to_numpy(float, na_value=np.nan).T
    counts = is_null | (check.sign * effect > 0)
    return {
        "tested": np.isfinite(p_value).any(),
        "passed": ((p_value < ALPHA) & counts).any(),
        "published": ((published < ALPHA) & counts).any() if np.isfinite(published).any() else np.nan,
    }


def measure(pool: Pool, animals: dict[str, list[str]], arguments: argparse.Namespace) -> pd.DataFrame:
    checks = [check for check in pool.checks if check.summary in (arguments.only or [check.summary])]
    calls = defaultdict(list)  # each call serves all the checks that it can
    for index, check in enumerate(checks):
        calls[check.summary, repr(check.options), check.null, True].append(index)
        calls[check.summary, repr(check.options), check.planted, False].append(index)
    found = []
    for (name, _, kind, is_null), indices in calls.items():
        rng = np.random.default_rng(arguments.seed)
        for study in range(arguments.studies if is_null else arguments.studies // 5):
            chosen = rng.permutation(animals[kind])[: 3 + study % 4].tolist()
            rows = SUMMARIES[name].function({"subject_id": chosen}, **checks[indices[0]].options)
            about = {"is_null": is_null, "n_animals": len(chosen)}
            found += [about | {"check": index} | outcome(checks[index], rows, is_null) for index in indices]
    lines = []
    for index, rows in pd.DataFrame(found).groupby("check"):
        check, null, planted = checks[index], rows[rows.is_null], rows[~rows.is_null]
        rates = {
            "tested": null.tested.mean(),
            "null": null.passed.sum() / max(null.tested.sum(), 1),
            "published_null": null.published.astype(float).mean(),
            "found": planted.passed.mean(),
            "found_with_3": planted.passed[planted.n_animals == 3].mean(),
            "found_with_6": planted.passed[planted.n_animals == 6].mean(),
        }
        is_met = rates["tested"] > 0.5 and rates["null"] <= MOST_FALSE and rates["found"] >= LEAST_FOUND
        test = " ".join([f"{check.prefix}p_value", *map(str, check.where.values())])
        lines.append({"summary": check.summary, "test": test, **rates, "met": is_met, "planted": check.size})
    return pd.DataFrame(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("pools", nargs="*", help="all by default")
    parser.add_argument("--studies", type=int, default=200, help="null studies; a fifth as many are planted")
    parser.add_argument(
        "--animals", type=int, default=99, help="at most so many of each kind, for a quick look"
    )
    parser.add_argument("--only", nargs="*", help="these summaries")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if not arguments.pools and (missing := unchecked()):
        sys.exit(f"No pool checks {', '.join(missing)}. Add a Check for each.")
    for name in arguments.pools or pools():
        pool, start = importlib.import_module(f"pools.{name}").POOL, time.monotonic()
        try:
            animals = fill(arguments.folder / f"{name}-{arguments.seed}", name, pool, arguments)
            rates = measure(pool, animals, arguments)
        finally:
            if bj.schema.is_connected:
                bj.stop_server()
        rates.to_csv(arguments.folder / f"{name}.csv", index=False)
        print(
            f"\n{name} ({time.monotonic() - start:.0f} s)\n{rates.round(3).to_string(index=False)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
