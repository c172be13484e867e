"""Threads under the settings and habits of clusters. OpenMP starts once, so most need a new process."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from ctypes.util import find_library

import joblib
import pytest
from support.control_groups import write_control_groups

from glmbx.native.threads import has_openmp, usable_cores, usable_threads

several_threads = pytest.mark.skipif(usable_threads(2) < 2, reason="needs OpenMP and two cores")
linux = pytest.mark.skipif(sys.platform != "linux", reason="reads the affinity or /proc")

FORKING = """
import multiprocessing, os, numpy as np, glmbx
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

model = glmbx.Model(
    motion="random_walk", process_noise=0.3, measurement_noise=0.1, detection_probability=0.9,
    survival_probability=0.99, clutter_rate=10, birth_rate=1000, region=[[0, 1000], [0, 1000]],
)
random = np.random.default_rng(1)
frames = random.uniform(0, 1000, (5000, 2)) + random.normal(0, 0.3, (6, 5000, 2)).cumsum(axis=0)
tracker = glmbx.Tracker(model, threads=2)
tracker.step(frames[0])

def go_on():
    return [tracker.step(points) for points in frames[1:]][-1].position

def afresh():
    new = glmbx.Tracker(model, threads=2)
    return [new.step(points) for points in frames][-1].position

def in_a_thread():
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(afresh).result()

def forked(work):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(work).result()

def in_a_grandchild():
    afresh()
    return forked(afresh)

def surroundings():
    afresh()
    return len(os.listdir("/proc/self/task")) > 1, len(os.sched_getaffinity(0)), dict(os.environ)

in_a_thread()
variables = dict(os.environ)
children = [forked(work) for work in (go_on, afresh, in_a_thread, in_a_grandchild)]
parent = go_on()
print(len(parent) > 4000 and all(np.array_equal(parent, child) for child in children))
has_threads, cores, inherited = forked(surroundings)
print(has_threads, cores, variables == inherited == dict(os.environ))
"""


def printed(program, **variables):
    """A program that hangs is ended with all that it forked."""
    # This process has imported joblib, which sets the variable.
    inherited = {name: value for name, value in os.environ.items() if name != "KMP_INIT_AT_FORK"}
    command, options = [sys.executable, "-c", program], {"text": True, "start_new_session": True}
    with subprocess.Popen(command, env=inherited | variables, stdout=subprocess.PIPE, **options) as process:
        try:
            output = process.communicate(timeout=120)[0]
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 0
    return output.split()


@several_threads
@linux
@pytest.mark.parametrize(
    ("first", "variables"),
    [
        ("import glmbx, joblib", {}),
        ("import joblib", {}),
        ("", {"KMP_INIT_AT_FORK": "TRUE"}),
        ("", {"KMP_INIT_AT_FORK": "FALSE", "OMP_PROC_BIND": "true"}),
    ],
)
def test_a_forked_child_has_threads_and_the_result_of_its_parent(first, variables):
    # The kernels' threads are then the only ones.
    found = printed(first + FORKING, OPENBLAS_NUM_THREADS="1", **variables)
    assert found == ["True", "True", str(len(os.sched_getaffinity(0))), "True"]


@several_threads
@linux
@pytest.mark.skipif(not find_library("omp"), reason="needs LLVM's OpenMP runtime")
def test_a_forked_child_finishes_where_another_library_started_the_runtime_unready_for_forks():
    # Loaded like this, it also stands in for GCC's runtime.
    library = f"ctypes.CDLL({find_library('omp')!r}, ctypes.RTLD_GLOBAL)"
    found = printed(f"import ctypes, joblib; {library}.omp_get_num_procs()" + FORKING)
    assert found[0] == "True"


@several_threads
@linux
@pytest.mark.parametrize(
    ("name", "value"), [("OMP_PROC_BIND", "true"), ("OMP_PLACES", "cores"), ("GOMP_CPU_AFFINITY", "0-1")]
)
def test_pinning_ties_no_process_to_one_core(name, value):
    program = f"""
import os, glmbx.simulation.kernels, glmbx.native.threads
print(glmbx.native.threads.usable_cores(), len(os.sched_getaffinity(0)), os.environ["{name}"])
"""
    assert printed(program, **{name: value}) == [
        str(usable_cores()),
        str(len(os.sched_getaffinity(0))),
        value,
    ]


@pytest.mark.skipif(not has_openmp(), reason="needs OpenMP")
@pytest.mark.parametrize(
    ("variables", "requested", "threads", "cores"),
    [
        ({}, None, 8, 8),
        ({}, 64, 8, 8),
        ({"OMP_NUM_THREADS": "3"}, None, 3, 8),
        ({"OMP_NUM_THREADS": "4,2"}, None, 4, 8),
        ({"OMP_NUM_THREADS": "64"}, None, 8, 8),
        ({"OMP_NUM_THREADS": "1"}, 5, 5, 8),
        ({"OMP_NUM_THREADS": "0"}, None, 8, 8),
        ({"OMP_NUM_THREADS": "many"}, None, 8, 8),
        ({"SLURM_CPUS_ON_NODE": "2"}, 5, 2, 2),
    ],
)
def test_the_environment_limits_the_threads(monkeypatch, variables, requested, threads, cores):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    monkeypatch.setattr("glmbx.native.threads.control_groups", lambda *_: [])
    monkeypatch.setattr(os, "environ", variables)
    assert (usable_threads(requested), usable_cores()) == (threads, cores)


def old_quota(group, microseconds):
    folder = f"cpu,cpuacct/{group}"
    return {f"{folder}/cpu.cfs_quota_us": microseconds, f"{folder}/cpu.cfs_period_us": 100_000}


@pytest.mark.parametrize(
    ("membership", "top", "files", "cores"),
    [
        ("0::/job/step", "/", {"job/step/cpu.max": "300000 100000"}, 3),
        ("0::/job/step", "/", {"job/cpu.max": "75000 50000", "job/step/cpu.max": "400000 100000"}, 2),
        ("0::/job/step", "/", {"job/step/cpu.max": "max 100000", "other/cpu.max": "100000 100000"}, 8),
        ("0::/a:b", "/", {"a:b/cpu.max": "1000 100000"}, 1),
        ("0::/job", "/", {"job/cpu.max": "6400000 100000"}, 8),
        ("0::/job", "/", {"job/cpu.max": ""}, 8),
        ("3:cpuset:/other\n2:cpu,cpuacct:/job", "/", old_quota("job", 300_000) | old_quota("other", 1000), 3),
        ("2:cpu,cpuacct:/job/step\n0::/", "/", old_quota("job", 200_000) | old_quota("job/step", -1), 2),
        ("2:cpu,cpuacct:/job", "/", old_quota("job", -1), 8),
        ("2:cpu,cpuacct:/pod/a b/step", r"/pod/a\040b", old_quota("step", 400_000), 4),
        ("2:cpu,cpuacct:/", "/pod", old_quota(".", 500_000), 5),
    ],
)
def test_the_tightest_quota_of_the_control_groups_counts(
    tmp_path, monkeypatch, membership, top, files, cores
):
    write_control_groups(tmp_path, membership, files, top)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    monkeypatch.setattr(os, "environ", {})
    assert usable_cores(tmp_path) == cores
