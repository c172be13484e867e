# Ten times the paper's area, full from the first frame. It ends at about the mean densities of the paper's peak.
# Its tiles are chosen by its size.
seed: 1
scenario:
  frames: 60
  region: [[0, 48000], [0, 30000]]
  birth_layout: uniform
  initial_objects: 10120000
  births: [{first: 1, last: 60, rate: 17700}]
  clutter_rate: 2500000
model: {birth_rate: 30000}
storage: {columns: [], compact: true}
evaluation: {cutoff: 2, order: 1, window: 50}
figures: {density_frames: [3, 30, 60], density_cell: 400}
