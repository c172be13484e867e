# A window of the paper's scenario, at its full density, with births, a peak and deaths.
extends: paper
scenario:
  frames: 600
  crop: [[7400, 8600], [4000, 5000]]
tiling: {tiles: [2, 1], block_frames: 300}
storage: {columns: [velocity, existence, detection], compact: true}
figures: {density_frames: [50, 200, 400, 600], density_cell: 100}
