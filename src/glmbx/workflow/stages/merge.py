"""From the tiles' rows to one file of tracks: join the seams, relabel each block, assemble the blocks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from glmbx.core.frame import Arrays, stack
from glmbx.core.ids import spread_ids
from glmbx.io.formats.arrays import load_arrays, save_arrays
from glmbx.io.formats.blocks import BlockReader, BlockWriter, concatenate
from glmbx.io.formats.blocks.in_place import SharedRows
from glmbx.tracking.tiling.global_ids import GlobalIds
from glmbx.tracking.tiling.layout import TileLayout
from glmbx.tracking.tiling.seams import SeamJoiner
from glmbx.workflow.files import FILTERED, SMOOTHED
from glmbx.workflow.run import Job, Run
from glmbx.workflow.storage import stored_columns, track_writer

STATE_KIND, SWAPS_KIND = "seam state", "global id swaps"


def join_seams(job: Job) -> None:
    """The one stage that waits for all tiles and for the block before. It reads only rows near seams."""
    files, storage, key = job.run.files, job.run.experiment.storage, job.run.keys["tracks"]
    layout = TileLayout(job.run.experiment.tiling, job.run.model(), job.run.clock())
    state = load_arrays(files.seam_state(job.stream, job.block - 1), STATE_KIND, key) if job.block else None
    joiner = SeamJoiner(layout, state)
    first_ids = joiner.global_ids.table.copy()
    swaps = [np.empty((0, 2), dtype=np.int64)]
    path = files.joined_rows(job.stream, job.block)
    readers = [BlockReader(files.seam_rows(job.stream, job.block, tile), "tracks") for tile in job.run.tiles]
    names = stored_columns(job.run, readers[0].column_names)
    with track_writer(path, storage, layout.region, names) as writer:
        for frames in zip(*(reader.frames() for reader in readers), strict=True):
            reported, pairs = joiner.join(frames)
            writer.write(reported)
            swaps.append(pairs)
    offset = np.cumsum([len(pairs) for pairs in swaps])
    history = {"global_id": first_ids, "pairs": np.concatenate(swaps), "offset": offset}
    history["parent"] = joiner.global_ids.parents
    save_arrays(files.swaps(job.stream, job.block), SWAPS_KIND, history, key)
    save_arrays(files.seam_state(job.stream, job.block), STATE_KIND, joiner.state(), key)


def merge(job: Job) -> None:
    """Replay the block's swaps to label the rows far from seams, and add the rows near them."""
    run, files = job.run, job.run.files
    history = load_arrays(files.swaps(job.stream, job.block), SWAPS_KIND, run.keys["tracks"])
    global_ids, offset = GlobalIds(history["global_id"], history["parent"]), history["offset"]
    paths = [files.inner_rows(job.stream, job.block, tile) for tile in run.tiles]
    readers = [BlockReader(path, "tracks") for path in (*paths, files.joined_rows(job.stream, job.block))]
    headers = [reader.headers[0] for reader in readers]
    block = replace(
        max(headers, key=lambda header: header.rows),
        path=files.merged_rows(job.stream, job.block),
        offsets=np.sum([header.offsets for header in headers], axis=0),
    )

    def labelled() -> Iterator[Arrays]:
        sources = zip(*(reader.frames(as_stored=True) for reader in readers), strict=True)
        for index, (*inner, seam) in enumerate(sources):
            global_ids.swap(history["pairs"][offset[index] : offset[index + 1]])
            own = [global_ids.relabel(spread_ids(rows, len(inner), tile)) for tile, rows in enumerate(inner)]
            if filled := [rows for rows in (*own, seam) if len(rows)]:
                yield stack(filled).columns

    previous = files.merged_rows(job.stream, job.block - 1) if job.block else None
    _shared_rows(run, job.stream).write_block(block, labelled(), previous)


def assemble(job: Job) -> None:
    _assemble(job.run, FILTERED)
    if not job.run.experiment.scenario:
        from glmbx.workflow.disagreement import warn_of_disagreement

        warn_of_disagreement(job.run)


def assemble_smoothed(job: Job) -> None:
    _assemble(job.run, SMOOTHED)


def _assemble(run: Run, stream: str) -> None:
    blocks, path, dates, projection = (
        run.finished_blocks(stream),
        run.files.tracks(stream),
        run.dates(),
        run.size.projection,
    )
    if not run.is_rewritten:
        join = _shared_rows(run, stream).assemble if len(run.tiles) > 1 else concatenate
        return join(blocks, path, dates, projection)
    from glmbx.tracking.finishing import as_asked  # The tracker would slow the start of other jobs.

    tracks, detections = BlockReader(blocks, "tracks"), BlockReader(run.source("detections"), "detections")
    origin, compact = tracks.headers[0].origin, run.experiment.storage.compact
    with BlockWriter(
        path, "tracks", tracks.dimensions, origin=origin, compact=compact, dates=dates, projection=projection
    ) as writer:
        for frame in as_asked(tracks.frames(), detections.frames, run.experiment, run.groups()):
            writer.write(frame)


def _shared_rows(run: Run, stream: str) -> SharedRows:
    return SharedRows(run.files.shared_rows(stream), run.size.object_rows)
