experiment: experiment.yaml
subject: Achilles
session: track
epochs:  # the whole run for place fields, and its halves as two conditions
  - {id: all, start_s: 18079.5, stop_s: 20147}
  - {id: first, start_s: 18079.5, stop_s: 19113}
  - {id: second, start_s: 19113, stop_s: 20147}
streams:
  - {kind: tracking, path: position.txt, columns: {time_s: 0, x_m: 1}}
  - {kind: units, path: spikes.txt, columns: {time_s: 0, unit_id: 1}, group: probes, region: CA1}
