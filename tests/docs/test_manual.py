"""The manual matches the code, and its commands work."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import batjoint as bj
from batjoint.cli import app
from batjoint.demo.studies import studies

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def test_the_reference_and_the_type_stubs_are_current():
    script = ROOT / "tools" / "write_reference.py"
    bj.disconnect()  # a connected lab may have tables of its own
    for path, text in runpy.run_path(str(script))["files"]().items():
        assert path.read_text(encoding="utf-8") == text, f"Run python {script}"


def test_every_column_and_parameter_is_explained():
    for table in bj.schema.tables():
        assert table.__doc__ and all(column.comment for column in table.layout().columns.values()), (
            table.label
        )
        if hasattr(table, "Params"):
            assert all(field.description for field in table.Params.model_fields.values()), table.label


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_names_only_files_commands_and_functions_that_exist(page):
    text, commands = page.read_text(encoding="utf-8"), typer.main.get_command(app).commands
    for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    for path in re.findall(r"\b(?:benchmarks|tests|tools|examples)/[\w/.-]*\w(?![\w/.-]*[{*<])", text):
        assert (ROOT / path).exists(), path
    for name, member in re.findall(r"\bbj\.(\w+)(?:\.(\w+))?", text):
        thing = getattr(bj, name)
        assert not member or member in {*dir(thing), *dir(type(thing))}, f"bj.{name}.{member}"
    spans = [
        *re.findall(r"`([^`\n]+)`", text),
        *(line for _, code in blocks(page) for line in code.splitlines()),
    ]
    for line in (part.strip(" $") for span in spans for part in re.split(r"&&|\| ", span)):
        if line.startswith("batjoint ") and not line.startswith("batjoint -"):
            _, name, *words = shlex.split(line, comments=True)
            command = commands[name]
            command = (
                command.commands.get("".join(words[:1]), command) if hasattr(command, "commands") else command
            )
            flags = {"--help", *(flag for option in command.params for flag in option.opts)}
            assert {word.split("=")[0] for word in words if word.startswith("--")} <= flags, line


def test_the_tutorial_runs_from_the_real_files_to_their_figures(shared, tmp_path):
    (tmp_path / "data/day1").mkdir(parents=True)
    for file in (shared / "data/rat-hafting2008").iterdir():
        (tmp_path / "data/day1" / file.name).symlink_to(file)
    python = shlex.quote(sys.executable)
    script = [f'set -e; batjoint() {{ {python} -m batjoint "$@"; }}']
    for language, code in blocks(ROOT / "docs/tutorial.md"):
        script.append(code if language == "bash" else f"{python} - <<'PYTHON'\n{code}PYTHON")
    run = subprocess.run(
        ["bash", "-c", "\n".join(script)],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert re.search(r"^8\.[123]", run.stdout, re.MULTILINE), "the LFP peaks at 8.2 Hz"
    assert "Deleted, for populate to refill: PathField (1)" in run.stderr
    assert (tmp_path / "report/index.html").exists() and (tmp_path / "precession.pdf").stat().st_size > 5000


def test_the_other_pages_examples_run_on_the_demos_lab(labs, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BATJOINT_LAB", str(labs.new("postgresql", tmp_path / "batjoint-demo").folder))
    for name, study in studies().items():
        (tmp_path / name).mkdir()
        study.write(tmp_path / name, 0)
        bj.ingest(tmp_path / name)
    assert bj.populate()["error_list"] == []
    for page in (page for page in PAGES if page.name != "tutorial.md"):
        names = {"bj": bj}
        for language, code in blocks(page):
            if language == "python":
                exec(compile(code, str(page), "exec"), names)
            for line in code.splitlines() if language == "bash" else ():
                result = cli(*shlex.split(line, comments=True)[1:])
                assert result.code == 0, (page.name, line, result.err)
    assert all((tmp_path / name).exists() for name in ("unit7.pdf", "day.nwb", "out/index.html"))
