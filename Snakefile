"""Simulate or read detections, track them in tiles and blocks, score them and draw the figures.

    snakemake --cores 64                              # the paper's million-object experiment
    snakemake --cores all --config experiment=demo    # config/demo.yaml, or a path to a YAML file
    snakemake --cores all figures                     # redraw from stored summaries

docs/workflow.md describes the stages.
"""

from snakemake.utils import min_version

min_version("9.27")


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/read.smk"
include: "workflow/rules/track.smk"
include: "workflow/rules/merge.smk"
include: "workflow/rules/evaluate.smk"
include: "workflow/rules/figures.smk"


rule all:
    default_target: True
    input:
        rules.draw.output,
        rules.summarise.output,
        [run.final_tracks(stream) for run in plan.runs for stream in run.streams],
