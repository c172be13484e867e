# Maximum group size by partition method, on a window of the paper's scenario.
extends: paper
scenario: {frames: 100, crop: [[7700, 8300], [4200, 4800]]}
smooth: false
tiling: {tiles: [1, 1], block_frames: 100}
sweep:
  filter.max_group_size: [1, 2, 5, 20]
  filter.partition: [association, rtree]
  seed: [1, 2, 3]
