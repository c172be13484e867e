"""Join the tiles into one file of tracks."""


rule join_seams:
    input:
        seam_input,
    output:
        temp(files.seam_state("{stream}", "{block}")),
        temp(files.joined_rows("{stream}", "{block}")),
        temp(files.swaps("{stream}", "{block}")),
        record=files.record("join_seams", "{stream}", "{block}"),
    log:
        files.log("join_seams", "{stream}", "{block}"),
    params:
        command=command_of("join_seams"),
    threads: threads_of("join_seams")
    resources:
        **resources_of("join_seams"),
    priority: priority_of("join_seams")
    shell:
        STAGE


rule merge:
    input:
        merge_input,
    output:
        temp(files.merged_rows("{stream}", "{block}")),
        record=files.record("merge", "{stream}", "{block}"),
    log:
        files.log("merge", "{stream}", "{block}"),
    params:
        command=command_of("merge"),
    threads: threads_of("merge")
    resources:
        **resources_of("merge"),
    priority: priority_of("merge")
    shell:
        STAGE


rule assemble:
    input:
        lambda wildcards: run_of(wildcards).finished_blocks(FILTERED),
        current_results,
    output:
        files.tracks(FILTERED),
        record=files.record("assemble"),
    log:
        files.log("assemble"),
    params:
        command=command_of("assemble"),
    threads: threads_of("assemble")
    resources:
        **resources_of("assemble"),
    priority: priority_of("assemble")
    shell:
        STAGE


rule assemble_smoothed:
    input:
        lambda wildcards: run_of(wildcards).finished_blocks(SMOOTHED),
        before_second_assembly,
        current_results,
    output:
        files.tracks(SMOOTHED),
        record=files.record("assemble_smoothed"),
    log:
        files.log("assemble_smoothed"),
    params:
        command=command_of("assemble_smoothed"),
    threads: threads_of("assemble_smoothed")
    resources:
        **resources_of("assemble_smoothed"),
    priority: priority_of("assemble_smoothed")
    shell:
        STAGE
