"""Simulate a scenario. One quick pass finds where each block starts; the blocks then run side by side."""


rule advance:
    output:
        temp(directory(files.scene_states())),
        record=files.record("advance"),
    log:
        files.log("advance"),
    params:
        command=command_of("advance"),
    threads: threads_of("advance")
    resources:
        **resources_of("advance"),
    priority: priority_of("advance")
    shell:
        STAGE


rule simulate:
    input:
        scene_input,
    output:
        files.simulated("truth", "{block}"),
        files.simulated("detections", "{block}"),
        record=files.record("simulate", "{block}"),
    log:
        files.log("simulate", "{block}"),
    params:
        command=command_of("simulate"),
    threads: threads_of("simulate")
    resources:
        **resources_of("simulate"),
    priority: priority_of("simulate")
    shell:
        STAGE
