# A rat on a linear track, with entorhinal cells (Hafting et al. 2008): a rhythmic control for the bat analyses.
# Put this file and session.yaml beside the 11684-20020710_*.mat files.
experiment: hafting2008
subjects:
  - {id: rat11684, species: Rattus norvegicus}
analyses:
  main:
    preset: eliav-2018
    lfp_cycle: {band_hz: [4, 12]}  # theta
    flight: {min_length_m: 2}      # whole runs along the track
    path_field: {bin_m: 0.05}      # the fields are a few tens of centimetres wide
