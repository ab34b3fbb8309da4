"""Write every value of a lab, as the public API reads it: `python values.py LAB OUT.json [NOTEBOOK.py]`.

This runs under every release, so it uses only what was public in the first.
"""

import datetime
import hashlib
import inspect
import json
import runpy
import sys
from pathlib import Path

import datajoint as dj
import numpy as np

import batjoint as bj


def is_table(thing):
    """False for a base class of tables too."""
    return isinstance(thing, type) and isinstance(inspect.getattr_static(thing, "definition", None), str)


def tables():
    """Every table and part by its Python name, the lab's own too."""
    found = {}
    for name in dir(bj):
        master = getattr(bj, name) if name[0].isupper() else None
        if is_table(master) and not issubclass(master, dj.Part):
            found[name] = master
            for word, part in vars(master).items():
                if isinstance(part, type) and issubclass(part, dj.Part):
                    found[f"{name}.{word}"] = part
    return found


def spelt(value):
    """A value as JSON, so that two are spelt alike only if they are the same in type and content."""
    if hasattr(value, "load"):
        value = value.load()
    if isinstance(value, np.ndarray):
        checksum = hashlib.sha256(np.ascontiguousarray(value).tobytes()).hexdigest()[:12]
        return f"<{value.dtype} {list(value.shape)} {checksum}>"
    if isinstance(value, datetime.date):
        return f"<{type(value).__name__} {value.isoformat()}>"
    if isinstance(value, dict):
        return {name: spelt(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [spelt(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def content(table):
    names = table().heading.names
    return {
        "key": table().primary_key,
        "columns": names,
        "is_lookup": issubclass(table, dj.Lookup),
        "rows": [[spelt(row[name]) for name in names] for row in table().to_dicts()],
    }


if __name__ == "__main__":
    lab, target, *notebooks = sys.argv[1:]
    bj.connect(lab)
    for notebook in notebooks:
        runpy.run_path(notebook, run_name="__main__")
    Path(target).write_text(json.dumps({label: content(table) for label, table in tables().items()}))
