"""Draw the figures from small summaries, and publish both."""

FIGURES = [plan.folder / "figures" / name for name in (["sweep"] if plan.is_sweep else RUN_FIGURES)]

if not plan.is_sweep:

    rule snapshot:
        input:
            plan.runs[0].source("truth"),
            plan.runs[0].source("detections"),
            plan.runs[0].final_tracks(FILTERED),
        output:
            plan.folder / SNAPSHOTS,
            record=files.record("snapshot"),
        log:
            files.log("snapshot"),
        params:
            job=job_options,
        threads: threads_needed
        resources:
            **RESOURCES,
        shell:
            STAGE


rule draw:
    input:
        rules.summarise.output,
        [] if plan.is_sweep else rules.snapshot.output,
    output:
        [captioned(stem.with_suffix(".png"), "Figures") for stem in FIGURES],
        [stem.with_suffix(".pdf") for stem in FIGURES],
        record=files.record("draw"),
    log:
        files.log("draw"),
    params:
        job=job_options,
    threads: threads_needed
    resources:
        **RESOURCES,
    shell:
        STAGE


# These two have no input, so they never start a run.
rule figures:
    localrule: True
    params:
        folders=[FOLDER] if "experiment" in config else workspace.published(plan.folder.parent) or [FOLDER],
    shell:
        'for folder in {params.folders:q}; do {PIPELINE} redraw "$folder"; done'


rule publish:
    localrule: True
    shell:
        "{PIPELINE} publish {FOLDER:q}"


# The report's front page shows the settings and versions of the finished run.
if (plan.folder / SETTINGS).exists():
    config["settings"] = (plan.folder / SETTINGS).read_text(encoding="utf-8")
