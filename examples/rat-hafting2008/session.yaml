experiment: experiment.yaml
subject: rat11684
session: "20020710"
streams:
  - {kind: tracking, path: 11684-20020710_POS.mat, columns: {time_s: post, x_m: posx, y_m: posy}, unit: cm}
  - {kind: units, path: 11684-20020710_T?C?.mat, variable: cellTS, group: tetrodes, region: MEC}
  - {kind: lfp, path: 11684-20020710_eeg.mat, variable: EEG, rate_hz: 250, group: tetrodes}
