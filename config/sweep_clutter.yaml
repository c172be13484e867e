# Clutter rate by detection probability, on a window of the paper's scenario. The model follows the scenario.
extends: paper
scenario: {frames: 200, crop: [[7600, 8400], [4100, 4900]]}
smooth: false
tiling: {tiles: [1, 1], block_frames: 200}
sweep:
  scenario.clutter_rate: [62500, 250000, 1000000]    # in the whole region; the paper has 250,000
  scenario.detection_probability: [0.7, 0.8, 0.9]
  seed: [1, 2, 3]
