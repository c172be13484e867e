# Time and memory against the size of the scene: growing windows of the paper's, so at equal density.
extends: paper
scenario: {frames: 80}
smooth: false
tiling: {tiles: [1, 1], block_frames: 80}
sweep:
  scenario.crop:
    - [[7600, 8400], [4100, 4900]]
    - [[7200, 8800], [3700, 5300]]
    - [[6400, 9600], [2900, 6100]]
    - [[4800, 11200], [1300, 7700]]
  seed: [1, 2, 3]
