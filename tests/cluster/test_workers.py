"""Real Dask workers: hundreds of them, those of another version, and those that leave."""

import fcntl
import os
import resource
import subprocess
import sys
import threading
from contextlib import ExitStack

import numpy as np
import pytest
from cluster_support import TOYS, Clock, Listener, started, wait_for, write_spec
from support import ROOT

import stars_cli
from stars_cli.cluster import dask_tasks, scheduler
from stars_cli.cluster.scheduler import ConnectedWorkers, own_scheduler, room_for_workers
from stars_cli.progress import Progress

# A job is a link to its script in $JOBS, named after its id.
STAND_INS = {
    "sbatch": 'id=${1##*-}; id=1${id%.sh}; ln -s "$PWD/$1" "$JOBS/$id.job"; echo "Submitted batch job $id"',
    "squeue": 'cd "$JOBS"; for job in *.job; do echo "${job%.job}|RUNNING|None"; done',
    "scancel": 'cd "$JOBS"; rm $(printf "%s.job " "$@")',
}


@pytest.mark.skipif(0 < resource.getrlimit(resource.RLIMIT_NOFILE)[1] < 8192, reason="too few open files")
@pytest.mark.timeout(900)
def test_500_workers_under_a_soft_limit_of_1024_files(tmp_path):
    (jobs := tmp_path / "jobs").mkdir()
    for name, text in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    data = np.random.default_rng(0).normal(size=(200, 6)).cumsum(axis=1)
    np.save(tmp_path / "data.npy", data)
    spec = write_spec(
        tmp_path,
        data="data.npy",
        model={"method": "stand_in_workers:waiting_for_all"},
        subsamples={"count": 510},
        selection={"criterion": "stars", "whole_path": True},
        cluster={"type": "slurm", "workers": 500, "scheduler_host": "127.0.0.1"},
        **{"lambda": {"values": [0.9, 0.6]}},
    )
    env = {"JOBS": str(jobs), "PATH": f"{tmp_path}{os.pathsep}{os.defpath}"}
    limited = ["sh", "-c", 'ulimit -Sn 1024 && exec "$@"', "sh"]
    with ExitStack() as stack:
        fcntl.flock(lock := stack.enter_context((jobs / ".lock").open("w")), fcntl.LOCK_EX)
        host = subprocess.Popen(
            [sys.executable, ROOT / "tests" / "stand_in_workers.py"],
            env={**os.environ, **TOYS, "STAND_IN_JOBS": str(jobs)},
        )
        stack.callback(host.wait)
        stack.callback(host.kill)
        run = stack.enter_context(started(tmp_path / "log", "run", spec, env=env, wrapper=limited))
        run.until(lambda: len(list(jobs.glob("*.connected"))) >= 500, seconds=600, pause=0.5)
        assert len(os.listdir(f"/proc/{run.pid}/fd")) > 1024  # noqa: PTH208
        lock.close()
        run.ends_with(0)
    assert "open files" not in run.said()
    assert not list(jobs.glob("*.job"))
    assert (tmp_path / "results" / "edges.tsv").read_text().count("\n") > 1


def test_a_low_hard_limit_on_open_files_means_fewer_workers(monkeypatch):
    set_to = []
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (1024, 2048))
    monkeypatch.setattr(resource, "setrlimit", lambda kind, limits: set_to.append(limits))
    assert 100 < room_for_workers(500, listener := Listener(), processes=2) < 2048 / (2 * 3)
    assert set_to == [(2048, 2048)]
    assert "ulimit -Hn" in listener.said[0]


@pytest.fixture
def client():
    with own_scheduler({"protocol": "inproc"}, None, Progress(), threads=1) as client:
        yield client


def test_a_worker_of_another_version_fits_nothing(tmp_path, monkeypatch, client):
    monkeypatch.setattr(dask_tasks, "__version__", "99.1")
    with pytest.raises(stars_cli.GstarsError, match=rf"^A worker on .* {stars_cli.__version__} .* has 99\.1"):
        stars_cli.run(write_spec(tmp_path), client=client)
    assert not list(tmp_path.glob("results/tasks/*"))


_gate = threading.Event()


def _wait_at_gate():
    _gate.wait(100)


@pytest.mark.parametrize(("idle_seconds", "counts"), [(1, True), (50, False)])
def test_only_a_worker_that_spent_its_life_on_a_task_left_in_mid_task(
    monkeypatch, client, idle_seconds, counts
):
    monkeypatch.setattr(scheduler, "time", clock := Clock())
    dask_scheduler, workers = client.cluster.scheduler, ConnectedWorkers()
    dask_scheduler.add_plugin(workers)
    workers.add_worker(dask_scheduler, *dask_scheduler.workers)
    clock.sleep(idle_seconds)
    _gate.clear()
    future = client.submit(_wait_at_gate)
    try:
        wait_for(lambda: workers.busy() == {"driver"})
        clock.sleep(10)
        workers.dismiss({"driver"})
        wait_for(lambda: not dask_scheduler.workers and not workers.present())
    finally:
        _gate.set()
    assert workers.left_mid_task == ({"driver"} if counts else set())
    assert future.status == "pending"
