"""Draw the figures from small summaries, and publish both."""

FIGURES = [plan.folder / name for name in figure_files(plan.kind)]
SHIPPED_RUNS = REPOSITORY / REFERENCE

if plan.has_snapshot:

    rule snapshot:
        input:
            plan.runs[0].source("truth"),
            plan.runs[0].source("detections"),
            readable_tracks(plan.runs[0], FILTERED),
            current_results,
        output:
            plan.folder / SNAPSHOTS,
            captioned(plan.folder / VIEW, "Figures"),
            record=plan.runs[0].files.record("snapshot"),
        log:
            plan.runs[0].files.log("snapshot"),
        params:
            command=command_of("snapshot"),
        threads: threads_of("snapshot")
        resources:
            **resources_of("snapshot"),
        priority: priority_of("snapshot")
        shell:
            STAGE


rule draw:
    localrule: True
    input:
        rules.summarise.output,
        rules.snapshot.output if plan.has_snapshot else [],
        current_results,
    output:
        [captioned(path, "Figures") if path.suffix == ".png" else path for path in FIGURES],
        record=files.record("draw"),
    log:
        files.log("draw"),
    params:
        command=command_of("draw"),
    threads: threads_of("draw")
    resources:
        **resources_of("draw"),
    shell:
        STAGE


# These two have no input, so they never start a run.
rule figures:
    localrule: True
    log:
        plan.folder / "logs/figures.log",
    params:
        program=JOB,
        options=[
            f"--shipped={SHIPPED_RUNS}",
            *(f"--{key}={value}" for key, value in plan.experiment.figures if key in ("style", "unit") and value),
        ],
        folders=lambda wildcards: folders_to_redraw(SHIPPED_RUNS),
    shell:
        "for folder in {params.folders:q}; do"
        ' {params.program:q} redraw "$folder" {params.options:q}; done 2>&1 | tee {log:q}'


rule publish:
    localrule: True
    log:
        plan.folder / "logs/publish.log",
    params:
        command=[*JOB, "publish", str(plan.folder)],
    shell:
        "{params.command:q} 2>&1 | tee {log:q}"
