# The trackers of config/peers.yaml and its kin. The commands run in this folder.
trackers:
  GLMB, smoothed: {smooth: true}
  GLMB: {}
  LMB: {filter: {max_group_size: 1}}
  GNN: {filter: {max_hypotheses: 1, max_components: 1}}
  Stone Soup: {command: 'python link.py stonesoup settings.yaml "$GLMBX_DATASET" {detections} {tracks}'}
  trackpy: {command: 'python link.py trackpy settings.yaml "$GLMBX_DATASET" {detections} {tracks}'}
  laptrack: {command: 'python link.py laptrack settings.yaml "$GLMBX_DATASET" {detections} {tracks}'}
caps: {seconds: 40, memory_mb: 4000}
evaluation: {cutoff: 2, window: 50}
figures: {unit: m}
