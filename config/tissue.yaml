# A layer of about 300 touching cells in steady turnover: in each frame 8% divide, and as many leave.
scenario:
  frames: 40
  region: [[0, 140], [0, 140]]
  motion: random_walk
  process_noise: 0.8
  measurement_noise: 0.2
  detection_probability: 1
  clutter_rate: 0
  birth_layout: uniform
  initial_objects: 320
  births: []
  survival_probability: 0.93
  divisions: {cycle: [4, 13], separation: 7.5, separation_spread: 0.25, centre_noise: 0.5, contact: 8}
# The pushes add to each step.
model: {process_noise: 0.95, birth_rate: 0.5}
divisions: true
smooth: true
evaluation: {cutoff: 3, window: 10}
