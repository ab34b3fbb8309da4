"""Finding the specs under the paths that the user names."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from batjoint.database.registry import schema
from batjoint.errors import InputError
from batjoint.specs.document import shown
from batjoint.text import decode

_SPEC_KEY = re.compile(
    r"""^\W*(experiment|session|subjects?|streams|analyses)["']?\s*:""", re.MULTILINE | re.IGNORECASE
)


def specs_under(path: Path) -> list[Path]:
    """The file itself, or the specs in a folder and below it. Other YAML files there are passed over."""
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise InputError(f"There is no {shown(path)}. Name a spec, or a folder that holds specs.")
    if specs := sorted(filter(_looks_like_spec, _yaml_files(path)), key=lambda spec: (len(spec.parts), spec)):
        return specs
    raise InputError(
        f"There is no spec in {shown(path)} or below it. `batjoint new` writes one to start from."
    )


def _yaml_files(folder: Path) -> Iterable[Path]:
    lab = schema.connection.lab
    seen = {lab.store, lab.folder / "database"}
    for parent, folders, files in os.walk(folder, followlinks=True):
        seen.add(Path(parent).resolve())
        folders[:] = [name for name in folders if name[0] != "." and Path(parent, name).resolve() not in seen]
        yield from (
            Path(parent, name)
            for name in files
            if name[0] != "." and name.lower().endswith((".yaml", ".yml"))
        )


def _looks_like_spec(path: Path) -> bool:
    if path.stem.lower() in ("session", "experiment"):
        return True
    try:
        with path.open("rb") as file:
            return len({key.lower() for key in _SPEC_KEY.findall(decode(file.read(1 << 16))[0])}) > 1
    except OSError:
        return True  # so that the reader says what is wrong with it
