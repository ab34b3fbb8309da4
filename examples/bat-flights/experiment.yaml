# Egyptian fruit bats in the Yartsev lab's flight room, from github.com/WALIII/ImBat.
# Put these specs beside the three *_track.mat files that they name.
experiment: imbat
subjects:
  - {id: Gal, species: Rousettus aegyptiacus}
  - {id: Zoom2, species: Rousettus aegyptiacus}
  - {id: Zuzu, species: Rousettus aegyptiacus}
analyses:
  main:
    flight: {}
    wingbeat: {}  # from height: these files have no accelerometer
