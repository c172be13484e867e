# The left half of the paper's experiment, in the same tiles. Two runs of it fit on a disk that holds one of the whole.
extends: paper
scenario: {crop: [[0, 8000], [0, 9000]]}
model: {region: [[0, 8000], [0, 9000]], clutter_rate: 125000, birth_rate: 1500}
tiling: {tiles: [2, 4]}
