"""The example notebooks run from top to bottom, and show what they say that they do."""

import re
from pathlib import Path

import pytest

from tools.site_pages import execute

ROOT = Path(__file__).parents[2]
SHOWN = {
    "1-ingest-your-own-day": [r"RateMap\s+done", r"\n0\s+1\s+CA1\s+\d+\s+(1\.9|2\.1)\s", r"spikes\.csv"],
    "2-query-across-sessions": [r"day1\s+18\s", r"day3\s+30\s", r"mean_width_m"],
    "3-add-your-own-table": [r"FlightRate\s+pending", r"flight_rate_hz", r"FlightRate\s+done"],
}


def test_every_example_notebook_is_run_here():
    assert {path.stem for path in (ROOT / "examples/notebooks").glob("*.ipynb")} == set(SHOWN)


@pytest.mark.parametrize("name", SHOWN)
def test_the_notebook_runs(name):
    notebook = execute(ROOT / "examples/notebooks" / f"{name}.ipynb")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    text = "\n".join(output.get("text") or output.get("data", {}).get("text/plain", "") for output in outputs)
    for pattern in SHOWN[name]:
        assert re.search(pattern, text), text
    assert any("image/png" in output.get("data", {}) for output in outputs)
