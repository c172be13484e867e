"""Track one tile through one block, from its own checkpoint. Tiles do not wait for each other."""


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
        command=command_of("track"),
    threads: threads_of("track")
    resources:
        **resources_of("track"),
    priority: priority_of("track")
    shell:
        STAGE
