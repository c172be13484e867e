"""What `glmbx track` says of a model, for a run whose tracking is done."""

import warnings

import numpy as np

from glmbx.config.model import Model
from glmbx.config.model_parts import Divisions
from glmbx.errors import InputWarning
from glmbx.filtering.scan_tally import ScanTally
from glmbx.io.formats.blocks import BlockReader
from glmbx.models.object_model import ObjectModel
from glmbx.tracking.diagnosis import Diagnosis
from glmbx.workflow.run import Run
from glmbx.workflow.usage import read_record


def tally_of(run: Run) -> ScanTally:
    """From the records of the jobs that tracked."""
    tables = np.array([read_record(path)["notes"]["tally"] for path in run.tracking_records()])
    return ScanTally.of_tiles(tables.reshape(-1, len(run.tiles), *tables.shape[1:]).sum(axis=0))


def warn_of_disagreement(run: Run) -> None:
    """A model that was fitted whole is not judged."""
    experiment = run.experiment
    if experiment.model in (Model(), Model(divisions=Divisions())):
        return
    diagnosis = Diagnosis(ObjectModel(run.model(), has_catalogue=bool(experiment.initial)), run.clock().step)
    for detections in BlockReader(run.source("detections"), "detections").frames():
        diagnosis.observe(detections)
        if diagnosis.has_sample:
            break
    with warnings.catch_warnings(record=True) as findings:
        warnings.simplefilter("always")
        diagnosis.warn(tally_of(run))
    for finding in findings:
        warnings.warn(f"{run.label}{finding.message}", InputWarning, stacklevel=2)
