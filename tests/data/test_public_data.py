"""The public data sets, as they come."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from data.saving import load, write
from support import SHARED, gstars, needs_shared

from stars_cli.cli.commands import init_command
from stars_cli.data.pipeline import load_dataset, read_table
from stars_cli.data.source import Source
from stars_cli.spec.data import DataSpec
from stars_cli.spec.validation import load_spec

pytestmark = needs_shared
DATA = SHARED / "data"


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("gut627.csv.gz", {}),
        ("gut127.csv", {}),
        ("ability.csv", {}),
        ("stocks.csv.gz", {"index_col": None, "converters": None}),
        ("hmp2-16s.csv", {}),
        ("hmp2-proteins.csv", {}),
        ("leukemia.tsv.gz", {"sep": "\t"}),
        ("gut-qiime-export.txt.gz", {"sep": "\t", "skiprows": 1}),
    ],
)
def test_text_table_equals_what_pandas_reads_when_told_its_layout(name, options):
    expected = pd.read_csv(DATA / name, **{"index_col": 0, "converters": {0: str}} | options)
    expected = expected.drop(columns="taxonomy", errors="ignore")
    has_no_hint = name.startswith(("hmp2", "leukemia"))
    expected = expected.T if has_no_hint or "qiime" in name else expected
    table = read_table(Source(DataSpec(path=DATA / name, samples="columns" if has_no_hint else "auto")))
    assert table.variables == list(map(str, expected.columns))
    assert not table.has_ids or table.samples == list(map(str, expected.index))
    np.testing.assert_array_equal(table.values, expected.to_numpy().astype(float))


@pytest.mark.parametrize(
    "path", sorted({*DATA.glob("*.*[vzm]")} - {*DATA.glob("*-samples.csv")}), ids=lambda path: path.name
)
def test_init_writes_a_spec_of_workable_size(tmp_path, path):
    hint = ["--samples", "columns"] if path.name.startswith(("hmp2", "leukemia")) else []
    printed = CliRunner().invoke(init_command, [str(path), *hint], catch_exceptions=False).stdout
    spec = load_spec(write(tmp_path / "spec.yaml", printed))
    dataset = load_dataset(spec.data, binary=spec.model.is_binary)
    assert 10 < len(dataset.variables) <= (12_625 if path.name.startswith("leukemia") else 1500)
    assert spec.model.is_binary == path.name.startswith("ability")
    assert spec.data[0].is_composition == any(word in path.name for word in ("gut", "hmp2", "oaks", "crc"))


def test_filtered_biom_table_equals_its_csv_extract():
    biom = load(DATA / "american-gut.biom.gz", min_prevalence=0.174, transform="clr")
    extract = load(DATA / "gut627.csv.gz", transform="clr")
    assert (biom.samples, sorted(biom.variables)) == (extract.samples, sorted(extract.variables))
    order = [biom.variables.index(name) for name in extract.variables]
    np.testing.assert_allclose(biom.matrix[:, order], extract.matrix, atol=1e-12)
    assert all(biom.annotations["phylum"])


def test_biom_2_table_agrees_with_its_other_copy_of_the_matrix():
    table = read_table(Source(DataSpec(path=DATA / "global-gut.biom")))
    with h5py.File(DATA / "global-gut.biom", "r") as file:
        assert table.values.shape == tuple(file.attrs["shape"][::-1])
        assert table.samples == list(file["sample/ids"].asstr())
        by_sample = np.add.reduceat(file["sample/matrix/data"][:], file["sample/matrix/indptr"][:-1])
    np.testing.assert_array_equal(table.values.sum(axis=1), by_sample)


def test_two_tables_make_one_network_in_any_order_of_samples(tmp_path):
    taxa, proteins = DATA / "hmp2-16s.csv", DATA / "hmp2-proteins.csv"
    shuffled = pd.read_csv(taxa, index_col=0).sample(frac=1, axis=1, random_state=0)
    edges = []
    for i, first in enumerate((taxa, write(tmp_path / taxa.name, shuffled.to_csv()))):
        spec = write(tmp_path / "spec.yaml", gstars("init", first, proteins, "--samples", "columns").stdout)
        output = tmp_path / str(i)
        summary = json.loads(gstars("run", spec, "--output", output, "--workers", 1, "--json").stdout)
        edges.append((output / "edges.tsv").read_text())
    assert (summary["n"], summary["p"]) == (47, 88)
    assert summary["edges"] > 20
    assert edges[0] == edges[1]
    nodes = pd.read_csv(output / "nodes.tsv", sep="\t")
    assert nodes["table"].value_counts().to_dict() == {"hmp2-16s": 45, "hmp2-proteins": 43}
