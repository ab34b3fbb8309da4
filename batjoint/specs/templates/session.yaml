# yaml-language-server: $schema={folder}session.schema.json
# One recording day. Paths start from this file. Check it with `batjoint ingest --dry-run`.
experiment: {experiment}
subject: {subject}
session: {session}
# start: 2025-03-14T09:00:00
# implant: implant1                 # leave it out on a training day

# `batjoint inspect FILE` prints the entry for a file. A stream with no `sync:` is on the session clock.
streams:
  - {{kind: tracking, path: track.csv}}                           # time_s, x_m, y_m, z_m
  # - {{kind: units, path: kilosort4, group: probe1, region: CA1}}
  # - {{kind: lfp, path: lfp.npy, rate_hz: 1000, group: probe1}}
  # - {{kind: audio, path: mic.wav}}

# Without epochs there is one, called `all`.
# epochs:
#   - {{id: light1, condition: light, start_s: 0, stop_s: 1800}}
#   - {{id: dark, condition: dark, start_s: 1900, stop_s: 3700}}

# Sources of echoes.
# objects:
#   - {{id: pole1, position_m: [1.0, 2.0, 1.2]}}

# Your decisions stay here, so that recomputing never loses them.
# exclude:
#   units: [{{group: probe1, unit: 12, reason: drifted away}}]
#   flights: [{{time_s: 431.5, reason: hit the wall}}]
#   intervals: [{{start_s: 900, stop_s: 960, reason: someone entered}}]
