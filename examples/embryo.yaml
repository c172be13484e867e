# Nuclei of a C. elegans embryo, in µm. docs/fitting.md names the table that this is for.
columns: {frame: time, track: cell}
scale: [0.08651, 0.08651, 0.5]
frame_range: [1, 139]
model:
  motion: random_walk
  process_noise: 0.8
  measurement_noise: 0.2
  detection_probability: 0.99
  survival_probability: 0.99
  clutter_rate: 0.1
  birth_rate: 3
  region: [[0, 70], [0, 50], [0, 40]]
