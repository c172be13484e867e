"""Faults and warnings as plain lines, for the Snakefile and for its jobs."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from glmbx.errors import InputError


@contextmanager
def plain_messages() -> Iterator[None]:
    """End the process on a fault in the input, with its message and no traceback."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
        try:
            yield
        except (InputError, OSError, MemoryError) as error:
            cause = (
                "out of memory; more tiles make each job smaller" if isinstance(error, MemoryError) else error
            )
            print(f"Error: {cause}", file=sys.stderr)
            raise SystemExit(1) from None
