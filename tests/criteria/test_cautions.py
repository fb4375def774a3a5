"""Each warning names its cause, and following its remedy ends it."""

import re

import numpy as np
import pytest
from run_support import edge_set, select

from stars_cli.simulate import simulate


def chain(size, seed):
    precision = np.eye(size) - 0.35 * (np.eye(size, k=1) + np.eye(size, k=-1))
    return np.random.default_rng(seed).multivariate_normal(np.zeros(size), np.linalg.inv(precision), 2000)


def warning_on(words, result):
    (warning,) = [text for text in result.summary.warnings if words in text]
    return warning


def followed(warning):
    return {"criterion": re.search(r"selection\.criterion=(\w+)", warning)[1]}


@pytest.mark.parametrize("size", [4, 6, 10])
def test_an_early_peak_is_not_blamed_on_noise(tmp_path, size):
    data = chain(size, size)
    result = select(tmp_path, data)
    assert "noise" not in " ".join(result.summary.warnings)
    mended = select(tmp_path, data, selection=followed(warning_on("early peak", result)))
    found, truth = edge_set(mended.graphs["selected"]), {(at, at + 1) for at in range(size - 1)}
    assert found >= truth and len(found) <= len(truth) + 1
    assert mended.summary.warnings == []


def test_noise_has_no_early_peak(tmp_path):
    summary = select(tmp_path, np.random.default_rng(0).normal(size=(2000, 6))).summary
    assert "early peak" not in " ".join(summary.warnings)
    assert "no-signal" in summary.flags


def test_a_coarse_grid(tmp_path):
    data, bstars = simulate("hub", 800, 40, seed=0).data, {"criterion": "bstars"}
    coarse = select(tmp_path / "coarse", data, grid={"count": 6}, selection=bstars)
    assert coarse.summary.instability < 0.05
    assert "too weak" not in " ".join(coarse.summary.warnings)
    count = int(re.search(r"lambda\.count=(\d+)", warning_on("too coarse", coarse))[1])
    fine = select(tmp_path / "fine", data, grid={"count": count}, selection=bstars).summary
    assert fine.instability > 0.08
    assert fine.warnings == []


def test_gamma_that_another_draw_would_move(tmp_path):
    data, grid = simulate("erdos-renyi", 300, 30, seed=2).data, {"count": 50, "min_ratio": 0.1}
    folders = {seed: tmp_path / str(seed) for seed in range(5)}
    results = [select(folder, data, grid=grid, subsamples={"seed": seed}) for seed, folder in folders.items()]
    edges = [result.summary.edges for result in results]
    assert max(edges) > 2 * min(edges)
    warnings = [text for result in results for text in result.summary.warnings if "Another draw" in text]
    assert len(warnings) >= 4
    edges = [
        select(
            folder, data, grid=grid, subsamples={"seed": seed}, selection=followed(warnings[0])
        ).summary.edges
        for seed, folder in folders.items()
    ]
    assert max(edges) < 1.3 * min(edges)


def test_gamma_with_an_empty_graph(tmp_path):
    data, grid = simulate("hub", 300, 40, seed=0).data, {"count": 8, "min_ratio": 0.1}
    result = select(tmp_path, data, grid=grid)
    assert result.summary.edges == 0
    mended = select(tmp_path, data, grid=grid, selection=followed(warning_on("at λγ has no edges", result)))
    assert mended.summary.edges > 10


def test_gamma_far_above_beta(tmp_path):
    # Pilot subsamples that happen to agree let the bounds reach the dense end.
    random = np.random.default_rng(0)
    rows = [random.permutation(300)[:170] for _ in range(9)]
    np.savetxt(tmp_path / "rows.txt", [rows[0], *rows], fmt="%d")
    data = simulate("hub", 300, 40, seed=0).data
    sections = {"grid": {"count": 30, "min_ratio": 0.05}, "subsamples": {"indices": tmp_path / "rows.txt"}}
    result = select(tmp_path / "run", data, **sections)
    assert result.summary.instability > 0.3
    mended = select(tmp_path / "run", data, **sections, selection=followed(warning_on("far above β", result)))
    assert 0 < mended.summary.instability <= 0.1
