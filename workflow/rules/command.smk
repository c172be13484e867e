"""Run another tracker's command on one data set."""


rule command:
    input:
        lambda wildcards: run_of(wildcards).source("detections"),
    output:
        files.command_tracks(),
        record=files.record("command"),
    log:
        files.log("command"),
    params:
        command=command_of("command"),
    threads: threads_of("command")
    resources:
        **resources_of("command"),
    shell:
        STAGE
