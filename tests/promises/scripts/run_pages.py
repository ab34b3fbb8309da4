"""Run the Python blocks of some pages, each page in a namespace of its own: `python run_pages.py PAGES.json`."""

import json
import sys
from pathlib import Path

import batjoint as bj

bj.connect()
for page, blocks in json.loads(Path(sys.argv[1]).read_bytes()).items():
    names = {"bj": bj}
    for block in blocks:
        exec(compile(block, page, "exec"), names)
    print(f"Ran {page}")
