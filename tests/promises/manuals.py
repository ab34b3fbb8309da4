"""The code that a release's manual shows."""

import re
import shlex
import sys

PYTHON = shlex.quote(sys.executable)
PRELUDE = f'set -e; batjoint() {{ {PYTHON} -m batjoint "$@"; }}\n'


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    return [(language, code) for language, code in found if language in languages]


def shell_script(shown):
    """Blocks of either language as one script, which stops at the first error."""
    parts = [
        code if language == "bash" else f"{PYTHON} - <<'PYTHON'\n{code}PYTHON" for language, code in shown
    ]
    return PRELUDE + "\n".join(parts)
