#!/bin/sh
# Ingests the new days under $RECORDINGS, backs the lab up under $BACKUPS, and tidies the store.
# It exits with 1 if anything needs a person: a refused day, a bad array, a failed backup.
set -u
: "${BATJOINT_LAB:?}" "${RECORDINGS:?}" "${BACKUPS:?}"
result=0

# No --update: a day that was edited is reported, and its results stay until someone decides.
batjoint ingest "$RECORDINGS" || result=1

# Arrays that the last backup has are hard-linked, so each backup is whole and takes room only for what is new.
tonight=$(date +%Y-%m-%d-%H%M%S)
if [ -d "$BACKUPS/latest" ]; then set -- --link "$BACKUPS/latest"; else set --; fi
if batjoint backup "$BACKUPS/$tonight" "$@"; then
    ln -sfn "$tonight" "$BACKUPS/latest"
    batjoint gc || result=1
else
    result=1
fi

exit "$result"
