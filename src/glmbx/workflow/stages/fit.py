"""Fit the keys of the model that a user's experiment leaves out."""

from collections.abc import Iterator

import yaml

from glmbx.commands.model_notices import announce_attributes, on_map
from glmbx.core.frame import Frame
from glmbx.files.text import write_text
from glmbx.fitting.fit import fit_model
from glmbx.io.formats.blocks import BlockReader
from glmbx.workflow.run import Job


def fit(job: Job) -> None:
    experiment, reader = job.run.experiment, BlockReader(job.run.files.table("detections"), "detections")

    def frames() -> Iterator[Frame]:
        """In the table's own order, so that the fit is the one that `glmbx fit` gives."""
        return (frame.take(frame.columns["row"].argsort()) for frame in reader.frames())

    attributes, clock = job.run.size.attributes, job.run.clock()
    model = fit_model(
        frames,
        experiment.known_model(),
        filter=experiment.filter,
        threads=job.threads,
        clock=clock,
        attributes=list(attributes),
    )
    announce_attributes(model, attributes, experiment.detections)
    model = on_map(model, job.run.projection(), experiment.detections)
    write_text(job.run.files.fitted_model(), yaml.safe_dump({"model": model.model_dump(mode="json")}))
