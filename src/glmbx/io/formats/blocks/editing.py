"""Changing the values of some columns of a block file, in place."""

from collections.abc import Callable, Sequence
from pathlib import Path

import h5py

from glmbx.core.frame import Arrays
from glmbx.files.atomic import flush
from glmbx.files.background import in_order
from glmbx.io.formats.blocks.header import dataset_name

EDITED_ROWS = 1 << 20


def edit_columns(
    path: Path, names: Sequence[str], edit: Callable[[Arrays, int], Arrays], threads: int
) -> None:
    """`edit` gets a run of rows of those columns that the file has, and the number of its first row.

    It returns the columns that change.
    """
    with h5py.File(path, "r+", locking=False) as file:
        datasets = {name: file[dataset_name(name)] for name in names if dataset_name(name) in file}

        def edit_from(first: int) -> None:
            rows = slice(first, first + EDITED_ROWS)
            for name, values in edit({name: own[rows] for name, own in datasets.items()}, first).items():
                datasets[name][rows] = values

        with in_order(edit_from, lambda _: None, threads) as add:
            for first in range(0, max(map(len, datasets.values()), default=0), EDITED_ROWS):
                add(first)
    flush(path)
