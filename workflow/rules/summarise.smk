"""Gather the experiment's tables."""


# This and `draw` read only small summaries, so neither is worth a wait in a cluster's queue.
rule summarise:
    localrule: True
    input:
        [summary_input(run) for run in plan.runs],
        plan.runs[0].files.record("snapshot") if plan.has_snapshot else [],
        current_results,
    output:
        [captioned(plan.folder / name, "Tables") for name in (SCORES, DIAGNOSTICS, TIMINGS, JOBS, SETTINGS)],
        [captioned(plan.folder / name, "Tables") for name in (SUMMARY, SWEEP) if plan.is_sweep],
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
