"""The tutorial and the notebooks of each release, which make labs of their own, run with today's code."""

import json
import re
import sys

from tests.promises.manuals import blocks, shell_script
from tests.promises.releases import TODAY


def test_the_tutorial_runs(old_code, shared, tmp_path):
    (tmp_path / "data/day1").mkdir(parents=True)
    for file in (shared / "data/rat-hafting2008").iterdir():
        (tmp_path / "data/day1" / file.name).symlink_to(file)
    script = shell_script(blocks(old_code.folder / "docs/tutorial.md", "bash", "python"))
    try:
        ran = TODAY.run("bash", "-c", script, cwd=tmp_path)
    finally:
        TODAY.stop(tmp_path / "lab")
    assert re.search(r"^8\.[123]", ran.stdout, re.MULTILINE), "the LFP peaks at 8.2 Hz"
    assert (tmp_path / "report/index.html").exists() and (tmp_path / "precession.pdf").exists()


def test_the_notebooks_run(old_code, tmp_path):
    notebooks = sorted((old_code.folder / "examples/notebooks").glob("*.ipynb"))
    assert notebooks
    for notebook in notebooks:
        cells = [cell for cell in json.loads(notebook.read_bytes())["cells"] if cell["cell_type"] == "code"]
        script = tmp_path / f"{notebook.stem}.py"
        script.write_text("\n".join("".join(cell["source"]) for cell in cells), encoding="utf-8")
        try:
            TODAY.run(sys.executable, script, cwd=tmp_path, TMPDIR=tmp_path)
        finally:
            for lab in tmp_path.glob("*/lab"):
                TODAY.stop(lab)
