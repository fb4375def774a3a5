"""What a second run keeps of the first, and what it refuses."""

import shutil
from unittest import mock

import numpy as np
import pytest
from cluster_support import DATA, answer, task_files
from run_support import in_this_process, start

from stars_cli.criteria.segments import Segment
from stars_cli.errors import GstarsError, InputError
from stars_cli.progress import Progress
from stars_cli.report.tables import edges_tsv, path_tsv
from stars_cli.runs import fit_tasks, tasks
from stars_cli.runs.executor import Executor
from stars_cli.runs.run import Run
from stars_cli.runs.store.fits import segment_named
from stars_cli.runs.store.result_file import write_result

MATRIX = np.loadtxt(DATA, delimiter=",", skiprows=1, usecols=range(1, 61))
FEW = {"count": 6}


def finish(run):
    """The tables, and the segments that had to be fitted for them."""
    fitted = []

    class Watching(Executor):
        def __call__(self, folder, batch, ahead=None):
            fitted.extend(each.task.segment for each in batch)
            return in_this_process(folder, batch)

    result = run.select(Watching())
    assert result.summary.edges > 20
    edges = "".join(edges_tsv(result.graphs["selected"], run.plan.dataset.variables))
    return [edges, path_tsv(result)], fitted


def fits_in(segments):
    return {(segment.kind, segment.number, index) for segment in segments for index in segment.indices}


def forced(folder, scratch, data=MATRIX, **sections):
    plan = start(scratch, data, **{"subsamples": FEW, **sections}).plan
    return Run.start(plan.spec.model_copy(update={"output": folder}), plan.dataset, Progress(), force=True)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    return folder, *finish(start(folder, MATRIX, subsamples=FEW))


@pytest.fixture
def folder(first, tmp_path):
    return shutil.copytree(first[0], tmp_path / "run")


def test_a_finished_run_fits_nothing(first, folder):
    assert finish(start(folder, MATRIX, subsamples=FEW)) == (first[1], [])


def test_a_worker_reads_the_matrix_once(tmp_path, monkeypatch):
    monkeypatch.setattr(fit_tasks, "read_matrix", reader := mock.Mock(wraps=fit_tasks.read_matrix))
    run = start(tmp_path, MATRIX, subsamples=FEW)
    tasks.matrices.clear()  # as in any process but the one that made the plan
    _, fitted = finish(run)
    assert len(fitted) > 10 and reader.call_count == 1


