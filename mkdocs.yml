site_name: batjoint
site_description: A DataJoint pipeline for neural recordings from freely flying bats
site_dir: build/site
use_directory_urls: false

theme:
  name: material
  font: false

nav:
  - Tutorial: tutorial.md
  - Guide:
      - Specs and ingest: ingest.md
      - File formats: formats.md
      - Electrophysiology and sound files: formats-ephys.md
      - Clocks: clocks.md
      - Notebooks, SQL and NWB: notebooks.md
      - Dashboard and reports: dashboard.md
      - Running a server: server.md
  - Methods:
      - methods.md
      - Units: methods/units.md
      - Flights: methods/flights.md
      - Remapping: methods/remapping.md
      - Replay: methods/replay.md
      - Rhythms: methods/rhythms.md
      - Sweeps: methods/sweeps.md
      - Sonar: methods/sonar.md
  - Validation: validation.md
  - Benchmarks: benchmarks.md
  - Reference:
      - Spec keys: reference/specs.md
      - Parameters: reference/parameters.md
      - Tables: reference/tables.md
      - Commands: reference/commands.md
      - Python: reference/python.md
  - Contributing: contributing.md
