"""Many small arrays as a few, since HDF5 takes as long over a dataset as over a megabyte."""

import json
import math
from collections import defaultdict
from typing import Any

import numpy as np

from glmbx.core.frame import Arrays

LARGEST_BUNDLED_BYTES = 1 << 16
BUNDLE, CONTENTS = "<bundle>", "<contents>"


def bundled(arrays: Arrays) -> Arrays:
    """The small arrays of each type, end to end, with a list of their names and shapes."""
    kept: Arrays = {}
    by_type: dict[np.dtype[Any], Arrays] = defaultdict(dict)
    for name, values in arrays.items():
        is_small = values.nbytes <= LARGEST_BUNDLED_BYTES and values.dtype.kind not in "UO"
        (by_type[values.dtype] if is_small else kept)[name] = values
    for number, (dtype, own) in enumerate(by_type.items()):
        kept[f"{BUNDLE}{number}"] = np.frombuffer(b"".join(each.tobytes() for each in own.values()), dtype)
    contents = [{name: values.shape for name, values in own.items()} for own in by_type.values()]
    return kept | {CONTENTS: np.array(json.dumps(contents))}


def unbundled(arrays: Arrays) -> Arrays:
    """Undo `bundled`."""
    arrays = dict(arrays)
    for number, shapes in enumerate(json.loads(arrays.pop(CONTENTS).item())):
        bundle, end = arrays.pop(f"{BUNDLE}{number}"), 0
        for name, shape in shapes.items():
            start, end = end, end + math.prod(shape)
            arrays[name] = bundle[start:end].reshape(shape).copy()
    return arrays
