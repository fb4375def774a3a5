"""What trust costs: the chances, and the count model with the checks of the samples, as shares of whole runs.

scripts/bench trust
"""

import argparse
import json
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import common as bench
from stars_cli.data.pipeline import dataset_from_array
from stars_cli.runs.fitting import computed_chances
from stars_cli.runs.store.folder import RunFolder
from stars_cli.spec.data import DataSpec


def chances(scratch):
    data = {"path": str(bench.data_file("gut627.csv.gz")), "samples": "rows", "transform": "clr"}
    spec, folder = scratch / "gut627.yaml", scratch / "gut627"
    spec.write_text(json.dumps({"data": data, "lambda": {"count": 30}, "selection": {"criterion": "bstars"}}))
    bench.whole_run(spec, scratch / "compiling", 1, "subsamples.count=2")
    whole = bench.whole_run(spec, folder, 1)
    seconds, _ = bench.timed(computed_chances, RunFolder(folder).read_plan())
    print(f"gut627: {whole}; the chances take {seconds:.2f} s, or {seconds / whole.seconds:.1%}")


def counts(scratch):
    data = f"data.path={bench.data_file('american-gut.biom.gz')}"
    whole = bench.whole_run(bench.ROOT / "configs/paper-american-gut.yaml", scratch / "gut", 2, data)
    print(f"American Gut: {whole}")
    reads = bench.table("gut627.csv.gz")
    prepare = partial(dataset_from_array, settings=DataSpec(path="reads", transform="counts"), binary=False)
    for times in (1, 10):
        # Drawn again, since copies of samples would be a finding.
        more = np.random.default_rng(0).poisson(np.tile(reads, (times, 1)))
        seconds, _ = bench.timed(prepare, more, budget=4)
        print(
            f"  count model and checks, {times} × the samples: {seconds:.2f} s, {seconds / whole.seconds:.1%}"
        )


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        chances(Path(temporary))
        counts(Path(temporary))
