import re

import numpy as np
import pytest
from gaussian_support import block_data, covariance_of, partition
from run_support import select, start

from stars_cli.data.samples.subsamples import default_size, subsample_rows
from stars_cli.errors import InputError
from stars_cli.spec.run import SubsamplesSpec

DATA = block_data(1, 200, [10, 10, 8, 12, 5, 1])


def largest_component(plan, penalty):
    row_sets = [slice(None), *plan.rows]
    return max(
        len(part) for rows in row_sets for part in partition(np.abs(covariance_of(DATA[rows])) > penalty)
    )


def test_subsample_sizes():
    assert [default_size(n) for n in (10, 144, 145, 2000, 10_000)] == [8, 115, 120, 447, 1000]


def test_more_subsamples_keep_the_first_ones_and_another_seed_does_not():
    few, many, other = (
        subsample_rows(SubsamplesSpec(**keys), 100) for keys in ({}, {"count": 50}, {"seed": 1})
    )
    assert many.shape == (50, 80)
    assert (np.diff(many) > 0).all()
    assert len(np.unique(np.vstack([many, other]), axis=0)) == 70
    np.testing.assert_array_equal(few, many[:20])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", ["0 1 2\n5 4 3\n", "0,1,2\r\n\r\n3, 4, 5", "# rows\n0.0\t1.0\t2.0\n3;4;5\n"])
def test_an_indices_file_however_saved(tmp_path, text, encoding):
    (tmp_path / "rows").write_text(text, encoding=encoding)
    assert subsample_rows(SubsamplesSpec(indices=tmp_path / "rows"), 6).tolist() == [[0, 1, 2], [3, 4, 5]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0 1 2\n4 5 6", "line 2: '6' is not a row number from 0 to 5"),
        ("0 1 2\n-1 2 3", "line 2: '-1'"),
        ("0 1 1\n3 4 5", "line 1: a row number is repeated"),
        ("0 1 2\n2 3 4 5", "line 2: 4 row numbers"),
        ("0 1 2", "1 subsamples"),
    ],
)
def test_a_bad_indices_file_is_named_by_line(tmp_path, text, words):
    (tmp_path / "rows").write_text(text)
    with pytest.raises(InputError, match=re.escape(words)):
        subsample_rows(SubsamplesSpec(indices=tmp_path / "rows"), 6)


def test_subsamples_as_large_as_the_data_are_refused_and_leave_no_folder(tmp_path):
    with pytest.raises(InputError, match=r"subsamples\.size"):
        start(tmp_path / "run", DATA, subsamples={"size": 200})
    assert not (tmp_path / "run").exists()


def test_grids(tmp_path):
    top = np.abs(covariance_of(DATA) - np.eye(46)).max()
    np.testing.assert_allclose(start(tmp_path / "a", DATA).plan.lambdas, np.geomspace(top, top / 100, 100))
    linear = {"count": 3, "min_ratio": 0.5, "spacing": "linear"}
    np.testing.assert_allclose(
        start(tmp_path / "b", DATA, grid=linear).plan.lambdas, [top, 0.75 * top, top / 2]
    )
    assert start(tmp_path / "c", DATA, grid={"values": [0.1, 0.3, 0.1]}).plan.lambdas.tolist() == [0.3, 0.1]


def test_the_screened_pairs_range(tmp_path):
    lambdas = start(tmp_path / "a", DATA, grid={"range": "screened-pairs"}).plan.lambdas
    strengths = np.abs(covariance_of(DATA))[np.triu_indices(46, 1)]
    assert np.count_nonzero(strengths > lambdas[0] + 1e-12) == 46
    assert np.count_nonzero(strengths > lambdas[-1] + 1e-12) == pytest.approx(46 * np.log(46), abs=1)
    noise = np.random.default_rng(2).normal(size=(100, 60))
    bottom = start(tmp_path / "b", noise, grid={"range": "screened-pairs"}).plan.lambdas[-1]
    assert len(partition(np.abs(covariance_of(noise)) > bottom)) > 1
    assert len(partition(np.abs(covariance_of(noise)) > bottom / 1.05)) == 1


def test_max_block_ends_the_grid_and_the_run_says_when_that_is_too_soon(tmp_path):
    whole = start(tmp_path / "whole", DATA).plan.lambdas
    result = select(tmp_path / "cut", DATA, grid={"max_block": 12}, selection={"beta": 0.5})
    plan = result.plan
    np.testing.assert_array_equal(plan.lambdas, whole[: len(plan.lambdas)])
    assert largest_component(plan, plan.lambdas[-1]) <= 12 < largest_component(plan, whole[len(plan.lambdas)])
    assert "max_block" in result.summary.warnings[0]
    for row in result.path:
        parts = partition(np.abs(covariance_of(DATA)) > row.penalty + 1e-12)
        assert (row.components, row.largest_component) == (len(parts), max(map(len, parts)))


def test_an_exact_ising_block_too_large_is_refused_with_the_smallest_penalty_that_would_do(tmp_path):
    spins, model = np.sign(DATA), {"method": "ising-exact"}
    with pytest.raises(InputError, match="would do is") as refusal:
        start(tmp_path, spins, model=model, grid={"values": [0.01]})
    smallest = float(re.search(r"would do is ([\d.]+\d)", str(refusal.value))[1])
    with pytest.raises(InputError, match="would do is"):
        start(tmp_path, spins, model=model, grid={"values": [smallest - 0.001]})
    assert start(tmp_path, spins, model=model, grid={"values": [smallest]}).plan.lambdas == [smallest]


def test_a_variable_constant_in_a_subsample_is_named(tmp_path):
    data = DATA.copy()
    data[1:, 3] = 0
    (warning,) = start(tmp_path, data).plan.warnings
    assert "there: v3." in warning


@pytest.mark.parametrize("indices", [range(0), range(4, 5), range(3, 35), range(100)])
def test_segments_cover_the_indices_once(tmp_path, indices):
    plan = start(tmp_path, DATA).plan
    segments = plan.segments("subsample", range(3), indices)
    assert sorted((segment.number, index) for segment in segments for index in segment.indices) == [
        (number, index) for number in range(3) for index in indices
    ]
    assert all(0 < len(segment.indices) <= plan.longest_segment for segment in segments)
