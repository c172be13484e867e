"""The warnings that `glmbx track` gives about a model, for the finished tracks of a run."""

import warnings

from glmbx.config.model import Model
from glmbx.config.model_parts import Divisions
from glmbx.errors import InputWarning
from glmbx.fitting.checks.given_model import Diagnosis
from glmbx.io.formats.blocks import BlockReader
from glmbx.models.object_model import ObjectModel
from glmbx.workflow.files import FILTERED
from glmbx.workflow.run import Run


def warn_of_disagreement(run: Run) -> None:
    """Judge a user's model on the merged tracks: its rates are those of the whole region, not of a tile.

    The blocks are read, since the final file may have measured positions or unlinked detections.
    """
    experiment = run.experiment
    if (
        experiment.model in (Model(), Model(divisions=Divisions()))
        or "detection" not in experiment.storage.columns
    ):
        return
    diagnosis = Diagnosis(ObjectModel(run.model()), run.clock(), len(run.size.group_values) or 1)
    tracks = BlockReader(run.finished_blocks(FILTERED), "tracks").frames(columns=["track", "detection"])
    for detections in BlockReader(run.files.table("detections"), "detections").frames():
        # The tracks also hold the frames that the table skips.
        found = next(frame for frame in tracks if frame.time == detections.time)
        diagnosis.observe(detections, [found])
    with warnings.catch_warnings(record=True) as findings:
        warnings.simplefilter("always")
        diagnosis.warn()
    for finding in findings:
        warnings.warn(f"{run.label}{finding.message}", InputWarning, stacklevel=2)
