"""Where the assumptions about numba and NumPy fail, plain numba functions give the same answers."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import stars_cli
from stars_cli.jit import compiler, disk_cache, kernels


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("_DATA", compiler._DATA + 1, "NumPy lays"),
        ("_STRIDES", compiler._SHAPE, "NumPy lays"),
        ("_format", lambda kind: "<qqd"[: len(kind) + 1], "wrong answer"),
        ("array_value", None, "does not know this numba"),
    ],
)
def test_a_failed_check_gives_plain_kernels_and_caches_nothing(monkeypatch, request, name, value, words):
    request.addfinalizer(kernels.obstacle_to_caching.cache_clear)
    kernels.obstacle_to_caching.cache_clear()
    monkeypatch.setattr(compiler, name, value)
    monkeypatch.setattr(disk_cache, "save", lambda *_: pytest.fail("saved"))

    @kernels.kernel
    def corner(values):
        return values[1, 2]

    assert corner(np.arange(12.0).reshape(3, 4)[:, ::-1]) == 5
    assert words in kernels.obstacle_to_caching()
    with pytest.raises(stars_cli.GstarsError, match="cannot be kept"):
        stars_cli.compile_kernels()


def test_a_whole_run_with_the_jit_disabled_gives_the_same_network(tmp_path):
    np.savetxt(tmp_path / "data.csv", stars_cli.simulate.simulate("hub", 300, 20, seed=0).data, delimiter=",")
    (spec := tmp_path / "spec.yaml").write_text("data: data.csv\nlambda: {count: 60}\n")
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-m", "stars_cli", "run", spec]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=280)
    assert done.returncode == 0 and "NUMBA_DISABLE_JIT is set" in done.stderr, done.stderr
    stars_cli.run(spec, output=tmp_path / "usual", workers=1, progress=True)
    plain, usual = (pd.read_csv(tmp_path / name / "edges.tsv", sep="\t") for name in ("results", "usual"))
    assert len(usual) > 5
    pd.testing.assert_frame_equal(plain, usual, atol=1e-3)
