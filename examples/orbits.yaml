# The motion of orbits.py in the workflow, under a sensor of positions that sees everywhere:
# snakemake --cores all --config experiment=examples/orbits.yaml
scenario:
  frames: 30
  region: [[-8500, 8500], [-8500, 8500], [-8500, 8500]]
  motion: orbits.py:Orbit
  birth_layout: motion
  initial_objects: 30000
  births: []
  lifetime: null
  measurement_noise: 0.1
  detection_probability: 0.95
  clutter_rate: 1500
model: {birth_rate: 30, birth_speed: 4.3}
evaluation: {cutoff: 2, window: 10}
