"""Score the final files in blocks, and gather the experiment's tables."""


def summary_input(run):
    scores = [run.files.block_scores(stream, block) for stream in run.streams for block in run.score_blocks]
    return [*scores, *(path for stream in run.streams for path in run.final_tracks(stream))]


rule evaluate:
    input:
        lambda wildcards: run_of(wildcards).source("truth"),
        lambda wildcards: run_of(wildcards).final_tracks(wildcards.stream),
    output:
        files.block_scores("{stream}", "{block}"),
        record=files.record("evaluate", "{stream}", "{block}"),
    log:
        files.log("evaluate", "{stream}", "{block}"),
    params:
        job=job_options,
    threads: threads_needed
    resources:
        **RESOURCES,
    shell:
        STAGE


rule summarise:
    input:
        [summary_input(run) for run in plan.runs],
        [] if plan.is_sweep else files.record("snapshot"),
    output:
        [captioned(plan.folder / name, "Tables") for name in (SCORES, TIMINGS, JOBS, SETTINGS)],
        captioned(plan.folder / SWEEP, "Tables") if plan.is_sweep else [],
        record=files.record("summarise"),
    log:
        files.log("summarise"),
    params:
        job=job_options,
    threads: threads_needed
    resources:
        **RESOURCES,
    shell:
        STAGE
