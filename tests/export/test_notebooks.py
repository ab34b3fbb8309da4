"""The example notebooks run from top to bottom, and show what they say that they do."""

import os
import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.support.labs import stop

ROOT = Path(__file__).parents[2]
SHOWN = {
    "1-ingest-your-own-day": [r"RateMap\s+done", r"\n0\s+1\s+CA1\s+\d+\s+(1\.9|2\.1)\s", r"spikes\.csv"],
    "2-query-across-sessions": [r"day1\s+18\s", r"day3\s+30\s", r"mean_width_m"],
    "3-add-your-own-table": [r"FlightRate\s+pending", r"flight_rate_hz", r"FlightRate\s+done"],
}


def test_every_example_notebook_is_run_here():
    assert {path.stem for path in (ROOT / "examples/notebooks").glob("*.ipynb")} == set(SHOWN)


@pytest.mark.parametrize("name", SHOWN)
def test_the_notebook_runs(name, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(ROOT), os.environ.get("PYTHONPATH", "")]))
    notebook = nbformat.read(ROOT / "examples/notebooks" / f"{name}.ipynb", as_version=4)
    try:
        NotebookClient(notebook, timeout=600, resources={"metadata": {"path": str(tmp_path)}}).execute()
    finally:
        for settings in tmp_path.glob("*/lab/batjoint.toml"):
            stop(settings.parent)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    text = "\n".join(output.get("text") or output.get("data", {}).get("text/plain", "") for output in outputs)
    for pattern in SHOWN[name]:
        assert re.search(pattern, text), text
    assert any("image/png" in output.get("data", {}) for output in outputs)
