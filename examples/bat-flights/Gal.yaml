experiment: experiment.yaml
subject: Gal
session: 200311_fly-1
streams:
  - {kind: tracking, path: Gal_200311_fly-1_track.mat}
