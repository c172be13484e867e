import os

import pytest
from support.control_groups import write_control_groups

from glmbx.workflow.memory import usable_memory_mb


@pytest.mark.parametrize(
    ("variables", "membership", "limits", "megabytes"),
    [
        ({"SLURM_MEM_PER_NODE": "500"}, "", {}, 524),
        ({"SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_ON_NODE": "4"}, "", {}, 419),
        ({"SLURM_MEM_PER_NODE": "0"}, "0::/", {"memory.max": 300e6}, 300),
        ({}, "0::/job/step", {"job/memory.max": 200e6, "job/step/memory.max": 600e6}, 200),
        ({}, "5:cpu:/\n4:memory:/job", {"memory/job/memory.limit_in_bytes": 100e6}, 100),
        ({}, "4:memory:/seen/only/by/the/host", {"memory/memory.limit_in_bytes": 100e6}, 100),
    ],
)
def test_the_tightest_limit_counts(tmp_path, monkeypatch, variables, membership, limits, megabytes):
    files = {name: f"{limit:.0f}" for name, limit in limits.items()}
    write_control_groups(tmp_path, membership, {"memory.max": "max"} | files)
    monkeypatch.setattr(os, "environ", variables)
    assert usable_memory_mb(tmp_path) == megabytes


def test_a_system_without_control_groups_has_all_its_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(os, "sysconf", {"SC_PAGE_SIZE": 4000, "SC_PHYS_PAGES": 10**6}.get)
    assert usable_memory_mb(tmp_path) == 4000
