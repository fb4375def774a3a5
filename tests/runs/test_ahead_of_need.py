"""Guesses, blocks of nodes and edge counts on the workers save time, and change no result."""

import itertools
import random
import time
from collections import Counter, deque
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from run_support import edge_set, in_this_process, start

from stars_cli.covariance.standardiser import Standardiser
from stars_cli.criteria.segments import Segment
from stars_cli.criteria.walk import walk_down
from stars_cli.errors import GstarsError
from stars_cli.report.tables import edges_tsv, path_tsv, summary_json
from stars_cli.runs import edge_counts, fit_tasks, plan, tasks
from stars_cli.runs.executor import Executor
from stars_cli.runs.fit_tasks import FitTask, post_wanted
from stars_cli.runs.forecast import forecast
from stars_cli.runs.status import status_of
from stars_cli.runs.store import task_file
from stars_cli.simulate import simulate
from stars_cli.stability.edge_counts import EdgeCounter

DATA = simulate("erdos-renyi", 300, 50, seed=2).data
SMALL = {"grid": {"count": 24}, "subsamples": {"count": 5}}
MB = {"method": "mb"}


class InterruptionError(Exception):
    pass


class Shuffling(Executor):
    """Ends its tasks in a random order, so that a guess may be over, or still running, when it is needed."""

    def __init__(self, cores, seed=0, stop_after=None):
        super().__init__()
        self._cores, self._random, self._stop_after = cores, random.Random(seed), stop_after
        self._waiting, self.ended = [], []

    def cores(self):
        return self._cores

    def _start(self, folder, task):
        self._waiting.append((folder, task))

    def _next_ended(self, wanted_cores):
        if len(self.ended) == self._stop_after:
            raise InterruptionError
        folder, task = self._waiting.pop(self._random.randrange(len(self._waiting)))
        self.ended.append(task.name)
        try:
            task.run(folder)
        except GstarsError as error:
            return (folder, task.name), error
        return (folder, task.name), None


def answer(run, execute):
    result = run.select(execute)
    assert result.summary.edges > 10
    edges = "".join(edges_tsv(result.graphs["selected"], run.plan.dataset.variables))
    files = sorted(path.name for path in run.folder.tasks.iterdir())
    return edges, path_tsv(result), summary_json(result), result.variability, files


@pytest.fixture
def fitted(monkeypatch):
    """How often each segment, or block of its nodes, was computed."""
    counts = Counter()

    def counting(fit, task, matrix, more):
        counts[task.segment, *[more] * isinstance(more, range)] += 1
        return fit(task, matrix, more)

    for name in ("stored_fits", "block_fits"):
        monkeypatch.setattr(fit_tasks, name, partial(counting, getattr(fit_tasks, name)))
    return counts


@pytest.mark.parametrize("criterion", ["gstars", "stars", "auto"])
def test_guesses_are_used_and_change_nothing(tmp_path, fitted, criterion):
    sections = {**SMALL, "selection": {"criterion": criterion}}
    expected = answer(start(tmp_path / "alone", DATA, **sections), in_this_process)
    needed = set(fitted)
    fitted.clear()
    many = Shuffling(64)
    assert answer(start(tmp_path / "many", DATA, **sections), many) == expected
    for kind in ["full"] if criterion == "auto" else ["refit", "subsample"]:
        assert any(f"{segment.name}-ahead" in many.ended for (segment,) in needed if segment.kind == kind)
        assert set(fitted) > needed
    assert {fitted[key] for key in needed} == {1}
    assert not (tmp_path / "many" / "scratch").exists()


def test_the_other_subsamples_start_while_the_pilot_takes_its_last_step(tmp_path, fitted):
    data = simulate("erdos-renyi", 300, 200, seed=2).data
    expected = answer(start(tmp_path / "alone", data, **SMALL), in_this_process)
    later = [segment for (segment,) in fitted if segment.kind == "subsample" and segment.number >= 2]
    assert answer(start(tmp_path / "many", data, **SMALL), many := Shuffling(64)) == expected
    assert len(later) == 3 and all(f"{segment.name}-ahead" in many.ended for segment in later)


