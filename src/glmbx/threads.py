"""How many threads the kernels get."""

import os

from glmbx.errors import InputError
from glmbx.spatial.buckets import has_openmp


def usable_threads(requested: int | None = None) -> int:
    """`requested`, clamped to the cores this process may run on; all of them by default."""
    if requested is not None and requested < 1:
        raise InputError(f"threads must be at least 1, not {requested}")
    if not has_openmp():
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(requested or cores, cores)
