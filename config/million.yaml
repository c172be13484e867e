# A tenth of ten_million: the paper's area, full from the first frame.
extends: ten_million.yaml
scenario:
  region: [[0, 16000], [0, 9000]]
  initial_objects: 1012000
  births: [{first: 1, last: 60, rate: 1770}]
  clutter_rate: 250000
model: {birth_rate: 3000}
figures: {density_cell: 200}
