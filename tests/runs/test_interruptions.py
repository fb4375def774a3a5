"""Runs that are killed, doubled or short of disk end with the same tables."""

import random
import resource
import signal
import time

import pytest
from cluster_support import answer, answer_of, started, status, task_files, write_spec
from support import gstars

MANY = {"subsamples": {"count": 60}}


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return answer_of(tmp_path_factory.mktemp("undisturbed"), **MANY)


def test_kill_9_at_random_moments(tmp_path, expected):
    spec, folder, chance = write_spec(tmp_path, **MANY), tmp_path / "results", random.Random(3)
    kept, cut_short = {}, 0
    # Once planned, in the pilot, twice among the other subsamples, and while reducing.
    for count in (0, chance.randint(1, 6), chance.randint(10, 30), chance.randint(31, 55), 66):
        with started(tmp_path / "log", "run", spec) as run:
            run.until(
                lambda n=count: (folder / "run.h5").exists() and len(task_files(folder)) >= n, pause=0.002
            )
            time.sleep(chance.uniform(0, 0.01))
            run.kill()
        assert task_files(folder).items() >= kept.items()
        kept = task_files(folder)
        cut_short += not (folder / "summary.json").exists()
    assert cut_short >= 3
    assert "damaged" not in gstars("run", spec).stderr
    assert task_files(folder).items() >= kept.items()
    assert answer(folder) == expected


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_threads_without_a_traceback(tmp_path, stop):
    spec, folder = write_spec(tmp_path, subsamples={"count": 3000}), tmp_path / "results"
    with started(tmp_path / "log", "run", spec) as run:
        run.until(lambda: len(task_files(folder)) > 2)
        run.send_signal(stop)
        run.ends_with(128 + stop)
    assert f"Stopped by {stop.name}" in run.said()
    assert len(task_files(folder)) < 3000


def test_two_runs_at_once(tmp_path, expected):
    spec = write_spec(tmp_path, **MANY)
    with started(tmp_path / "one", "run", spec) as one, started(tmp_path / "two", "run", spec) as two:
        one.ends_with(0)
        two.ends_with(0)
    assert answer(tmp_path / "results") == expected
    assert not list(tmp_path.rglob("*.partial"))


def test_shards_doubled_staggered_truncated_and_moved(tmp_path, expected):
    folder = tmp_path / "results"
    gstars("plan", write_spec(tmp_path, **MANY))
    shard = ("work", folder, "--shard", "2/2")
    with started(tmp_path / "one", *shard) as one, started(tmp_path / "two", *shard) as two:
        one.ends_with(0)
        two.ends_with(0)
    assert status(folder)["pending"] == 29
    gstars("work", folder, "--shard", "1/2")

    folder = folder.rename(tmp_path / "moved here")
    victim = min((folder / "tasks").glob("subsample-0030-*"))
    victim.write_bytes(victim.read_bytes()[:1000])
    refusal = gstars("reduce", folder, status=3).stderr
    assert "lacks 1 task." in refusal and victim.name in refusal
    assert refusal.endswith(f"gstars work '{folder}' --shard 1/1\n")
    assert f"{victim.name} is damaged" in gstars("work", folder, "--shard", "1/1").stderr
    gstars("reduce", folder)
    assert answer(folder) == expected
    assert not (tmp_path / "results").exists()


def test_a_full_disk_is_explained_and_resumed(tmp_path, expected):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    spec, folder = write_spec(tmp_path, **MANY), tmp_path / "results"
    gstars("plan", spec)
    pilot = task_files(folder)
    assert "disk or your quota is full" in gstars("run", spec, status=1, preexec_fn=limit_file_size).stderr
    assert task_files(folder) == pilot
    gstars("run", spec)
    assert answer(folder) == expected
    assert not list(tmp_path.rglob("*.partial"))