@pytest.mark.parametrize("criterion", ["gstars", "ebic"])
@pytest.mark.parametrize("method", ["glasso", "mb"])
def test_an_s_that_is_kept_between_tasks_changes_nothing(tmp_path, monkeypatch, method, criterion):
    sections = {**SMALL, "model": {"method": method}, "selection": {"criterion": criterion}}
    made, learn = [], Standardiser.__init__
    monkeypatch.setattr(Standardiser, "__init__", lambda *arguments: made.append(learn(*arguments)))
    tasks._memo.cache_clear()
    expected = answer(start(tmp_path / "kept", DATA, **sections), in_this_process)
    with_memo = len(made)
    monkeypatch.setattr(tasks, "_CELLS_REMEMBERED", 0)
    assert answer(start(tmp_path / "anew", DATA, **sections), in_this_process) == expected
    assert len(made) > 2 * with_memo


@pytest.mark.parametrize("method", ["glasso", "mb"])
def test_what_the_planning_process_has_at_hand_is_what_the_folder_holds(tmp_path, monkeypatch, method):
    sections = {**SMALL, "model": {"method": method}}
    with monkeypatch.context() as unread:
        unread.setattr(fit_tasks, "read_matrix", None)
        unread.setattr(task_file, "_arrays", None)
        unread.setattr(task_file, "_written", deque())
        expected = answer(start(tmp_path / "here", DATA, **sections), in_this_process)
    run = start(tmp_path / "elsewhere", DATA, **sections)
    tasks._memo.cache_clear()
    tasks.matrices.clear()
    monkeypatch.setattr(task_file, "_written", deque(maxlen=0))
    assert answer(run, in_this_process) == expected


def test_two_cores_make_no_guess_but_share_the_chances(tmp_path):
    answer(start(tmp_path, DATA, **SMALL), two := Shuffling(2))
    assert "chances" in two.ended
    assert not [name for name in two.ended if name.endswith("ahead")]


def test_guesses_left_by_interrupted_runs_change_nothing(tmp_path):
    expected = answer(start(tmp_path / "alone", DATA, **SMALL), in_this_process)
    for seed in range(4):
        with pytest.raises(InterruptionError):
            start(tmp_path / "cut", DATA, **SMALL).select(Shuffling(64, seed, stop_after=7))
    assert list((tmp_path / "cut" / "scratch").glob("*.h5"))
    assert answer(start(tmp_path / "cut", DATA, **SMALL), in_this_process) == expected


def test_a_guess_stops_once_it_is_not_wanted_and_fails_in_silence(tmp_path, monkeypatch):
    run = start(tmp_path, DATA, **SMALL)
    guess, made = FitTask(run.plan.task(Segment("subsample", 0, 0, 9)), is_ahead=True), []

    def dropped_after_two(task, matrix, _, fits=fit_tasks.stored_fits):
        for fit in fits(task, matrix):
            made.append(fit)
            post_wanted(run.folder, [task.segment] * (len(made) < 2))
            yield fit

    monkeypatch.setattr(fit_tasks, "stored_fits", dropped_after_two)
    guess.run(run.folder)
    assert len(made) == 2
    monkeypatch.setattr(fit_tasks, "stored_fits", lambda *_: 1 / 0)
    guess.run(run.folder)
    assert not guess.file(run.folder).exists() and not run.folder.failures.exists()
    with pytest.raises(GstarsError, match="ZeroDivisionError"):
        replace(guess, is_ahead=False).run(run.folder)


@pytest.mark.parametrize("can_write", [True, False])
def test_counts_on_workers_equal_the_drivers(tmp_path, monkeypatch, can_write):
    # The nodes' measures read the subsamples for themselves.
    monkeypatch.setattr("stars_cli.runs.run.with_measured_network", lambda result, store: result)
    expected = answer(start(tmp_path / "alone", DATA, **SMALL), in_this_process)
    monkeypatch.setattr(edge_counts, "LEAST_EDGES_FOR_WORKERS", 0)
    run = start(tmp_path / "many", DATA, **SMALL)
    if not can_write:
        run.folder.scratch.touch()
    read, really_read = [], run.store.read
    monkeypatch.setattr(run.store, "read", lambda *which: read.append(which[1]) or really_read(*which))
    assert answer(run, Shuffling(3)) == expected
    assert (4 in read) != can_write


@pytest.mark.parametrize(("size", "edges"), [(60, 400), (6000, 400)])
def test_running_sums_give_the_instability_of_the_first_graphs(size, edges):
    rng, edge_counts = np.random.default_rng(size), EdgeCounter(size)
    possible = np.ravel_multi_index(np.triu_indices(60, 1), (size, size))
    present = np.array([rng.permutation(len(possible)) < edges for _ in range(6)])
    for graph in present:
        edge_counts.add(possible[graph])
    counts = present.cumsum(axis=0)
    np.testing.assert_array_equal(edge_counts.sums, np.column_stack([counts.sum(1), (counts**2).sum(1)]))
    shares = present.mean(axis=0)
    expected = (4 * shares * (1 - shares)).sum() / (size * (size - 1) / 2)
    assert edge_counts.stability().instability == pytest.approx(expected)


