experiment: experiment.yaml
subject: Zoom2
session: 190702_fly-1
streams:
  - {kind: tracking, path: Zoom2_190702_fly-1_track.mat}
