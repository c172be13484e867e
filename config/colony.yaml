# 35,000 founders grow into colonies of a million cells in all, which push each other apart.
scenario:
  frames: 66
  region: [[0, 40000], [0, 30000]]
  motion: random_walk
  process_noise: 0.8
  measurement_noise: 0.2
  detection_probability: 0.98
  clutter_rate: 2000
  birth_layout: uniform
  initial_objects: 35000
  births: []
  survival_probability: 0.999
  divisions: {cycle: [10, 16], separation: 7.5, centre_noise: 0.3, contact: 9}
# The pushes add to each step, and objects are only born by division.
model: {process_noise: 0.9, birth_rate: 30}
divisions: true
smooth: true
tiling: {tiles: [3, 2], block_frames: 33}
storage: {compact: true}
evaluation: {cutoff: 3, window: 10}
