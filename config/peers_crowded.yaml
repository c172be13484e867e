# glmbx beside other trackers, at ten times the mean density of the paper's peak.
extends: ../benchmarks/peers/trackers.yaml
datasets:
  crowded:
    scenario:
      frames: 60
      region: [[-480, 680], [-480, 680]]    # wider than the crops, so that objects enter them to the last frame
      initial_objects: 100900
      clutter_rate: 23200
      births: []
      birth_layout: uniform
      lifetime: null
sweep:
  scenario.crop:
    - [[0, 36], [0, 36]]
    - [[0, 73], [0, 73]]
    - [[0, 200], [0, 200]]
  seed: [1, 2, 3]
