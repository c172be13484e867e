# Versions:
#   Python 3.11.7 on Linux x86_64, 2 usable cores
#   glmbx 0.1.0
#   numpy 2.4.6
#   scipy 1.17.1
#   pandas 3.1.2
#   h5py 3.16.0
#   rtree 1.4.1
#   pydantic 2.14.4
#   matplotlib 3.11.2
#   snakemake 9.27.2
seed: 0
scenario:
  frames: 100
  region:
  - [-1000.0, 1000.0]
  - [-1000.0, 1000.0]
  crop: null
  motion: constant_velocity
  process_noise: 5.0
  measurement_noise: 10.0
  detection_probability: 0.98
  clutter_rate: 30.0
  initial_objects: 0
  births: []
  birth_layout: clusters
  clusters: 2000
  cluster_region:
  - [1000.0, 15000.0]
  - [1000.0, 8000.0]
  cluster_scale: 1000.0
  cluster_degrees_of_freedom: 4.0
  speed: [1.0, 8.0]
  lifetime: [400, 700]
  survival_probability: null
  divisions: null
  motion_arguments: null
  turn_noise: null
  birth_spread: null
  process_covariance: null
  measurement_covariance: null
  sensors: null
  birth_sites: null
  birth_mixture: null
  objects:
  - state: {x: 0.0, y: 0.0, vx: 0.0, vy: -10.0}
    sd: 0.0
    first: 1
    last: 70
    at: 0
  - state: {x: 400.0, y: -600.0, vx: -10.0, vy: 5.0}
    sd: 0.0
    first: 1
    last: 100
    at: 0
  - state: {x: -800.0, y: -200.0, vx: 20.0, vy: -5.0}
    sd: 0.0
    first: 1
    last: 70
    at: 0
  - state: {x: 400.0, y: -600.0, vx: -7.0, vy: -4.0}
    sd: 0.0
    first: 20
    last: 100
    at: 19
  - state: {x: 400.0, y: -600.0, vx: -2.5, vy: 10.0}
    sd: 0.0
    first: 20
    last: 100
    at: 19
  - state: {x: 0.0, y: 0.0, vx: 7.5, vy: -5.0}
    sd: 0.0
    first: 20
    last: 100
    at: 19
  - state: {x: -800.0, y: -200.0, vx: 12.0, vy: 7.0}
    sd: 0.0
    first: 40
    last: 100
    at: 39
  - state: {x: -200.0, y: 800.0, vx: 15.0, vy: -10.0}
    sd: 0.0
    first: 40
    last: 100
    at: 39
  - state: {x: -800.0, y: -200.0, vx: 3.0, vy: 15.0}
    sd: 0.0
    first: 60
    last: 100
    at: 59
  - state: {x: -200.0, y: 800.0, vx: -3.0, vy: -15.0}
    sd: 0.0
    first: 60
    last: 100
    at: 59
  - state: {x: 0.0, y: 0.0, vx: -20.0, vy: -15.0}
    sd: 0.0
    first: 80
    last: 100
    at: 79
  - state: {x: -200.0, y: 800.0, vx: 15.0, vy: -5.0}
    sd: 0.0
    first: 80
    last: 100
    at: 79
  object_noise: false
  object_seed: null
model:
  motion: constant_velocity
  process_noise: 5.0
  measurement_noise: 10.0
  detection_probability: 0.98
  survival_probability: 0.99
  clutter_rate: 30.0
  birth_rate: null
  birth_speed: null
  region:
  - [-1000.0, 1000.0]
  - [-1000.0, 1000.0]
  motion_modes: null
  mode_persistence: null
  velocity_persistence: null
  wander: null
  local_drift: null
  outlier_share: null
  outlier_noise: null
  time_noise: null
  uncertainty_scale: null
  detection_modes: null
  detection_persistence: null
  longest_gap: null
  clutter_patches: null
  clutter_variation: null
  score_odds: null
  score_feature: null
  recurring_clutter: null
  features: null
  divisions: null
  periodic: null
  origin: null
  time_step: null
  probability_interval: null
  motion_arguments: null
  turn_noise: null
  birth_spread: null
  process_covariance: null
  measurement_covariance: null
  sensors: null
  birth_sites:
  - mean: {x: 0.1, y: 0.1}
    sd: 10.0
    covariance: null
    probability: 0.03
  - mean: {x: 400.0, y: -600.0}
    sd: 10.0
    covariance: null
    probability: 0.03
  - mean: {x: -800.0, y: -200.0}
    sd: 10.0
    covariance: null
    probability: 0.03
  - mean: {x: -200.0, y: 800.0}
    sd: 10.0
    covariance: null
    probability: 0.03
  birth_mixture: null
filter: {max_group_size: 20, partition: association, link_threshold: 0.01, gate_probability: 0.999999,
  max_pairs: 150, enumeration_limit: 1000, gibbs_sweeps: 60, prune_threshold: 0.0003, component_threshold: 0.001,
  candidate_threshold: null, max_hypotheses: 100, max_components: 80, merge_distance: 1.5, learning_memory: 20.0,
  follow_view: true, confirm_existence: 0.85, keep_existence: 0.8, smoothing_lag: null}
smooth: true
covariance: false
features: []
keep_unlinked: false
measured: false
divisions: false
tiling: {tiles: null, block_frames: 100, halo: null}
storage:
  columns: [velocity, existence, detection, link_probability]
  compact: false
evaluation: {cutoff: 100.0, order: 1.0, window: 10, convention: paper, annotated: null}
figures: {density_frames: null, density_cell: null, style: null, unit: null}
sweep:
  seed: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26,
    27, 28, 29, 30, 31, 32, 33, 34, 35, 36, 37, 38, 39, 40, 41, 42, 43, 44, 45, 46, 47, 48, 49, 50, 51,
    52, 53, 54, 55, 56, 57, 58, 59, 60, 61, 62, 63, 64, 65, 66, 67, 68, 69, 70, 71, 72, 73, 74, 75, 76,
    77, 78, 79, 80, 81, 82, 83, 84, 85, 86, 87, 88, 89, 90, 91, 92, 93, 94, 95, 96, 97, 98, 99, 100]
caps: {seconds: 3600.0, memory_mb: 4000.0}
