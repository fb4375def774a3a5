"""Commands that only show a run load none of the libraries that fit one."""

import subprocess
import sys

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
