"""Record a release, so that every later one is tested against it: `python tools/record_release.py`.

It records the batjoint that Python imports, which must be a clean checkout; PYTHONPATH chooses another than
the installed one. Into `tests/promises/format<N>/` go its commit, its public interface, and an archive with a
backup of a simulated lab, that lab's specs and raw files, and every value as the release itself read it.
"""

import getpass
import gzip
import html
import json
import re
import shutil
import socket
import subprocess
import sys
import tarfile
import tempfile
import tomllib
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

from release_days import write_days

import batjoint

sys.path.append(str(Path(__file__).parents[1]))
from tests.promises.releases import ARCHIVE, HERE, PLACE, SCRIPTS, Code

PACKED = ("backup", "data", "own_notebook.py", "values.json")
MAX_BYTES = 3 << 20


def commit_of(code: Code) -> str:
    def git(*words: str) -> str:
        return subprocess.check_output(["git", "-C", code.folder, *words], text=True).strip()

    if git("status", "--porcelain", "batjoint", "docs", "examples", "README.md"):
        sys.exit(f"{code.folder} has uncommitted changes. Commit them first.")
    return git("rev-parse", "HEAD")


def fill_lab(code: Code, work: Path) -> None:
    """Make `work/lab`, and leave what goes into the archive beside it."""
    lab, notebook = work / "lab", Path(shutil.copy(SCRIPTS / "own_notebook.py", work))
    write_days(work / "data")
    code.command("init", lab, "--data-root", "data", cwd=work)
    code.plug_in(lab)
    code.command("ingest", work / "data", cwd=lab)
    code.command("populate", cwd=lab)
    if (code.folder / "batjoint" / "calibration").is_dir():
        code.command("calibrate", "rate_map", "--effort", "0.01", cwd=lab)
    code.script("own_rows.py", lab, notebook, cwd=work)
    code.command("backup", work / "backup", cwd=lab)

    values, manifest = code.values(lab, notebook), work / "backup" / "manifest.json"
    if empty := [label for label, table in values.items() if not table["rows"]]:
        sys.exit(f"No day gives a row to {', '.join(empty)}. Add one that does to tools/release_days.py.")
    if unread := {table["entry"]["label"] for table in json.loads(manifest.read_bytes())["tables"]} - set(
        values
    ):
        print(f"In the backup, but with no public name to read them by: {', '.join(sorted(unread))}")
    (work / "values.json").write_text(json.dumps(values))
    manifest.write_text(manifest.read_text().replace(json.dumps(str(work))[1:-1], PLACE))


def routes(code: Code, lab: Path) -> dict[str, Any]:
    """Follow the dashboard's links, and keep one address for each route and set of query parameters."""
    found, seen, queue = (
        {},
        set(),
        ["", "health", "session?analysis_id=main&session_id=day1&subject_id=bat01"],
    )
    with code.dashboard(lab) as get:
        while queue:
            address = queue.pop(0).removeprefix("./")
            parts = urlsplit(address)
            shape = (parts.path, *sorted(parse_qs(parts.query)))
            if (
                shape in seen
                or parts.scheme
                or parts.netloc
                or parts.fragment
                or parts.path.startswith("static")
            ):
                continue
            seen.add(shape)
            media_type, body = get(address)
            found[address] = {"media_type": media_type}
            if media_type == "text/html":
                queue += map(html.unescape, re.findall(r'(?:href|src)="([^"]*)"', body.decode()))
    return found


def refuse_traces(files: list[Path], *folders: Path) -> None:
    """Nothing that is committed may tell where, or by whom, it was made."""
    user = getpass.getuser()
    words = [*map(str, folders), f"{Path.home()}/", sys.prefix, socket.gethostname(), f"{user}@", f'"{user}"']
    pattern = re.compile(b"|".join(rb"(?<!\w)" + re.escape(word.encode()) for word in words if len(word) > 4))
    for path in files:
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        if trace := pattern.search(content):
            sys.exit(f"{path.name} holds {trace[0].decode()}. Nothing was recorded.")


def pack(work: Path, files: list[Path], target: Path) -> None:
    with tarfile.open(target, "w:xz", preset=9) as archive:
        for path in files:
            member = tarfile.TarInfo(path.relative_to(work).as_posix())  # with no owner and no time
            member.size = path.stat().st_size
            with path.open("rb") as content:
                archive.addfile(member, content)
    if target.stat().st_size > MAX_BYTES:
        sys.exit(
            f"The archive takes {target.stat().st_size} bytes. Shorten the days in tools/release_days.py."
        )


def one_name_a_line(public: dict[str, dict[str, Any]]) -> str:
    def section(names: dict[str, Any]) -> str:
        return ",\n".join(
            f"  {json.dumps(name)}: {json.dumps(facts)}" for name, facts in sorted(names.items())
        )

    return (
        "{\n"
        + ",\n".join(f' "{title}": {{\n{section(names)}\n }}' for title, names in public.items())
        + "\n}\n"
    )


def record(code: Code, work: Path) -> Path:
    commit, draft = commit_of(code), work / "draft"
    draft.mkdir()
    try:
        code.command("init", "plain", cwd=work)
        version = tomllib.loads((work / "plain" / "batjoint.toml").read_text())["format"]
        if (target := HERE / f"format{version}").exists():
            sys.exit(f"{target} is recorded already, and a release's record never changes.")
        public = code.interface(work / "plain", code.folder, work)
        fill_lab(code, work)
        public["routes"] = routes(code, work / "lab")
    finally:
        code.stop(work / "plain")
        code.stop(work / "lab")
    (draft / "commit").write_text(f"{commit}\n")
    (draft / "public.json").write_text(one_name_a_line(public))
    files = sorted(p for name in PACKED for p in (work / name, *(work / name).rglob("*")) if p.is_file())
    refuse_traces([*files, draft / "public.json"], work, code.folder)
    pack(work, files, draft / ARCHIVE)
    return Path(shutil.copytree(draft, target))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(f"Recorded {record(Code(Path(batjoint.__file__).parents[1]), Path(scratch).resolve())}")
