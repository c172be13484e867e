"""Fit the keys of the model that a user's experiment leaves out."""

from collections.abc import Iterator

import yaml

from glmbx.commands.details import announce_details, on_map
from glmbx.files.text import write_text
from glmbx.fitting.fit import fit_model
from glmbx.frame import Frame
from glmbx.io.blocks import BlockReader
from glmbx.workflow.run import Job


def fit(job: Job) -> None:
    experiment, reader = job.run.experiment, BlockReader(job.run.files.table("detections"), "detections")

    def frames() -> Iterator[Frame]:
        """In the table's own order, so that the fit is the one that `glmbx fit` gives."""
        return (frame.take(frame.columns["row"].argsort()) for frame in reader.frames())

    details, clock = job.run.size.details, job.run.clock()
    model = fit_model(
        frames,
        experiment.known_model(),
        filter=experiment.filter,
        threads=job.threads,
        clock=clock,
        details=list(details),
    )
    announce_details(model, details, experiment.detections)
    model = on_map(model, job.run.projection(), experiment.detections)
    write_text(job.run.files.fitted_model(), yaml.safe_dump({"model": model.model_dump(mode="json")}))
