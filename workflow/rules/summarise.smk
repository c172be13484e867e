"""Gather the experiment's tables."""


rule summarise:
    input:
        [summary_input(run) for run in plan.runs],
        plan.runs[0].files.record("snapshot") if plan.has_snapshot else [],
        current_results,
    output:
        [captioned(plan.folder / name, "Tables") for name in (SCORES, TIMINGS, JOBS, SETTINGS)],
        captioned(plan.folder / SWEEP, "Tables") if plan.is_sweep else [],
        record=files.record("summarise"),
    log:
        files.log("summarise"),
    params:
        command=command_of("summarise"),
    threads: threads_of("summarise")
    resources:
        **resources_of("summarise"),
    shell:
        STAGE
