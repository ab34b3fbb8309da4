"""The MkDocs hook that makes a page of each file or folder outside docs/ that the manual links to.

A notebook is shown with its outputs. It is run unless build/notebooks has it from a run of the same code.
"""

import contextlib
import hashlib
import os
import re
import tempfile
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient

import batjoint as bj

ROOT = Path(__file__).resolve().parents[1]
DOCS, EXECUTED = ROOT / "docs", ROOT / "build" / "notebooks"
LINK = re.compile(r"(?<=\]\()\.\./[^)#\s]+")


def kept_copy(notebook: Path) -> Path:
    """Where the outputs of this notebook, under the present code, are kept."""
    code = sorted(path for path in (ROOT / "batjoint").rglob("*") if path.suffix in (".py", ".yaml"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in (notebook, *code))).hexdigest()
    return EXECUTED / f"{notebook.stem}.{digest[:16]}.ipynb"


def execute(notebook: Path) -> Any:
    """Run a notebook in a folder of its own, leave no server running, and keep the outputs."""
    content = nbformat.read(notebook, as_version=4)
    with tempfile.TemporaryDirectory() as scratch:
        paths = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        client = NotebookClient(content, timeout=600, resources={"metadata": {"path": scratch}})
        try:
            client.execute(env=os.environ | {"TMPDIR": scratch, "PYTHONPATH": paths})
        finally:
            for settings in Path(scratch).glob("*/lab/batjoint.toml"):
                bj.stop_server(settings.parent)
    with contextlib.suppress(OSError):  # in a read-only checkout it is run again
        EXECUTED.mkdir(parents=True, exist_ok=True)
        for earlier in EXECUTED.glob(f"{notebook.stem}.*"):
            earlier.unlink()
        nbformat.write(content, kept_copy(notebook))
    return content


def notebook_page(notebook: Path) -> str:
    kept = kept_copy(notebook)
    content = nbformat.read(kept, as_version=4) if kept.exists() else execute(notebook)
    parts = []
    for cell in content.cells:
        parts.append(cell.source if cell.cell_type == "markdown" else fenced(cell.source, "python"))
        parts += map(shown_output, cell.get("outputs", ()))
    return "\n\n".join([*parts, f"This page is the notebook `{notebook.relative_to(ROOT)}`."])


def shown_output(output: Any) -> str:
    data = output.get("data", {})
    if "image/png" in data:
        return (
            f"![The figure that this cell draws](data:image/png;base64,{''.join(data['image/png'].split())})"
        )
    if "text/html" in data:
        return re.sub(r"<style.*?</style>", "", data["text/html"], flags=re.DOTALL)
    return fenced(output.get("text") or data.get("text/plain", ""), "text")


def source_page(path: Path) -> str:
    parts = [f"# {path.relative_to(ROOT)}"]
    for file in sorted(path.iterdir()) if path.is_dir() else [path]:
        parts += [f"## {file.name}"] * path.is_dir()
        parts.append(fenced(file.read_text(encoding="utf-8"), file.suffix[1:]))
    return "\n\n".join(parts)


def fenced(text: str, language: str) -> str:
    return f"````{language}\n{text.rstrip()}\n````"


def outside(page: str, link: str) -> Path | None:
    """The target of a link, if it is in the repository but not in docs/."""
    target = ((DOCS / page).parent / link).resolve()
    return target if target.exists() and not target.is_relative_to(DOCS) else None


def page_of(target: Path) -> str:
    return f"{target.relative_to(ROOT).as_posix()}.md"


def on_files(files: Any, config: Any) -> Any:
    from mkdocs.structure.files import File, InclusionLevel

    pages = files.documentation_pages()
    targets = {outside(page.src_uri, link) for page in pages for link in LINK.findall(page.content_string)}
    for target in sorted(filter(None, targets)):
        text = notebook_page(target) if target.suffix == ".ipynb" else source_page(target)
        files.append(
            File.generated(config, page_of(target), content=text, inclusion=InclusionLevel.NOT_IN_NAV)
        )
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    def relink(match: re.Match[str]) -> str:
        target = outside(page.file.src_uri, match[0])
        return "../" * page.file.src_uri.count("/") + page_of(target) if target else match[0]

    return LINK.sub(relink, markdown)
