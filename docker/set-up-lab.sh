#!/bin/sh
# Makes the lab and the dashboard's account on the first start, and migrates the lab after an upgrade.
set -eu

if [ -f "$BATJOINT_LAB/batjoint.toml" ]; then
    batjoint migrate
else
    batjoint init "$BATJOINT_LAB" --server "$BATJOINT_SERVER" --prefix lab --data-root "$BATJOINT_DATA_ROOT_DATA"
fi

accounts=$(batjoint account list)
if ! echo "$accounts" | grep -qx 'dashboard reader'; then
    printf '%s\n' "$BATJOINT_READER_PASSWORD" | batjoint account add dashboard --role reader --password-stdin
fi
