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
smooth: false
covariance: false
features: []
keep_unlinked: false
measured: false
divisions: false
tiling: {tiles: null, block_frames: 100, halo: null}
storage:
  columns: [velocity, existence, detection, link_probability]
  compact: false
evaluation: {cutoff: 2.0, order: 1.0, window: 50, convention: paper, annotated: null}
figures: {density_frames: null, density_cell: null, style: null, unit: m}
sweep:
  scenario.crop:
  - - [0, 70]
    - [0, 70]
  - - [0, 140]
    - [0, 140]
  - - [0, 390]
    - [0, 390]
  seed: [1, 2, 3]
datasets:
  diffusion:
    scenario:
      frames: 60
      region:
      - [-15, 405]
      - [-15, 405]
      initial_objects: 3530
      clutter_rate: 70
      births: []
      birth_layout: uniform
      lifetime: null
      motion: random_walk
      process_noise: 0.5
      detection_probability: 0.95
trackers:
  GLMB, smoothed: {smooth: true}
  GLMB: {}
  LMB:
    filter: {max_group_size: 1}
  GNN:
    filter: {max_hypotheses: 1, max_components: 1}
  Stone Soup: {command: 'python link.py stonesoup settings.yaml "$GLMBX_DATASET" {detections} {tracks}'}
  trackpy: {command: 'python link.py trackpy settings.yaml "$GLMBX_DATASET" {detections} {tracks}'}
  laptrack: {command: 'python link.py laptrack settings.yaml "$GLMBX_DATASET" {detections} {tracks}'}
caps: {seconds: 40.0, memory_mb: 4000.0}
