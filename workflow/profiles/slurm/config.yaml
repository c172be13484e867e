# snakemake --profile workflow/profiles/slurm
# Rules take their threads, memory and run time from the experiment's size. docs/cluster.md says what to adapt.
executor: slurm
jobs: 64
# No submission may ask for more cores than a node has: it would stay pending for ever.
max-threads: 8
# Connected jobs of a group are one submission, so a run waits for the queue only four times: for its input,
# its tiles, its streams and its scores.
groups:
  advance: input
  simulate: input
  read_detections: input
  fit: input
  track: tile
  join_seams: stream
  merge: stream
  assemble: stream
  assemble_smoothed: stream
# Each retry asks for twice the memory and time.
retries: 2
latency-wait: 60
# squeue works with or without an accounting database.
slurm-status-command: squeue
# The plugin polls this often, and slows to 180 s. It trusts squeue only if Slurm remembers a finished job
# (MinJobAge) for three times this, so a lower value could leave it waiting for a job that Slurm has forgotten.
slurm-init-seconds-before-status-checks: 60
# default-resources:
#   slurm_account: my_project
#   slurm_partition: compute
