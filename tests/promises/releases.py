"""Running a release's code in fresh processes. The tests and `tools/record_release.py` share this."""

import contextlib
import io
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import urllib.request
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
SCRIPTS = HERE / "scripts"
ARCHIVE = "lab.tar.xz"
PLACE = "/recorded"
"""Stands in a recorded manifest for the folder in which the lab was made."""


@dataclass(frozen=True)
class Code:
    """The batjoint whose package lies in `folder`."""

    folder: Path

    def environment(self, **more):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("BATJOINT_")}
        return inherited | {"PYTHONPATH": str(self.folder)} | {name: str(v) for name, v in more.items()}

    def run(self, *words, cwd, **variables):
        """Run a program that must succeed."""
        words, environment = list(map(str, words)), self.environment(**variables)
        ended = subprocess.run(words, cwd=cwd, env=environment, capture_output=True, encoding="utf-8")
        assert ended.returncode == 0, (
            f"{words[1:]} exited with {ended.returncode}:\n{ended.stdout}{ended.stderr}"
        )
        return ended

    def command(self, *words, cwd, **variables):
        return self.run(sys.executable, "-m", "batjoint", *words, cwd=cwd, **variables)

    def script(self, name, *words, cwd, **variables):
        return self.run(sys.executable, SCRIPTS / name, *words, cwd=cwd, **variables)

    def values(self, lab, *notebooks):
        self.script("values.py", lab, lab.parent / "read.json", *notebooks, cwd=lab.parent)
        return json.loads((lab.parent / "read.json").read_bytes())

    def interface(self, lab, source, cwd):
        self.script("interface.py", lab, cwd / "interface.json", source, cwd=cwd)
        return json.loads((cwd / "interface.json").read_bytes())

    def plug_in(self, lab):
        """Give a lab the tables of `own_plugin.py`."""
        shutil.copy(SCRIPTS / "own_plugin.py", lab)
        settings = lab / "batjoint.toml"
        settings.write_text(settings.read_text().replace("plugins = []", 'plugins = ["own_plugin.py"]'))

    def stop(self, lab):
        if (lab / "database").is_dir() and (lab / "batjoint.toml").is_file():
            self.command("db", "stop", "--lab", lab, cwd=lab)

    @contextlib.contextmanager
    def dashboard(self, lab):
        """Serve the lab on loopback. Yields a function that gets an address: its media type and its body."""
        words = [sys.executable, "-m", "batjoint", "dashboard", "--port", "0", "--lab", str(lab)]
        piped = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}
        with subprocess.Popen(words, cwd=lab, env=self.environment(PYTHONUNBUFFERED=1), **piped) as server:
            try:
                said = ""
                while not (site := re.search(r"http://127\.0\.0\.1:\d+/", said)):
                    line = server.stdout.readline()
                    assert line, said
                    said += line
                opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

                def get(address):
                    with opener.open(site[0] + address, timeout=120) as answer:
                        return answer.headers.get_content_type(), answer.read()

                yield get
            finally:
                server.kill()


TODAY = Code(ROOT)


@dataclass(frozen=True)
class Release:
    """What `tools/record_release.py` wrote of one release."""

    folder: Path

    @property
    def public(self):
        return json.loads((self.folder / "public.json").read_bytes())

    @property
    def commit(self):
        return (self.folder / "commit").read_text().strip()

    def unpack(self, target):
        """Put `backup`, `data`, `own_notebook.py` and `values.json` into `target`, as if made there."""
        with tarfile.open(self.folder / ARCHIVE) as archive:
            archive.extractall(target, filter="data")
        manifest = target / "backup" / "manifest.json"
        manifest.write_text(manifest.read_text().replace(PLACE, json.dumps(str(target))[1:-1]))

    def check_out(self, target):
        """The release's own code and manual from the history, or None where that is not at hand."""
        if not shutil.which("git"):
            return None
        paths = ["batjoint", "docs", "examples", "README.md"]
        packed = subprocess.run(["git", "-C", ROOT, "archive", self.commit, *paths], capture_output=True)
        if packed.returncode:
            return None
        with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as archive:
            archive.extractall(target, filter="data")
        return Code(target)


RELEASES = [Release(folder) for folder in sorted(HERE.glob("format*"))]
