"""Read a user's tables, and fit the keys of the model that the experiment leaves out."""


rule read_detections:
    output:
        files.table("detections"),
        record=files.record("read_detections"),
    log:
        files.log("read_detections"),
    params:
        job=job_options,
    threads: threads_needed
    resources:
        **RESOURCES,
    shell:
        STAGE


# First of all, so that a fault in the truth does not wait for the tracking.
rule read_truth:
    output:
        files.table("truth"),
        record=files.record("read_truth"),
    log:
        files.log("read_truth"),
    params:
        job=job_options,
    threads: threads_needed
    resources:
        **RESOURCES,
    priority: 9
    shell:
        STAGE


rule fit:
    input:
        lambda wildcards: run_of(wildcards).source("detections"),
    output:
        files.fitted_model(),
        record=files.record("fit"),
    log:
        files.log("fit"),
    params:
        job=job_options,
    threads: threads_needed
    resources:
        **RESOURCES,
    shell:
        STAGE
