"""Running a command or a script as people do: in a new interpreter, which has imported nothing."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def environment(**variables):
    own = {name: value for name, value in os.environ.items() if not name.startswith(("BATJOINT_", "DJ_"))}
    return own | {"PYTHONPATH": str(ROOT)} | {name: str(value) for name, value in variables.items()}


def python(*arguments, cwd, code=0, **variables):
    """What it printed, on both streams. It must exit with `code`, with no traceback and no Python warning."""
    run = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=environment(**variables),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert run.returncode == code and "Traceback" not in run.stdout and "Warning: " not in run.stdout, (
        run.stdout
    )
    return run.stdout


def command(*words, **options):
    return python("-m", "batjoint", *words, **options)
