"""Score the tracks in blocks. A scenario's are scored as soon as they are merged."""


rule evaluate:
    input:
        lambda wildcards: run_of(wildcards).scored_truth(int(wildcards.block)),
        lambda wildcards: readable_tracks(run_of(wildcards), wildcards.stream, int(wildcards.block)),
    output:
        files.block_scores("{stream}", "{block}"),
        record=files.record("evaluate", "{stream}", "{block}"),
    log:
        files.log("evaluate", "{stream}", "{block}"),
    params:
        command=command_of("evaluate"),
    threads: threads_of("evaluate")
    resources:
        **resources_of("evaluate"),
    priority: priority_of("evaluate")
    shell:
        STAGE
