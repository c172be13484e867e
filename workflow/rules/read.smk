"""Read a user's tables, and fit the keys of the model that the experiment leaves out."""


rule read_detections:
    output:
        files.table("detections"),
        files.scans(),
        record=files.record("read_detections"),
    log:
        files.log("read_detections"),
    params:
        command=command_of("read_detections"),
    threads: threads_of("read_detections")
    resources:
        **resources_of("read_detections"),
    shell:
        STAGE


rule read_truth:
    output:
        files.table("truth"),
        record=files.record("read_truth"),
    log:
        files.log("read_truth"),
    params:
        command=command_of("read_truth"),
    threads: threads_of("read_truth")
    resources:
        **resources_of("read_truth"),
    priority: priority_of("read_truth")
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
        command=command_of("fit"),
    threads: threads_of("fit")
    resources:
        **resources_of("fit"),
    shell:
        STAGE
