# The million-object experiment of Beard, Vo and Vo. docs/settings.md explains every key.
# Values marked "ours" are left open by the paper.
seed: 1

scenario:
  frames: 1000
  region: [[0, 16000], [0, 9000]]
  motion: constant_velocity        # ours
  process_noise: 0.1               # ours
  measurement_noise: 0.15
  detection_probability: 0.9
  clutter_rate: 250000
  initial_objects: 0
  births:                          # the rates are ours: they give the paper's peak
    - {first: 1, last: 100, rate: 3800}
    - {first: 101, last: 200, rate: 1770}
    - {first: 201, last: 300, rate: 3800}
    - {first: 301, last: 400, rate: 1770}
    - {first: 601, last: 800, rate: 1770}
  birth_layout: clusters
  clusters: 2000
  cluster_region: [[1000, 15000], [1000, 8000]]
  cluster_scale: 1000
  cluster_degrees_of_freedom: 4
  speed: [1, 8]
  lifetime: [400, 700]

# All that the tracker knows.
model:
  motion: constant_velocity
  process_noise: 0.1
  measurement_noise: 0.15
  detection_probability: 0.9
  survival_probability: 0.999
  clutter_rate: 250000
  birth_rate: 3000                 # ours
  birth_speed: 4.0                 # ours
  region: [[0, 16000], [0, 9000]]

filter: {max_group_size: 20, partition: association}
smooth: true
tiling: {tiles: [4, 4], block_frames: 100}
storage: {columns: [], compact: true}
evaluation: {cutoff: 2, order: 1, window: 50, convention: paper}
figures: {density_frames: [50, 200, 400, 600, 800, 1000], density_cell: 100}
