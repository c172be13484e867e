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
seed: 1
scenario:
  frames: 400
  region:
  - [0.0, 16000.0]
  - [0.0, 9000.0]
  crop:
  - [7400.0, 8600.0]
  - [4000.0, 5000.0]
  motion: constant_velocity
  process_noise: 0.1
  measurement_noise: 0.15
  detection_probability: 0.9
  clutter_rate: 250000.0
  initial_objects: 0
  births:
  - {first: 1, last: 100, rate: 3800.0}
  - {first: 101, last: 200, rate: 1770.0}
  - {first: 201, last: 300, rate: 3800.0}
  - {first: 301, last: 400, rate: 1770.0}
  - {first: 601, last: 800, rate: 1770.0}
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
  objects: []
  object_noise: true
  object_seed: null
model: {motion: null, process_noise: null, measurement_noise: null, detection_probability: null, survival_probability: null,
  clutter_rate: null, birth_rate: null, birth_speed: null, region: null, motion_modes: null, mode_persistence: null,
  velocity_persistence: null, wander: null, local_drift: null, outlier_share: null, outlier_noise: null,
  time_noise: null, uncertainty_scale: null, detection_modes: null, detection_persistence: null, longest_gap: null,
  clutter_patches: null, clutter_variation: null, score_odds: null, score_feature: null, recurring_clutter: null,
  features: null, divisions: null, periodic: null, origin: null, time_step: null, probability_interval: null,
  motion_arguments: null, turn_noise: null, birth_spread: null, process_covariance: null, measurement_covariance: null,
  sensors: null, birth_sites: null, birth_mixture: null}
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
tiling:
  tiles: [2, 1]
  block_frames: 400
  halo: null
storage:
  columns: [velocity, existence, detection]
  compact: true
evaluation: {cutoff: 2.0, order: 1.0, window: 50, convention: paper, annotated: null}
figures:
  density_frames: [50, 200, 400, 600]
  density_cell: 100.0
  style: null
  unit: null
sweep:
  tiling.tiles:
  - [1, 1]
  - [3, 2]
  seed: [1, 2, 3]
caps: {seconds: 3600.0, memory_mb: 4000.0}
