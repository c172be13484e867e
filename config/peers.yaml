# glmbx beside other trackers, with the paper's motion and sensor at the mean density of its peak.
extends: ../benchmarks/peers/trackers.yaml
datasets:
  sparse:
    scenario:
      frames: 60
      region: [[-480, 1120], [-480, 1120]]    # wider than the crops, so that objects enter them to the last frame
      initial_objects: 19200
      clutter_rate: 4440
      births: []
      birth_layout: uniform
      lifetime: null
sweep:
  scenario.crop:
    - [[0, 115], [0, 115]]
    - [[0, 230], [0, 230]]
    - [[0, 640], [0, 640]]
  seed: [1, 2, 3]
