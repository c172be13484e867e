"""MOTChallenge's files, which have no header and hold boxes."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from glmbx.files.atomic import PathLike
from glmbx.io.layouts.known import MOTCHALLENGE, MOTCHALLENGE_TRUTH
from glmbx.io.layouts.layout import Layout

NAMES = ("frame", "id", "bb_left", "bb_top", "bb_width", "bb_height", "confidence", "class", "visibility")
WORLD_NAMES = (*NAMES[:7], "world_x", "world_y", "world_z")
FEWEST_COLUMNS = 6
UNSET = -1
PEDESTRIAN, LAST_CLASS = 1, 13
ADVICE = f"if it holds MOTChallenge boxes, add the first line {','.join(NAMES[:FEWEST_COLUMNS])},..."


def has_box_width(columns: int) -> bool:
    return FEWEST_COLUMNS <= columns <= len(WORLD_NAMES)


def box_columns(
    path: PathLike, rows: list[list[str]], delimiter: str, kind: str | None
) -> tuple[list[str], Layout] | None:
    """The names and layout of a file that starts with these rows, if it shows that it is MOTChallenge's."""
    width = len(rows[0]) - (not any(row[-1] for row in rows if len(row) == len(rows[0])))  # a closing comma
    if not has_box_width(width):
        return None
    names = list((WORLD_NAMES if width == len(WORLD_NAMES) else NAMES)[:width])
    sample = pd.DataFrame([row[:width] for row in rows if len(row) >= width], columns=names)
    sample = sample.apply(lambda cells: pd.to_numeric(cells.str.replace(",", "."), errors="coerce")).dropna()
    stem = Path(path).stem.lower()
    has_name = delimiter == "," and re.match(r"(det|gt)(?![a-z])|mot\d\d", stem)
    has_ids = bool((sample["id"] != UNSET).any())
    has_fillers = width == len(WORLD_NAMES) and np.all(sample[names[7:]] == UNSET)
    is_annotated = has_ids and _has_annotations(sample)
    has_sizes = len(sample) and np.mean(sample[["bb_width", "bb_height"]] > 0) > 0.9
    if not (has_sizes and (has_name or has_fillers or is_annotated or not has_ids)):
        return None
    if kind == "truth" or (kind != "tracks" and has_ids and (is_annotated or stem.startswith("gt"))):
        return names, MOTCHALLENGE_TRUTH
    return names, replace(MOTCHALLENGE, misleading="id") if kind is None and not has_ids else MOTCHALLENGE


def _has_annotations(sample: pd.DataFrame) -> bool:
    """Whether the last three columns are a flag, a class and a share, as in gt.txt since 2016."""
    return "visibility" in sample and bool(
        sample["confidence"].isin([0, 1]).all()
        and sample["class"].isin(range(PEDESTRIAN, LAST_CLASS + 1)).all()
        and sample["visibility"].between(0, 1).all()
    )
