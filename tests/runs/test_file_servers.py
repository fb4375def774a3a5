"""Task files on a file system that errs for a while, or shows new files late."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest
from cluster_support import Clock, task_files
from run_support import in_this_process, start

from stars_cli import retrying
from stars_cli.criteria.segments import Segment
from stars_cli.errors import GstarsError
from stars_cli.progress import Progress
from stars_cli.runs.run import Run
from stars_cli.runs.store import fits
from stars_cli.runs.store.files import write_atomically

SEGMENT = Segment("subsample", 0, 0, 2)


@pytest.fixture
def run(tmp_path):
    """With one task just done."""
    run = start(tmp_path, np.random.default_rng(0).normal(size=(60, 6)), subsamples={"count": 2})
    run.fit("one", [SEGMENT], in_this_process)
    return run


def fail_for(monkeypatch, seconds, number, method="read_bytes"):
    monkeypatch.setattr(retrying, "time", clock := Clock())
    monkeypatch.setattr(fits, "time", clock)
    real = getattr(Path, method)

    def faulty(path, *arguments, **options):
        if clock.now < seconds and (path.name == "tasks" or path.suffix == ".h5"):
            raise OSError(number, os.strerror(number))
        return real(path, *arguments, **options)

    monkeypatch.setattr(Path, method, faulty)
    return clock


@pytest.mark.parametrize("method", ["read_bytes", "iterdir", "open"])
@pytest.mark.parametrize("number", [errno.EMFILE, errno.ESTALE, errno.EIO])
def test_a_passing_error_is_waited_out(run, monkeypatch, number, method):
    clock = fail_for(monkeypatch, 20, number, method)
    store = Run.open(run.folder.path, Progress()).store
    assert (store.segments, store.damaged) == ([SEGMENT], set())
    assert 20 <= clock.now < 25


@pytest.mark.parametrize("number", [errno.EIO, errno.EACCES])
def test_an_error_that_lasts_is_named_and_is_no_damage(run, monkeypatch, number):
    before = task_files(run.folder.path)
    fail_for(monkeypatch, 10**6, number)
    with pytest.raises(GstarsError, match=rf"Cannot read .*{SEGMENT.name}.*{os.strerror(number)}"):
        Run.start(run.plan.spec, run.plan.dataset, Progress(), force=True).select(in_this_process)
    assert task_files(run.folder.path) == before


def test_a_file_just_written_may_take_a_minute_to_appear(run, monkeypatch):
    fail_for(monkeypatch, 60, errno.ENOENT)
    read = run.store.read("subsample", 0, SEGMENT.indices)
    assert [fit.record["lambda"] for fit in read] == list(run.plan.lambdas[:2])


def test_only_a_new_file_is_waited_for_and_not_for_ever(run, monkeypatch):
    reopened = Run.open(run.folder.path, Progress()).store
    clock = fail_for(monkeypatch, 10**6, errno.ENOENT)
    with pytest.raises(GstarsError, match="removed during this run"):
        next(reopened.read("subsample", 0, [0]))
    assert clock.now == 0
    with pytest.raises(GstarsError, match="has not appeared"):
        next(run.store.read("subsample", 0, [0]))


@pytest.mark.parametrize("method", ["open", "replace"])
def test_a_transient_error_while_writing_is_waited_out(tmp_path, monkeypatch, method):
    monkeypatch.setattr(retrying, "time", clock := Clock())
    real = getattr(Path, method)

    def stale(*arguments, **options):
        if clock.now < until:
            raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))
        return real(*arguments, **options)

    monkeypatch.setattr(Path, method, stale)
    until = 20
    write_atomically(tmp_path / "task.h5", b"fits")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("task.h5", b"fits")]
    until = 10**6
    with pytest.raises(GstarsError, match=r"Cannot write .*task\.h5.*Stale"):
        write_atomically(tmp_path / "task.h5", b"more")


def test_a_rename_that_reports_a_missing_file_counts_only_if_it_happened(tmp_path, monkeypatch):
    def replace(path, target):
        if happens:
            path.rename(target)
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT))

    monkeypatch.setattr(Path, "replace", replace)
    happens = True
    write_atomically(tmp_path / "task.h5", memoryview(b"fits"))
    happens = False
    with pytest.raises(GstarsError, match="Cannot write"):
        write_atomically(tmp_path / "task.h5", b"more")
    assert (tmp_path / "task.h5").read_bytes() == b"fits"
