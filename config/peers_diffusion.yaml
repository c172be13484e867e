# glmbx beside other trackers, on diffusing particles.
extends: ../benchmarks/peers/trackers.yaml
datasets:
  diffusion:
    scenario:
      frames: 60
      region: [[-15, 405], [-15, 405]]    # wider than the crops, so that objects enter them to the last frame
      initial_objects: 3530
      clutter_rate: 70
      births: []
      birth_layout: uniform
      lifetime: null
      motion: random_walk
      process_noise: 0.5
      detection_probability: 0.95
sweep:
  scenario.crop:
    - [[0, 70], [0, 70]]
    - [[0, 140], [0, 140]]
    - [[0, 390], [0, 390]]
  seed: [1, 2, 3]
