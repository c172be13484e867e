"""From the tiles' rows to blocks of tracks: join the seams, and relabel each block."""

import json
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from glmbx.core.frame import Arrays
from glmbx.io.formats.arrays import load_arrays, save_arrays
from glmbx.io.formats.blocks import BlockReader
from glmbx.io.formats.blocks.header import Header
from glmbx.io.formats.blocks.in_place import Room
from glmbx.tracking.tiling.global_ids import GlobalIds
from glmbx.tracking.tiling.layout import TileLayout
from glmbx.tracking.tiling.seams import SeamJoiner
from glmbx.workflow.run import Job
from glmbx.workflow.storage import shared_rows, stored_columns, track_writer

STATE_KIND, SWAPS_KIND = "seam state", "global id swaps"


def join_seams(job: Job) -> None:
    """The one stage that waits for all tiles and for the block before. It reads only rows near seams.

    It also reserves the block's places in the final file, so that no merge need wait for another.
    """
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
    block = _merged_header(job, _parts_of_block(job))
    room = shared_rows(job.run, job.stream).reserve(block, _room_in(state) if state else None)
    reserved = {"room": np.array(json.dumps(room))}
    save_arrays(files.swaps(job.stream, job.block), SWAPS_KIND, history | reserved, key)
    save_arrays(files.seam_state(job.stream, job.block), STATE_KIND, joiner.state() | reserved, key)


def merge(job: Job) -> None:
    """Replay the block's swaps to label the rows far from seams, and add the rows near them."""
    run, files = job.run, job.run.files
    history = load_arrays(files.swaps(job.stream, job.block), SWAPS_KIND, run.keys["tracks"])
    global_ids, offset = GlobalIds(history["global_id"], history["parent"]), history["offset"]
    readers = _parts_of_block(job)

    def labelled() -> Iterator[Arrays]:
        *tiles, seams = (reader.frames(as_stored=True) for reader in readers)
        for index, seam in enumerate(seams):
            global_ids.swap(history["pairs"][offset[index] : offset[index + 1]])
            # A tile's rows are written while they are still in the cache.
            for tile, frames in enumerate(tiles):
                if len(rows := next(frames)):
                    yield global_ids.relabel_tile(rows, len(tiles), tile).columns
            if len(seam):
                yield seam.columns

    block, places = _merged_header(job, readers), _room_in(history).places
    shared_rows(run, job.stream).write_block(block, labelled(), places)


def _parts_of_block(job: Job) -> list[BlockReader]:
    """Each tile's rows far from seams, and then the joined ones near them."""
    files, place = job.run.files, (job.stream, job.block)
    paths = [*(files.inner_rows(*place, tile) for tile in job.run.tiles), files.joined_rows(*place)]
    return [BlockReader(path, "tracks") for path in paths]


def _merged_header(job: Job, parts: list[BlockReader]) -> Header:
    headers = [reader.headers[0] for reader in parts]
    return replace(
        max(headers, key=lambda header: header.rows),
        path=job.run.files.merged_rows(job.stream, job.block),
        offsets=np.sum([header.offsets for header in headers], axis=0),
    )


def _room_in(arrays: Arrays) -> Room:
    return Room(*json.loads(arrays["room"].item()))
