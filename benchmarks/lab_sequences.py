"""Random sequences of ingest, edit, update, delete, rename, populate, kill, gc, copy, backup and restore.

    python benchmarks/lab_sequences.py [SEQUENCES] [FIRST_SEED]

Half start on each database. Each must end equal to a lab built from scratch, with no typed row lost unannounced.
"""

import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.support.lab_model import Model
from tests.support.mariadb import MariaDb


def main(n_sequences: int = 200, first_seed: int = 100) -> int:
    began, tally, failed = time.monotonic(), Counter[str](), []
    with tempfile.TemporaryDirectory(prefix="batjoint-sequences-") as scratch:
        server = MariaDb(Path(scratch) / "mariadb").start()
        model = Model(Path(scratch) / "model", server)
        try:
            for index, seed in enumerate(range(first_seed, first_seed + n_sequences)):
                try:
                    model.run(seed, "postgresql" if index < n_sequences / 2 else "mariadb")
                except Exception:
                    traceback.print_exc()
                    failed.append(seed)
                    tally += model.tally
                    model.close()
                    model = Model(Path(scratch) / f"after {seed}", server)
                print(
                    f"{index + 1} run, {len(failed)} failed, {time.monotonic() - began:.0f} s",
                    file=sys.stderr,
                )
        finally:
            model.close()
            server.stop()
    for name, count in sorted((tally + model.tally).items()):
        print(f"{name}: {count}")
    print(
        f"{n_sequences - len(failed)} of {n_sequences} sequences ended equal. Failed seeds: {failed or 'none'}."
    )
    return len(failed)


if __name__ == "__main__":
    sys.exit(1 if main(*map(int, sys.argv[1:])) else 0)
