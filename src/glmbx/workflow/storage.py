"""How the workflow stores tracks."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from glmbx.config.base import Region
from glmbx.config.experiment import Storage
from glmbx.core.attributes import GROUP
from glmbx.core.ids import ID_COLUMNS
from glmbx.io.formats.blocks import BlockWriter
from glmbx.io.formats.blocks.in_place import SharedRows
from glmbx.workflow.run import Run


def stored_columns(run: Run, names: Iterable[str]) -> list[str]:
    """Those of the tracker's columns to keep. The rest of the state goes with the velocity."""
    storage = run.experiment.storage

    def is_stored(name: str) -> bool:
        if name in (*ID_COLUMNS, GROUP) or name.startswith("cov_"):
            return True
        return (
            name if name in ("existence", "detection", "link_probability") else "velocity"
        ) in storage.columns

    return list(filter(is_stored, names))


def shared_rows(run: Run, stream: str) -> SharedRows:
    return SharedRows(run.files.shared_rows(stream), run.size.object_rows)


def track_writer(
    path: Path, storage: Storage, region: Region, columns: list[str] | None = None
) -> BlockWriter:
    """All files of a run share one origin, so that copying rows between them rounds nothing."""
    origin = np.mean(region, axis=1)
    return BlockWriter(path, "tracks", len(region), origin=origin, compact=storage.compact, columns=columns)
