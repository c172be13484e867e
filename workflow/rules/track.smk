"""Track one tile through one block, from its own checkpoint. Tiles do not wait for each other."""


def track_input(wildcards):
    run, block = run_of(wildcards), int(wildcards.block)
    state = [run.files.checkpoint(block - 1, wildcards.tile)] if block else []
    model = [run.files.fitted_model()] if "model" in run.keys else []
    return [run.block_detections(block), *state, *model]


rule track:
    input:
        track_input,
    output:
        temp(files.checkpoint("{block}", "{tile}")),
        temp([files.inner_rows(stream, "{block}", "{tile}") for stream in STREAMS]),
        temp([files.seam_rows(stream, "{block}", "{tile}") for stream in STREAMS]),
        record=files.record("track", "{block}", "{tile}"),
    log:
        files.log("track", "{block}", "{tile}"),
    params:
        job=job_options,
    threads: threads_needed
    resources:
        **RESOURCES,
    priority: 2
    shell:
        STAGE
