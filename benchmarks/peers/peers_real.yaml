# glmbx beside trackpy and laptrack on tables with known ids. docs/peers.md says where to get them.
columns: {track: id}
datasets:
  molecules:
    detections: ../../data/molecules.csv
    truth: ../../data/molecules.csv
    evaluation: {cutoff: 0.2}
  tracers:
    detections: ../../data/tracers.csv
    truth: ../../data/tracers.csv
    evaluation: {cutoff: 0.002}
  embryo:
    detections: ../../data/embryo.csv
    truth: ../../data/embryo.csv
    evaluation: {cutoff: 0.5}
    divisions: true
  nuclei:
    detections: ../../data/nuclei.csv
    truth: ../../data/nuclei.csv
    evaluation: {cutoff: 3}
    features: [area]
    divisions: true
  myoblasts:
    detections: ../../data/myoblasts.csv
    truth: ../../data/myoblasts.csv
    evaluation: {cutoff: 2}
    divisions: true
  aircraft:
    detections: ../../data/aircraft.csv
    truth: ../../data/aircraft.csv
    evaluation: {cutoff: 0.3}
trackers:
  GLMB, smoothed: {smooth: true, measured: true, keep_unlinked: true}
  trackpy:
    command: python link.py trackpy settings.yaml "$GLMBX_DATASET" {detections} {tracks}
  laptrack:
    command: python link.py laptrack settings.yaml "$GLMBX_DATASET" {detections} {tracks}
