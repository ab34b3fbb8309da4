experiment: experiment.yaml
subject: Zuzu
session: 190628_rest1-1
streams:
  - {kind: tracking, path: Zuzu_190628_rest1-1_track.mat}
