"""Which columns of a table of detections are its score, uncertainty, features, group and known identity."""

import warnings
from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from glmbx.config.experiment import Experiment
from glmbx.core.attributes import FEATURE, GROUP, KNOWN, LABELS, SCORE, UNCERTAINTY
from glmbx.core.frame import Arrays, Frame
from glmbx.errors import InputError, InputWarning
from glmbx.io.columns.arrays import as_arrow, as_numpy, distinct_rows
from glmbx.io.columns.text import TEXT, as_text
from glmbx.io.formats.blocks import BlockReader
from glmbx.io.formats.csv.numbers import MISSING
from glmbx.io.layouts.known import layouts_of
from glmbx.io.layouts.layout import Layout
from glmbx.io.sheets.names import NO_COLUMN, listed, matches, simplified

KNOWN_NAMES = {"score": ("score", "confidence", "conf"), "uncertainty": ("uncertainty",)}
MAX_GROUPS = 10_000


@dataclass(frozen=True)
class WantedAttributes:
    named: dict[str, str]
    """The columns that the settings ask for, by their keys in `glmbx.core.attributes`."""
    optional: dict[str, tuple[str, ...]]
    """The names by which the others are recognised."""

    @classmethod
    def of(cls, settings: Experiment) -> "WantedAttributes":
        model, columns = settings.known_model(), settings.columns or {}
        features = dict.fromkeys(settings.features) | {
            name: f for name, f in (model.features or {}).items() if f
        }
        named, optional = {FEATURE + name: name for name in features}, {}
        for role, key in (("score", SCORE), ("uncertainty", UNCERTAINTY)):
            if role not in columns:
                optional[key] = KNOWN_NAMES[role]
            elif columns[role].lower() != NO_COLUMN:
                named[key] = columns[role]
        named |= {GROUP: settings.group} if settings.group else {}
        named |= {KNOWN: settings.known} if settings.known else {}
        return cls(named, optional)

    def find(
        self, names: Sequence[str], layouts: Sequence[Layout], taken: Container[int], source: object
    ) -> dict[str, int]:
        """`taken` are the columns that have another role."""
        found = {}
        for key, name in self.named.items():
            if len(indices := matches(names, name)) != 1:
                role = key[1 : key.index(">")]
                problem = f"{len(indices)} columns are named" if indices else "missing column"
                raise InputError(f"{source}: {problem} {name!r}, given for {role} (found {listed(names)})")
            found[key] = indices[0]
        for key, known in self.optional.items():
            indices = [index for name in known for index in matches(names, name)]
            indices += [
                k for layout in layouts for k in layout.columns_for(key[1:-1], [*map(simplified, names)])
            ]
            if free := [index for index in indices if index not in taken and index not in found.values()]:
                found[key] = free[0]
        return found

    def refuse_or_ignore(self, key: str, fault: InputError) -> None:
        """A column that was only recognised by its name may be something else."""
        if key in self.named:
            raise fault
        warnings.warn(f"{fault}, so the column is not used as the {key[1:-1]}", InputWarning, stacklevel=2)


def faulty_attributes(key: str, values: NDArray[Any]) -> NDArray[np.bool_]:
    return np.isinf(values) | ((values < 0) & (key == UNCERTAINTY))


class LabelCodes:
    """Numbers a column's values as they are met, and then in sorted order, so that no row order matters."""

    def __init__(self, source: object, key: str) -> None:
        """`key` is one of LABELS."""
        self._source, self._key = source, key
        self._codes: dict[str | None, int] = {}
        self._values: list[pa.Array] = []
        self._first_rows: list[int] = []

    def encode(self, cells: pa.Array, first_row: int = 0) -> NDArray[np.int64]:
        """A null is a group of its own. Values that differ only by spaces around them are one."""
        places, rows = distinct_rows(cells)
        distinct = cells.take(rows)
        keys = [text and text.strip() for text in as_text(distinct).to_pylist()]
        new = []
        for index, key in enumerate(keys):
            if key not in self._codes:
                self._codes[key] = len(self._codes)
                new.append(index)
        if self._key == GROUP and len(self._codes) > MAX_GROUPS:
            raise InputError(f"{self._source}: more than the limit of {MAX_GROUPS:,} groups")
        self._values += [distinct.take(new)] if new else []
        self._first_rows += (first_row + rows[new]).tolist()
        return np.array([self._codes[key] for key in keys], np.int64)[places]

    def finish(self) -> tuple[NDArray[np.int64], pa.Array, NDArray[np.int64]]:
        """The final number for each code; and for each number, the value and the first row that has it.

        A known identity that is null, empty or written as missing gets the number -1.
        """
        codes = [
            self._codes[key] for key in sorted(self._codes, key=lambda key: (key is not None, key or ""))
        ]
        values = pa.concat_arrays(self._values).take(codes) if codes else pa.array([], TEXT)
        numbers = np.argsort(codes)
        if self._key == KNOWN:
            numbers[[code for key, code in self._codes.items() if (key or "").lower() in MISSING]] = -1
        return numbers, values, np.array(self._first_rows, np.int64)[codes]


class BlockAttributes:
    """Those of an HDF5 file. It is read once for faults and groups."""

    def __init__(self, reader: BlockReader, wanted: WantedAttributes, source: str) -> None:
        names = reader.column_names
        self.attributes = {
            key: names[index] for key, index in wanted.find(names, layouts_of(names), (), source).items()
        }
        """The name of the column of each."""
        self._codes = {key: LabelCodes(source, key) for key in LABELS}
        for frame in (
            filter(len, reader.frames(columns=list(self.attributes.values()))) if self.attributes else ()
        ):
            for key, name in list(self.attributes.items()):
                if key in LABELS:
                    self._codes[key].encode(as_arrow(frame.columns[name]))
                elif (values := as_numpy(frame.columns[name])).dtype.kind not in "iuf" or faulty_attributes(
                    key, values
                ).any():
                    kind = "an sd" if key == UNCERTAINTY else "a finite number"
                    fault = f"{source}, frame {frame.time}, column {name!r}: a value is not {kind}"
                    wanted.refuse_or_ignore(key, InputError(fault))
                    del self.attributes[key]
        self._numbers = {key: codes.finish()[0] for key, codes in self._codes.items()}
        self.group_values = self._codes[GROUP].finish()[1]

    def of(self, frame: Frame) -> Arrays:
        columns = {key: frame.columns[name] for key, name in self.attributes.items()}
        return {
            key: self._numbers[key][self._codes[key].encode(as_arrow(values))]
            if key in LABELS
            else as_numpy(values).astype(np.float64)
            for key, values in columns.items()
        }
