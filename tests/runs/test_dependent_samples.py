import warnings

import numpy as np
import pandas as pd
import pytest

import stars_cli
from stars_cli.data.samples.design import Design
from stars_cli.data.samples.subsamples import fold_rows, subsample_rows, unpadded
from stars_cli.errors import InputError
from stars_cli.runs.store.folder import RunFolder
from stars_cli.spec.run import SubsamplesSpec

QUICK = {"lambda.count": 15, "lambda.min_ratio": 0.05, "subsamples.count": 6}


@pytest.mark.parametrize("seed", range(4))
def test_subsamples_and_folds_take_whole_subjects(seed):
    rng = np.random.default_rng(seed)
    subjects = rng.permutation(np.repeat(np.arange(20), rng.integers(1, 9, 20)))
    n, design = len(subjects), Design(subjects=subjects)
    rows = subsample_rows(SubsamplesSpec(seed=seed), n, design)
    held_out = [fold_rows(n, 6, fold, seed, design)[1] for fold in range(6)]
    for part in (*map(unpadded, rows), *held_out):
        np.testing.assert_array_equal(part, np.flatnonzero(np.isin(subjects, subjects[part])))
    assert {len(set(subjects[unpadded(row)])) for row in rows} == {16} and len(np.unique(rows, axis=0)) > 15
    assert sorted(np.concatenate(held_out)) == list(range(n))
    np.testing.assert_array_equal(subsample_rows(SubsamplesSpec(seed=seed, count=3), n, design), rows[:3])


def test_a_series_is_drawn_in_blocks_whatever_the_order_of_its_rows():
    times = np.random.default_rng(0).permutation(400).astype(float)
    design = Design(times=times)
    for row in subsample_rows(SubsamplesSpec(), 400, design):
        assert len(row) == 200 and set(np.bincount(times[row].astype(int) // 20)) == {0, 20}
    assert sorted(times[fold_rows(400, 10, 3, 0, design)[1]]) == list(range(120, 160))


def test_blocks_stay_within_each_of_a_few_subjects():
    subjects = np.arange(150) % 3
    units = Design(subjects=subjects, times=np.arange(150.0)).units
    assert units.max() >= 10 and all(len(set(subjects[units == unit])) == 1 for unit in set(units))


def select(data, settings=(), **keys):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stars_cli.GstarsWarning)
        return stars_cli.select(data, workers=1, settings=QUICK | dict(settings), **keys)


def edges(selection):
    return {(int(a), int(b)) for a, b in selection.network().to_pandas()[["source", "target"]].to_numpy()}


def pairs_with_batches(n=600, p=12):
    """Variables 0 and 1 are joined, then 2 and 3, and so on."""
    rng = np.random.default_rng(0)
    batch = rng.integers(2, size=n)
    values = rng.normal(size=(n, p)) + np.repeat(rng.normal(size=(n, p // 2)), 2, axis=1)
    return pd.DataFrame(values + 1.8 * (batch[:, None] - 0.5)), batch, {(j, j + 1) for j in range(0, p, 2)}


@pytest.mark.parametrize(
    "method", ["glasso", "mb", "ising-nodewise", "ising-pseudolikelihood", "ising-exact"]
)
def test_every_method_adjusts_and_takes_gaps(method):
    data, batch, truth = pairs_with_batches()
    data = (data > 0).astype(float) if "ising" in method else data
    data = data.mask(np.random.default_rng(1).random(data.shape) < 0.05)
    keys = {"method": method, "criterion": "ebic", "settings": {"data.missing": "pairwise"}}
    assert len(edges(select(data, **keys)) - truth) > 10
    found = edges(select(data, metadata={"batch": batch}, adjust="batch", **keys))
    assert found >= truth and len(found - truth) <= 4


@pytest.mark.parametrize("role", ["subject", "time"])
def test_the_chances_know_of_dependent_samples(role):
    rng = np.random.default_rng(0)
    values, about = rng.normal(size=(200, 30)), np.arange(200) // (10 if role == "subject" else 1)
    if role == "subject":
        values += 2 * rng.normal(size=(20, 30))[about]
    for step in range(1, 200 if role == "time" else 0):
        values[step] += 0.9 * values[step - 1]
    assert select(values, criterion="auto").summary.edges > 20
    assert select(values, criterion="auto", metadata={"about": about}, **{role: "about"}).summary.edges <= 3


def test_a_run_keeps_its_design_resumes_and_refuses_another(tmp_path):
    data, batch, _ = pairs_with_batches(120, 6)
    data.iloc[::7, 0] = np.nan
    sample_metadata = {"batch": batch, "person": np.random.default_rng(0).integers(7, size=120)}
    keys = {
        "metadata": sample_metadata,
        "adjust": "batch",
        "output": tmp_path,
        "settings": {"data.missing": "pairwise"},
    }
    first = select(data, subject="person", **keys)
    plan = RunFolder(tmp_path).read_plan()
    assert (plan.rows == -1).any() and plan.dataset.design.degrees_lost == 1 and len(plan.folds) == 7
    assert plan.subsample_size == round(np.mean([len(plan.subsample(number)) for number in range(6)]))
    np.testing.assert_array_equal(plan.dataset.observed, data.notna())
    written = {path: path.stat().st_mtime_ns for path in (tmp_path / "tasks").iterdir()}
    assert edges(select(data, subject="person", **keys)) == edges(first)
    assert written == {path: path.stat().st_mtime_ns for path in written}
    assert stars_cli.reduce(tmp_path, settings={"selection.criterion": "cv"}, workers=1).summary.edges >= 3
    with pytest.raises(InputError, match=r"metadata.subject is person there and not set here"):
        select(data, **keys)
