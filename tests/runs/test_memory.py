"""Limits of cores and memory, and what is done about them."""

import tracemalloc

import numpy as np
import pytest
from run_support import start

from stars_cli import machine
from stars_cli.errors import InputError
from stars_cli.progress import Progress
from stars_cli.runs.memory import local_workers
from stars_cli.spec.cluster import ClusterSpec
from stars_cli.spec.needs import Needs, local_layout
from stars_cli.spec.run import Spec

WIDE = np.random.default_rng(0).normal(size=(20, 30_000))


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step", {"job/memory.max": "1000", "job/step/memory.max": "max", "other/memory.max": "5"}),
        ("3:cpu:/\n4:memory:/job/step", {"memory/job/memory.limit_in_bytes": "1000"}),
        ("4:memory:/docker/unmounted", {"memory/memory.limit_in_bytes": "1000"}),
    ],
)
def test_control_groups_of_both_versions(tmp_path, membership, files):
    for name, text in {**files, "cgroup": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert list(machine.control_group_limits(tmp_path / "cgroup", tmp_path)) == [1000]


def test_a_slurm_jobs_share_counts_not_the_node(monkeypatch):
    monkeypatch.delenv("SLURM_MEM_PER_NODE", raising=False)
    for name, value in {"CPUS_PER_TASK": "1", "CPUS_ON_NODE": "2", "MEM_PER_CPU": "10"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert machine.allowed_cores() == 1
    assert machine.allowed_memory() == (20 * 2**20, "this SLURM job has")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "30")
    assert machine.allowed_memory()[0] == 30 * 2**20


def test_workers_are_fitted_to_memory(tmp_path):
    plan = start(tmp_path, WIDE[:, :1500], subsamples={"count": 2}).plan
    progress, warnings = Progress(), []
    progress.warn = warnings.append
    room = f"{Needs.of(plan.spec, plan.dataset.matrix.shape).in_one_machine(3) // 1000 + 1}kB"
    assert local_workers(plan, ClusterSpec(workers=2, memory=room), progress) == 2
    assert not warnings
    assert local_workers(plan, ClusterSpec(workers=8, memory=room), progress) == 3
    assert "3 workers instead of 8" in warnings[0]


@pytest.mark.parametrize("system", ["local", "slurm"])
def test_what_cannot_fit_is_refused_before_anything_is_allocated(tmp_path, system):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"30,000 variables needs about \d+ GB.*lambda.max_block: 2000"):
            start(tmp_path / "run", WIDE, cluster={"type": system, "memory": "1GB"})
        assert tracemalloc.get_traced_memory()[1] < 3 * WIDE.nbytes
    finally:
        tracemalloc.stop()
    assert not (tmp_path / "run").exists()


def test_a_grid_that_keeps_blocks_small_is_not_refused(tmp_path):
    cluster = ClusterSpec(memory="600MB", workers=1)
    plan = start(tmp_path, WIDE[:, :5000], grid={"values": [0.95, 0.9]}, cluster=cluster).plan
    assert Needs.of(plan.spec, plan.dataset.matrix.shape).in_one_machine(1) > cluster.memory_bytes
    assert local_workers(plan, cluster, Progress()) == 1


def test_every_core_is_given_to_a_thread_or_a_process():
    assert local_layout(8, 4) == (8, [])
    assert local_layout(18, 4) == (8, [4, 4, 2])
    assert local_layout(40, 16) == (16, [16, 8])
    assert local_layout(3, 1) == (0, [1, 1, 1])


def test_regressions_from_the_data_are_not_charged_for_all_pairs():
    def needed(method, variables):
        return Needs.of(Spec(data="x.csv", model={"method": method}), (300, variables)).in_one_machine(1)

    assert needed("mb", 100_000) < 4e9 < 1e11 < needed("glasso", 100_000)
    assert needed("mb", 200_000) < 2 * needed("mb", 100_000)
