"""Write the demo's specs and raw files, without its long report: `python demo_days.py FOLDER`.

This runs only under a recorded release's own code, which never changes, and so may use its private names.
"""

import sys
from pathlib import Path

from batjoint.demo.running import studies

for name, study in studies().items():
    (Path(sys.argv[1]) / name).mkdir()
    study.write(Path(sys.argv[1]) / name, 0)
