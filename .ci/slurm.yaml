# The small tiled experiment of .ci/slurm.
extends: paper
scenario: {frames: 40, crop: [[7600, 8400], [4200, 4800]]}
tiling: {tiles: [2, 1], block_frames: 20}
storage: {columns: [velocity, existence, detection]}
figures: {density_frames: [20, 40], density_cell: 50}
