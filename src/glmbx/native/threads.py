"""How many cores there are to use, and how many threads the kernels get.

The package imports this first, because the OpenMP runtime reads its settings once, as the first kernel loads.
"""

import importlib
import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import ModuleType

from glmbx.errors import InputError

# Told to pin threads, the runtime ties each process, and all that it starts, to the same first core.
PINNING_VARIABLES = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY")
# With this off, as joblib sets it, LLVM's runtime is not ready for a fork. With it on, a child's fork hangs.
FORK_VARIABLE = "KMP_INIT_AT_FORK"

_hidden: dict[str, str] = {}


def _hide_variables() -> None:
    for name in (*PINNING_VARIABLES, FORK_VARIABLE):
        with suppress(KeyError):
            _hidden[name] = os.environ.pop(name)


def _restore_variables() -> None:
    for name in list(_hidden):
        with suppress(KeyError):  # another thread may be forking too
            os.environ[name] = _hidden.pop(name)


def _start_openmp() -> ModuleType:
    # Idle threads spin for milliseconds by default, which stalls every kernel on a busy machine.
    os.environ.setdefault("GOMP_SPINCOUNT", "10000")
    _hide_variables()
    try:
        runtime = importlib.import_module("glmbx.native.openmp")
    finally:
        _restore_variables()
    os.register_at_fork(
        before=runtime.before_fork, after_in_parent=runtime.in_parent, after_in_child=runtime.in_child
    )
    # LLVM's runtime reads the variables again in a child. Hooks run in this order after a fork.
    os.register_at_fork(
        before=_hide_variables, after_in_parent=_restore_variables, after_in_child=_restore_variables
    )
    return runtime


_openmp = _start_openmp()


def has_openmp() -> bool:
    return _openmp.has_openmp()


def usable_cores(root: Path = Path("/")) -> int:
    """The cores that this process's affinity, its control groups and its Slurm allocation leave it."""
    from joblib import cpu_count  # jobs of one thread start sooner without it

    # If another library started the runtime with pinning, this thread's affinity shows one core of many.
    cores = _openmp.bound_cores() or cpu_count()
    return min(cores, count_in_environment("SLURM_CPUS_ON_NODE") or cores, *_quota_cores(root))


def _quota_cores(root: Path) -> Iterator[int]:
    for group in control_groups("cpu", root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # a group without a quota has no file, or says "max" or -1
                quota, period = (int(word) for name in names for word in (group / name).read_text().split())
                if quota > 0 and period > 0:
                    yield math.ceil(quota / period)


def control_groups(controller: str, root: Path) -> Iterator[Path]:
    """The folders of this process's control group and of those above it, in both of Linux's layouts."""
    try:
        memberships, mounts = (
            map(os.fsdecode, (root / "proc/self" / name).read_bytes().splitlines())
            for name in ("cgroup", "mountinfo")
        )
    except OSError:
        return
    own = {
        name: Path(path)
        for _, names, path in (line.split(":", 2) for line in memberships)
        for name in names.split(",")
    }
    for mount in mounts:
        _, _, _, top, folder, *_, kind, _, options = mount.split(" ")
        if kind == "cgroup2" or (kind == "cgroup" and controller in options.split(",")):
            group, top = own.get("" if kind == "cgroup2" else controller, Path("/")), _unescaped(top)
            # A container sees only the groups from its own down.
            below = (
                group.relative_to(top) if group.is_relative_to(top) and ".." not in group.parts else Path()
            )
            yield from (root / _unescaped(folder).lstrip("/") / level for level in (below, *below.parents))


def _unescaped(field: str) -> str:
    """Decode the octal escapes that the list of mounts uses for spaces and backslashes."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def usable_threads(requested: int | None = None) -> int:
    """`requested`, or else OMP_NUM_THREADS, or else one for each core; never more than the usable cores."""
    if requested is not None and requested < 1:
        raise InputError(f"threads must be at least 1, not {requested}")
    requested = requested or count_in_environment("OMP_NUM_THREADS")
    if requested == 1 or not has_openmp():
        return 1
    cores = usable_cores()
    return min(requested or cores, cores)


def count_in_environment(name: str) -> int | None:
    """The positive whole number that a variable holds, or the first of its list."""
    text = os.environ.get(name, "").partition(",")[0].strip()
    return int(text) or None if text.isdecimal() else None
