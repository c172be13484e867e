"""How much memory the workflow may use on this machine."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from glmbx.native.threads import control_groups, count_in_environment

MEBIBYTE = 2**20


def usable_memory_mb(root: Path = Path("/")) -> int:
    """The least of the machine's memory, its container's limit and the Slurm allocation."""
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min(installed, _slurm_bytes() or installed, *_control_group_bytes(root)) // 10**6


def _slurm_bytes() -> int:
    """0 outside an allocation, and in one that has the whole node's memory."""
    node, cpu, cpus = (
        count_in_environment(f"SLURM_{name}") for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    return MEBIBYTE * (node or (cpu or 0) * (cpus or 1))


def _control_group_bytes(root: Path) -> Iterator[int]:
    for group in control_groups("memory", root):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # a group without a limit has no file, or says "max"
                yield int((group / name).read_text())
