"""Tables of poses, in which each part of an animal's body has its own coordinates."""

import logging
from collections.abc import Iterator, Mapping, Set
from dataclasses import replace
from itertools import zip_longest

import numpy as np
import pandas as pd

from glmbx.errors import InputError
from glmbx.io.sheets.names import listed, matches, matching, simplified
from glmbx.io.sheets.roles import BODY_PART, candidates
from glmbx.io.sources.source import Source

# The middle of the body moves least as the animal turns, and the head is seldom hidden.
PREFERRED_PARTS = (
    "(body)?(centroid|center|centre)",
    "(mid)?body|thorax|torso|trunk",
    "head|nose|snout",
    ".*",
)
# DeepLabCut files the landmarks of the scene under this name.
NO_ANIMAL = "single"
FRAME, INDIVIDUAL = 0, 1

log = logging.getLogger("glmbx")


def stacked(
    source: Source, individuals: list[str] | None, parts: list[str] | None, values: list[str] | None
) -> Source:
    """A row for each animal and frame, of a table with the animals side by side under these header rows."""
    columns: dict[str, dict[str, int]] = {}
    headers = zip_longest(individuals or (), parts or (), values or (), fillvalue="")
    for index, (animal, part, value) in enumerate(headers):
        if (
            index != FRAME
            and value
            and columns.setdefault(animal or "animal", {}).setdefault(f"{part}.{value.lower()}", index)
            != index
        ):
            raise InputError(f"{source.name}: two columns are the {value!r} of {part!r} of one animal")
    if len(columns) > 1 and (landmarks := columns.pop(NO_ANIMAL, None)):
        log.info("%s: %s belong to no animal, and are left out", source.name, listed(list(landmarks)))
    names = ["frame", "individual", *dict.fromkeys(name for own in columns.values() for name in own)]

    def inputs(wanted: Set[int]) -> set[int]:
        found = {own[names[k]] for k in wanted for own in columns.values() if names[k] in own}
        return found | ({FRAME} & wanted)

    def cells(chunk: pd.DataFrame, index: int) -> np.ndarray:
        if index == FRAME:
            return chunk[FRAME].to_numpy().repeat(len(columns))
        if index == INDIVIDUAL:
            return np.tile(np.array(list(columns), object), len(chunk))
        blank, name = np.full(len(chunk), np.nan), names[index]
        return np.column_stack(
            [chunk[own[name]] if name in own else blank for own in columns.values()]
        ).ravel()

    def chunks(numbers: Set[int], others: Set[int]) -> Iterator[pd.DataFrame]:
        for chunk in source.chunks(inputs(numbers), inputs(others)):
            yield pd.DataFrame(
                {k: cells(chunk, k) for k in {*numbers, *others}}, chunk.index.repeat(len(columns))
            )

    return replace(source, names=names, chunks=chunks)


def with_body_part(source: Source, columns: Mapping[str, str]) -> Source:
    """With the columns of one part named x, y and likelihood, unless the axes are named otherwise.

    The choice follows from the names alone, so that tables of the same skeleton agree.
    """
    found = [BODY_PART.fullmatch(name) for name in source.names]
    parts = sorted(each["part"] for each in found if each and each["value"].lower() == "x")
    has_x = matches(source.names, columns.get("x", "x")) or candidates(
        "x", source.names, [*map(simplified, source.names)]
    )
    if not parts or (has_x and ("bodypart" not in columns or "x" in source.names)):
        return source
    if "bodypart" not in columns:
        chosen = [k for pattern in PREFERRED_PARTS for k in matching(pattern, [*map(simplified, parts)])]
    elif not (chosen := matches(parts, columns["bodypart"])):
        raise InputError(f"{source.name}: has no body part {columns['bodypart']!r}, only {listed(parts)}")
    part = parts[chosen[0]]
    advice = f"; --column bodypart=NAME chooses among {listed(parts)}" if len(parts) > 1 else ""
    log.info("%s: the body part %r gives the position%s", source.name, part, advice)
    names = [
        each["value"].lower() if each and each["part"] == part else name
        for name, each in zip(source.names, found, strict=True)
    ]
    return replace(source, names=names)
