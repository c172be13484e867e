"""The hash of each stage of a run, from all that the stage depends on."""

from glmbx.config.experiment import Experiment
from glmbx.config.reading import Reading
from glmbx.models.parts import needs_fit
from glmbx.workflow.files import COMPARISON, RUN
from glmbx.workflow.fingerprint import class_digests, code_digest, digest, file_stamp, script_digests
from glmbx.workflow.run import Size
from glmbx.workflow.sweep import Point


def input_keys(experiment: Experiment) -> dict[str, str]:
    if experiment.scenario:
        settings = experiment.scenario, experiment.seed, experiment.tiling.block_frames
        return {"scene": digest(settings, class_digests(experiment.scenario), code_digest("simulate"))}
    assert experiment.detections
    # A 3-D region keeps a z that never changes.
    axes = len(experiment.model.region or ())
    reading = (
        experiment.model_dump(include=set(Reading.model_fields)),
        axes,
        code_digest("read", helper="survey"),
    )
    # The sensors say what the columns are, and where each detection points.
    model = experiment.model
    sensors = model.sensors and (model.sensors, model.region, class_digests(model))
    attributes = experiment.features, experiment.group, model.features, model.origin
    tags = experiment.known and (experiment.known, experiment.objects)
    keys = {"detections": digest(file_stamp(experiment.detections), reading, sensors, attributes, tags)}
    if experiment.truth:
        keys["truth"] = digest(file_stamp(experiment.truth), keys["detections"])
    return keys


def tracking_keys(experiment: Experiment, inputs: dict[str, str], size: Size) -> dict[str, str]:
    keys = dict(inputs)
    detections = keys.get("scene") or keys["detections"]
    if needs_fit(experiment.model, size.attributes):
        keys["model"] = digest(detections, experiment.model, experiment.filter, code_digest("fit"))
    settings = experiment.model_dump(
        include={"seed", "model", "filter", "smooth", "covariance", "tiling", "storage"}
        | {"keep_unlinked", "measured", "objects", "known"}
    )
    settings["classes"] = class_digests(experiment.model)
    settings["initial"] = experiment.initial and file_stamp(experiment.initial)
    code = code_digest("track", "merge", "assemble", helper="run")
    keys["tracks"] = digest(detections, keys.get("model"), settings, code)
    return keys


def command_keys(point: Point, inputs: dict[str, str]) -> dict[str, str]:
    assert point.command
    own = point.command, script_digests(point.command), point.values["dataset"], point.experiment.caps
    return inputs | {
        "command": digest(inputs.get("scene") or inputs["detections"], own, code_digest("command"))
    }


def scoring_keys(experiment: Experiment, earlier: dict[str, str], kind: str) -> dict[str, str]:
    keys = dict(earlier)
    tracks, truth = keys.get("tracks") or keys["command"], keys.get("scene") or keys.get("truth")
    if truth:
        settings = experiment.evaluation, kind == COMPARISON
        keys["scores"] = digest(tracks, truth, settings, code_digest("evaluate"))
    figures = experiment.figures.model_dump(exclude={"style", "unit"})
    return keys | {"snapshots": digest(tracks, truth, figures, kind == RUN, code_digest("snapshot"))}
