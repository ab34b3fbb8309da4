#!/usr/bin/env bash
# What a new user does with an installed batjoint. Run by .ci/run, in a folder with venv/ and values.py.
set -euo pipefail
PATH=$PWD/venv/bin:$PATH
trap 'for lab in batjoint-demo restored; do [ ! -f "$lab/batjoint.toml" ] || batjoint db stop --lab "$lab"; done' EXIT

batjoint demo
batjoint backup backup --lab batjoint-demo
batjoint restore backup restored
batjoint check --lab restored
batjoint export nwb --lab restored
batjoint report report --lab restored --experiment obstacles --max-units 1 --max-events 1
[ "$(find nwb -name '*.nwb' | wc -l)" -ge 4 ] && [ -s report/index.html ] || { echo "Files are missing"; exit 1; }

python values.py batjoint-demo original.json
python values.py restored restored.json
grep -q '"main"' original.json
cmp original.json restored.json
echo "Every value of the restored lab equals the original's."