@pytest.mark.parametrize("seed", range(6))
def test_any_files_may_be_missing_the_pilots_too(first, folder, seed):
    names = sorted(task_files(folder))
    lost = np.random.default_rng(seed).choice(names, len(names) // 2, replace=False)
    for name in lost:
        (folder / "tasks" / name).unlink()
    tables, fitted = finish(start(folder, MATRIX, subsamples=FEW))
    assert tables == first[1]
    assert sorted(f"{segment.name}.h5" for segment in fitted) == sorted(lost)


DAMAGE = {
    "truncated": lambda content: content[: len(content) // 2],
    "emptied": lambda content: b"",
    "zeroed": lambda content: bytes(len(content)),
    "one bit": lambda content: content[:-9] + bytes([content[-9] ^ 1]) + content[-8:],
    "appended": lambda content: content + b"\n",
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("pattern", ["subsample-0000-*", "subsample-0004-*", "refit-*"])
def test_a_damaged_file_is_redone(first, folder, damage, pattern):
    victim = min((folder / "tasks").glob(pattern))
    victim.write_bytes(DAMAGE[damage](victim.read_bytes()))
    assert finish(start(folder, MATRIX, subsamples=FEW)) == (first[1], [segment_named(victim.stem)])


def test_a_file_under_another_subsamples_name_is_redone(first, folder):
    source, victim = (min((folder / "tasks").glob(f"subsample-000{number}-*")) for number in (3, 4))
    shutil.copy(source, victim)
    assert finish(start(folder, MATRIX, subsamples=FEW)) == (first[1], [segment_named(victim.stem)])


def test_more_subsamples_keep_the_fits_and_give_the_answer_of_a_fresh_run(first, folder, tmp_path):
    tables, fitted = finish(start(folder, MATRIX, subsamples={"count": 9}))
    assert tables == finish(start(tmp_path / "fresh", MATRIX, subsamples={"count": 9}))[0] != first[1]
    assert {segment.number for segment in fitted if segment.kind == "subsample"} == {6, 7, 8}


def test_fewer_subsamples_delete_nothing(first, folder):
    finish(start(folder, MATRIX, subsamples={"count": 4}))
    assert finish(start(folder, MATRIX, subsamples=FEW)) == (first[1], [])


@pytest.mark.parametrize(
    "selection",
    [{"beta": 0.05}, {"beta": 0.2}, *({"criterion": name} for name in ("stars", "bstars", "ebic"))],
)
def test_other_selection_settings_repeat_no_fit(first, folder, selection):
    tables, fitted = finish(start(folder, MATRIX, subsamples=FEW, selection=selection))
    assert tables != first[1]
    assert not fits_in(fitted) & fits_in(first[2])
    assert finish(start(folder, MATRIX, subsamples=FEW)) == (first[1], [])


def test_outputs_of_another_question_do_not_outlive_it(folder):
    (folder / "edges.tsv").write_text("earlier")
    start(folder, MATRIX, subsamples=FEW)
    assert (folder / "edges.tsv").exists()
    start(folder, MATRIX, subsamples=FEW, selection={"beta": 0.05})
    assert not (folder / "edges.tsv").exists()


ONE_CELL_CHANGED = MATRIX + 0.001 * (np.arange(MATRIX.size) == 77).reshape(MATRIX.shape)
OTHER_RUNS = {
    "model.method is glasso there and mb here": {"model": {"method": "mb"}},
    "model.standardize is true there and false here": {"model": {"standardize": False}},
    "subsamples.seed is 0 there and 1 here": {"subsamples": {**FEW, "seed": 1}},
    "subsamples.size is auto there and 100 here": {"subsamples": {**FEW, "size": 100}},
    "lambda.count is 100 there and 50 here": {"grid": {"count": 50}},
    "500 × 60 there, 500 × 60 here": {"data": ONE_CELL_CHANGED},
    "500 × 60 there, 499 × 60 here": {"data": MATRIX[1:]},
}


@pytest.mark.parametrize("difference", OTHER_RUNS)
def test_another_run_is_refused_untouched_until_forced(folder, tmp_path, difference):
    before, other = contents(folder), {"data": MATRIX, "subsamples": FEW, **OTHER_RUNS[difference]}
    with pytest.raises(InputError, match=f"{difference}.*--force"):
        start(folder, **other)
    assert contents(folder) == before
    run = forced(folder, tmp_path / "fresh", **other)
    assert not run.store.damaged
    assert finish(run)[0] == finish(start(tmp_path / "fresh", **other))[0]


def test_a_damaged_plan_is_refused_and_forcing_keeps_the_fits(first, folder, tmp_path):
    (folder / "run.h5").write_bytes((folder / "run.h5").read_bytes()[:5000])
    with pytest.raises(InputError, match=r"run\.h5.*damaged.*--force"):
        start(folder, MATRIX, subsamples=FEW)
    assert finish(forced(folder, tmp_path / "scratch")) == (first[1], [])


def test_files_of_the_users_own_are_not_overwritten(tmp_path):
    for name in ("edges.tsv", "path.tsv"):
        (tmp_path / name).write_text("mine\n" * 9)
    with pytest.raises(InputError, match=r"has no run\.h5"):
        start(tmp_path, MATRIX)
    assert answer(tmp_path) == ["mine\n" * 9] * 2
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("other", [{"model": {"method": "mb"}}, {"subsamples": {**FEW, "seed": 1}}])
def test_a_run_whose_folder_was_taken_cannot_write_to_it(folder, tmp_path, other):
    ousted = start(folder, MATRIX, subsamples=FEW)
    result = ousted.select(in_this_process)
    forced(folder, tmp_path / "scratch", **other)
    before = contents(folder)
    with pytest.raises(GstarsError, match="replaced by another run"):
        write_result(ousted.folder.result_file, result)
    with pytest.raises(GstarsError, match="replaced by another run"):
        ousted.fit("more", [Segment("subsample", 3, 40, 41)], in_this_process)
    assert contents(folder) == before
