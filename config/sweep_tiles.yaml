# What seams cost: the demo in 3 x 2 tiles against one tile.
extends: demo
scenario: {frames: 400}
tiling: {block_frames: 400}
sweep:
  tiling.tiles: [[1, 1], [3, 2]]
  seed: [1, 2, 3]
