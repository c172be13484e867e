"""Simulate or read detections, track them in tiles and blocks, score them and draw the figures.

    snakemake --cores 64                              # the paper's million-object experiment
    snakemake --cores all --config experiment=demo    # config/demo.yaml, or a path to a YAML file
    snakemake --cores all --configfile my.yaml --config seed=3
    snakemake --cores all figures                     # redraw from stored summaries

docs/workflow.md describes the stages.
"""

from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"


# The first rule, and not a default_target, which would displace that of a workflow that uses this one.
rule all:
    input:
        lambda wildcards: [*rules.draw.output, *rules.summarise.output],
        [run.final_tracks(stream) for run in plan.runs for stream in run.streams],


if plan.runs[0].is_one_job:

    include: "workflow/rules/trial.smk"

else:

    include: "workflow/rules/simulate.smk"
    include: "workflow/rules/read.smk"
    include: "workflow/rules/track.smk"
    include: "workflow/rules/merge.smk"
    include: "workflow/rules/evaluate.smk"


if plan.distinct("command"):

    include: "workflow/rules/command.smk"


include: "workflow/rules/summarise.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/absent.smk"


if not invocation.is_module(workflow):

    report: "workflow/report/workflow.rst"

    # The report's front page shows the settings and versions of the finished run.
    if (plan.folder / SETTINGS).exists():
        config["settings"] = (plan.folder / SETTINGS).read_text(encoding="utf-8")
