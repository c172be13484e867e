"""Join the tiles into one file of tracks. These jobs go first, since they free the tiles' files."""


def seam_input(wildcards):
    run, stream, block = run_of(wildcards), wildcards.stream, int(wildcards.block)
    state = [run.files.seam_state(stream, block - 1)] if block else []
    return [*state, *(run.files.seam_rows(stream, block, tile) for tile in run.tiles)]


def merge_input(wildcards):
    run, place = run_of(wildcards), (wildcards.stream, wildcards.block)
    inner = [run.files.inner_rows(*place, tile) for tile in run.tiles]
    return [*inner, run.files.joined_rows(*place), run.files.swaps(*place)]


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
        job=job_options,
    threads: threads_needed
    resources:
        **RESOURCES,
    priority: 3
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
        job=job_options,
    threads: threads_needed
    resources:
        **RESOURCES,
    priority: 4
    shell:
        STAGE


rule assemble:
    input:
        lambda wildcards: run_of(wildcards).finished_blocks(FILTERED),
    output:
        files.tracks(FILTERED),
        record=files.record("assemble"),
    log:
        files.log("assemble"),
    params:
        job=job_options,
    threads: threads_needed
    resources:
        **RESOURCES,
    priority: 5
    shell:
        STAGE


# A stream takes twice its size on disk while it is assembled, so this one waits for the other.
use rule assemble as assemble_smoothed with:
    input:
        lambda wildcards: run_of(wildcards).finished_blocks(SMOOTHED),
        files.record("assemble"),
    output:
        files.tracks(SMOOTHED),
        record=files.record("assemble_smoothed"),
    log:
        files.log("assemble_smoothed"),
