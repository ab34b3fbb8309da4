"""The committed record of what each stored format's tables hold. `python -m tests.support.snapshot` writes it."""

import json
import sys
from pathlib import Path

from batjoint.database.lab import FORMAT
from batjoint.schemas.step import schema

FILE = Path(__file__).parents[1] / "database" / "formats" / f"{FORMAT}.json"


def declared():
    tables = sorted((t for t in schema.tables() if t.is_built_in()), key=lambda table: table.label)
    return {table.label: [table.table_name, *table.layout().signature] for table in tables}


def needing_migration(recorded):
    """The recorded tables that have changed or gone. A new table needs no migration: labs declare it by themselves."""
    now = declared()
    return [label for label, signature in recorded.items() if now.get(label) != signature]


if __name__ == "__main__":
    changed = needing_migration(json.loads(FILE.read_text())) if FILE.exists() else []
    if changed and "--unreleased" not in sys.argv:
        sys.exit(
            f"{', '.join(changed)} changed. Raise FORMAT in database/lab.py and add steps to MIGRATIONS. "
            f"If no release has format {FORMAT} yet, add --unreleased."
        )
    FILE.parent.mkdir(exist_ok=True)
    FILE.write_text(json.dumps(declared(), indent=1) + "\n")
