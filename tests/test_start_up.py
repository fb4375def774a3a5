"""Commands load no heavy library that they can do without."""

import subprocess
import sys

import numpy as np
import pytest

import stars_cli

HEAVY = ("numba", "scipy", "pandas", "dask", "distributed", "cvxpy", "matplotlib")
SHOW = """
import sys
from stars_cli.cli import main

folder = sys.argv[1]
main(["status", folder], standalone_mode=False)
for view in ("text", "json", "edges", "nodes", "graphml", "html"):
    main(["report", folder, "--format", view], standalone_mode=False)
sys.exit(" ".join(sorted(set(sys.argv[2:]) & sys.modules.keys())) or None)
"""
RUN = """
import sys
from stars_cli.cli import main

main(["run", sys.argv[1], "--workers=1", "--output=second"], standalone_mode=False)
sys.exit(" ".join(sorted(set(sys.argv[2:]) & sys.modules.keys())) or None)
"""


@pytest.mark.parametrize("criterion", ["gstars", "auto"])
def test_status_and_report_load_no_heavy_library(tmp_path, criterion):
    data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
    settings = {"lambda.count": 20, "subsamples.count": 4}
    stars_cli.select(data, criterion=criterion, settings=settings, output=tmp_path, workers=1, progress=True)
    done = subprocess.run(
        [sys.executable, "-c", SHOW, tmp_path, *HEAVY], capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stderr
    assert "The run is finished." in done.stdout and "<graphml" in done.stdout


@pytest.mark.parametrize("method", ["glasso", "mb", "ising-pseudolikelihood"])
def test_a_run_whose_kernels_are_compiled_loads_none_either(tmp_path, method):
    data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
    np.savetxt(tmp_path / "data.csv", data > 0 if "ising" in method else data, delimiter=",")
    (spec := tmp_path / "spec.yaml").write_text(
        f"data: data.csv\nmodel: {{method: {method}}}\noutput: first\n"
    )
    stars_cli.run(spec, workers=1, progress=True)
    done = subprocess.run(
        [sys.executable, "-c", RUN, spec, *HEAVY], capture_output=True, encoding="utf-8", cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "second" / "report.html").exists()
