import threading
import time

import numpy as np
import pytest

from stars_cli.covariance import missing
from stars_cli.estimators.contract import Options, gaussian_covariance
from stars_cli.estimators.screening import component_labels, largest_penalty
from stars_cli.inference.chances import SamplingDesign
from stars_cli.inference.edge_model import edge_chances
from stars_cli.machine import one_thread
from stars_cli.threads import available_threads, cpu_time, occupying_a_core, share, using_cores


def test_items_run_side_by_side_on_the_cores_allowed_and_results_keep_their_order():
    meeting, threads = threading.Barrier(3, timeout=30), set()

    def work(item):
        threads.add(threading.get_ident())
        meeting.wait()
        return item * item

    with using_cores(3):
        assert share(work, range(9)) == [item * item for item in range(9)]
    assert len(threads) == 3
    assert set(share(lambda _: threading.get_ident(), range(9))) == {threading.get_ident()}


def test_cores_that_tasks_occupy_are_not_lent():
    started, done = threading.Event(), threading.Event()

    def task():
        with occupying_a_core():
            started.set()
            done.wait(30)

    with using_cores(3):
        (thread := threading.Thread(target=task)).start()
        started.wait(30)
        assert available_threads() == 2
        meeting = threading.Barrier(2, timeout=30)
        seen = share(lambda _: (meeting.wait(), available_threads(), meeting.wait())[1], range(2))
        assert seen == [1, 1]
        done.set()
        thread.join()
        assert available_threads() == 3


def test_an_error_in_a_borrowed_thread_is_raised_and_its_core_returned():
    meeting, caller = threading.Barrier(2, timeout=30), threading.get_ident()

    def work(_):
        meeting.wait()
        if threading.get_ident() != caller:
            raise MemoryError

    with using_cores(2):
        with pytest.raises(MemoryError):
            share(work, range(2))
        assert available_threads() == 2


def test_the_time_of_borrowed_threads_counts(monkeypatch):
    clock, meeting = threading.local(), threading.Barrier(2, timeout=30)
    monkeypatch.setattr(time, "thread_time", lambda: getattr(clock, "seconds", 0))

    def work(seconds):
        meeting.wait()
        clock.seconds = time.thread_time() + seconds

    started = cpu_time()
    with using_cores(2):
        share(work, [3, 4])
    assert cpu_time() - started == pytest.approx(7)


def test_threads_change_neither_the_grid_nor_the_components_nor_the_chances():
    """On more variables than S is held whole for, and with gaps."""
    random = np.random.default_rng(0)
    data = random.normal(size=(40, 4201))
    data = data[:, 1:] + data[:, :-1]
    data[random.random(data.shape) < 0.01] = np.nan

    def computed():
        missing._remembered.cache_clear()
        covariance = gaussian_covariance(data, Options())
        top, chances = largest_penalty(covariance), edge_chances(data, SamplingDesign())
        return top, component_labels(covariance, top * np.array([0.9, 0.7])), chances.pairs, chances.chances

    with one_thread():
        alone = computed()
        with using_cores(3):
            together = computed()
    assert len(alone[2]) > 1000
    for one, other in zip(alone, together, strict=True):
        np.testing.assert_array_equal(one, other)
