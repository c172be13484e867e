# Snakemake reads this for every run of the Snakefile beside profiles/.

# The same command must go on after a kill. The workflow takes a lock of its own, which ends with the process.
nolock: true
rerun-incomplete: true
# Each stage's folder is named after its settings and code, so Snakemake need not compare those.
rerun-triggers: [mtime]
scheduler: greedy
show-failed-logs: true