@pytest.mark.parametrize(
    ("rule", "criterion", "latent"),
    [("or", "gstars", 0), ("and", "ebic", 0), ("or", "cv", 0), ("or", "bstars", 1)],
)
def test_blocks_of_nodes_give_the_graphs_of_whole_fits(tmp_path, monkeypatch, rule, criterion, latent):
    sections = {
        **SMALL,
        "model": MB | {"symmetrize": rule, "latent": latent},
        "selection": {"criterion": criterion, "folds": 3},
    }
    whole = start(tmp_path / "whole", DATA, **sections).select(in_this_process)
    monkeypatch.setattr(plan, "MOST_NODES_IN_A_TASK", 20)
    run = start(tmp_path / "blocks", DATA, **sections)
    assert [len(block) for block in run.plan.node_blocks] == [16, 17, 17]
    joined = run.select(in_this_process)
    ours, theirs = joined.graphs["selected"], whole.graphs["selected"]
    assert ours.penalty == theirs.penalty and edge_set(ours) == edge_set(theirs)
    np.testing.assert_allclose(ours.weights, theirs.weights, atol=1e-4)
    for name in ("score", "instability", "graphlet_variability"):
        found, expected = ([getattr(row, name) or 0 for row in each.path] for each in (joined, whole))
        np.testing.assert_allclose(found, expected, rtol=1e-3 if name == "score" else 0.03)


def test_blocks_outlast_an_interruption_and_ignore_the_workers(tmp_path, monkeypatch, fitted):
    monkeypatch.setattr(plan, "MOST_NODES_IN_A_TASK", 20)
    expected = answer(start(tmp_path / "alone", DATA, model=MB, **SMALL), in_this_process)
    assert answer(start(tmp_path / "many", DATA, model=MB, **SMALL), Shuffling(40)) == expected
    fitted.clear()
    with pytest.raises(InterruptionError):
        start(tmp_path / "cut", DATA, model=MB, **SMALL).select(Shuffling(1, stop_after=4))
    assert len(list((tmp_path / "cut" / "scratch").glob("*-nodes-*"))) == 4
    assert answer(start(tmp_path / "cut", DATA, model=MB, **SMALL), in_this_process) == expected
    assert set(fitted.values()) == {1}


def test_status_counts_the_intact_blocks_of_tasks_that_are_not_done(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "MOST_NODES_IN_A_TASK", 20)
    run = start(tmp_path, DATA, model=MB, **SMALL)
    pending = run.store.missing(run.planned(in_this_process))
    for segment in pending[:2]:
        for block in fit_tasks.pieces_of(run.plan.task(segment))[:2]:
            block.run(run.folder)
    assert f"4 of {3 * len(pending)} fitted" in str(status_of(run))
    block.aside(run.folder).write_bytes(b"cut short")
    assert status_of(run).blocks_done == 3
    run.select(in_this_process)
    assert "Blocks" not in str(status_of(run))


def test_the_forecast_of_blocks_times_one_and_scales_it(tmp_path, monkeypatch):
    """With a clock that ticks once for each reading, a block's fit at one λ takes one second."""
    monkeypatch.setattr(plan, "MOST_NODES_IN_A_TASK", 10)
    run = start(tmp_path, DATA, model=MB, **SMALL)
    planned = run.plan.segments("subsample", range(5), range(6, 7))
    monkeypatch.setattr(time, "thread_time", itertools.count().__next__)
    alone, together = (forecast(run.store, planned, workers) for workers in (1, 1000))
    assert alone.longest_task_seconds == pytest.approx(1, abs=0.01)
    assert alone.seconds - together.seconds > 5 * 5


@pytest.mark.parametrize("saturates", [False, True])
def test_a_walk_anticipates_its_steps_and_hurries_after_shares_that_level_off(saturates):
    lambdas, steps, foreseen = np.geomspace(1, 0.01, 100), [], []

    def shares(indices):
        steps.append(indices)
        return [1.002 - 0.8**index for index in indices]

    assert walk_down(lambdas, 0, [], shares, foreseen.append, saturates) > 28
    assert len(steps) <= 4 if saturates else len(steps) >= 6
    assert saturates or all(step in told for step, told in zip(steps[1:], foreseen, strict=False))
