"""What a column or a row holds decides its part, whatever it is called."""

import numpy as np
import pandas as pd
import pytest
from data.saving import initialised, load, write

from stars_cli.data.pipeline import load_dataset
from stars_cli.errors import InputError
from stars_cli.spec.data import DataSpec, MetadataSpec

RANDOM = np.random.default_rng(6)
N = 240  # more rows than a preview has
TABLE = pd.DataFrame(RANDOM.normal([9, 20, 3, 50], 1, (N, 4)).round(2), columns=list("abcd"))


def beside(tmp_path, **first):
    return write(tmp_path / "a.csv", pd.DataFrame(first).join(TABLE).to_csv(index=False))


@pytest.mark.parametrize("heading", ["Taxa", "Genes", "Individuals", "Richness"])
@pytest.mark.parametrize(
    "counts", [RANDOM.poisson(40, N), RANDOM.permutation(900)[:N] + 5], ids=["repeated", "distinct"]
)
def test_first_column_of_counts_is_a_variable(tmp_path, heading, counts):
    np.testing.assert_array_equal(load(beside(tmp_path, **{heading: counts})).matrix, np.c_[counts, TABLE])


@pytest.mark.parametrize(
    "cells",
    [
        np.where(RANDOM.random(N) < 0.85, "F", "M"),
        [""] * (N - 1) + ["scan.pdf"],
        ["0"] * 200 + ["2 60.0 cM", "0"] * 20,
        RANDOM.choice(["5", "none left", "see notes", "left early"], N),
    ],
    ids=["sex", "late", "placeholder", "free"],
)
def test_column_of_text_describes_the_samples(tmp_path, cells):
    path = write(tmp_path / "a.csv", TABLE.assign(note=cells).to_csv(index=False))
    settings, advised = initialised(path)
    assert (settings.annotation_columns, advised.warnings) == (["note"], [])
    assert "being text: `note`" in load(path).warnings[0]
    for dataset in (advised, load(path)):
        np.testing.assert_array_equal(dataset.matrix, TABLE)
    assert initialised(path, drop_columns=["b"])[1].variables == list("acd")


@pytest.mark.parametrize("row", [0, 5, N - 1])
@pytest.mark.parametrize("cells", [["1.2o"], ["lost"] * 3, ["<0.1", "<0.2", "n.d."]])
@pytest.mark.parametrize("is_turned", [False, True])
def test_mistyped_measurement_is_an_error(tmp_path, row, cells, is_turned):
    table = TABLE.astype(object).rename(index="s{}".format)
    table.iloc[[row - 7 * k for k in range(len(cells))], 3] = cells
    path = write(tmp_path / "a.csv", (table.T if is_turned else table).to_csv())
    with pytest.raises(InputError, match="is not a number"):
        initialised(path, samples="columns" if is_turned else "rows")


def test_words_that_start_late_among_chromosomes(tmp_path):
    genes = pd.DataFrame(RANDOM.poisson(RANDOM.lognormal(5, 1, (N, 1)), (N, 9))).add_prefix("K")
    table = pd.DataFrame({"gene": [f"g{i}" for i in range(N)], "zq": [*(np.arange(N - 1) // 20), "X"]})
    dataset = load(write(tmp_path / "a.csv", table.join(genes).to_csv(index=False)))
    np.testing.assert_array_equal(dataset.matrix, genes.T)
    assert dataset.annotations["zq"][-2:] == ["11", "X"]


@pytest.mark.parametrize(
    "subjects", [np.arange(N) // 2, [f"P{i % 120}" for i in range(N)]], ids=["runs", "late"]
)
def test_repeated_first_column_is_the_subject(tmp_path, subjects):
    path = beside(tmp_path, patient=subjects)
    dataset = load_dataset([DataSpec(path=path)], binary=False, metadata=MetadataSpec(subject="patient"))
    assert (dataset.variables, len(dataset.samples)) == (list("abcd"), N)
    for unnamed in (load(path), initialised(path)[1]):
        assert unnamed.variables == list("abcd")
        assert any("metadata.subject" in warning for warning in unnamed.warnings)


def test_record_number_is_preferred_to_a_surname(tmp_path):
    path = beside(tmp_path, Surname=[f"Name{i}" for i in range(N)], record_id=RANDOM.permutation(N) * 7)
    assert load(path).samples == [line.split(",")[1] for line in path.read_text().splitlines()[1:]]


def test_footer_that_is_not_a_row_of_the_table(tmp_path):
    path = write(tmp_path / "a.csv", TABLE.to_csv() + "x,1,2,3,4,5,6\nSource: our lab\n")
    with pytest.raises(InputError, match="line 242: this row has 7 cells"):
        load(path)
    dataset = load(path, footer_rows=2)
    assert (dataset.matrix.tolist(), dataset.warnings) == (TABLE.to_numpy().tolist(), [])


def test_sums_of_some_rows_are_a_footer(tmp_path):
    scores = pd.DataFrame(RANDOM.random((9, 30)).round(4)).rename(index="t{}".format).add_prefix("K")
    sums = pd.DataFrame({"t20": scores[:4].sum() / 1.5, "t21": scores[5:].sum()}).T.round(4)
    path = write(tmp_path / "a.csv", pd.concat([scores, sums]).to_csv())
    settings, dataset = initialised(path, samples="columns")
    assert (settings.footer_rows, dataset.variables) == (2, list(scores.index))


LEAVES = pd.DataFrame(RANDOM.poisson(50, (8, 14)), [(0, j // 4, j // 2, j) for j in range(8)]).add_prefix("K")


def clades(prefixes, mark, padding):
    """Each of four ranks holds the sums of the next."""
    rows = {}
    for path, values in LEAVES.iterrows():
        parts = [
            f"{prefix}{'BPCO'[k]}x{part}" for k, (prefix, part) in enumerate(zip(prefixes, path, strict=True))
        ]
        for depth in range(1, 5):
            name = mark.join(parts[:depth] + padding[depth:]) if mark else parts[depth - 1]
            rows[name] = rows.get(name, 0) + values
    return pd.DataFrame(rows).T


PREFIXES = ["k__", "p__", "c__", "o__"]


@pytest.mark.parametrize(
    ("prefixes", "mark", "padding"),
    [
        (PREFIXES, ";", []),
        (PREFIXES, "; ", PREFIXES),
        (PREFIXES, ".", []),
        (PREFIXES, "", []),
        ([f"D_{k}__" for k in range(4)], ";", ["__"] * 4),
        (["d:", "p:", "c:", "o:"], ",", []),
        (["kingdom_", "phylum_", "class_", "order_"], "|", []),
        ([""] * 4, ";", [""] * 4),
        ([""] * 4, "|", []),
        ([""] * 4, "/", []),
    ],
)
def test_nested_ranks_are_cut_to_one_however_they_are_spelled(tmp_path, prefixes, mark, padding):
    table = clades(prefixes, mark, padding)
    path = write(tmp_path / "a.tsv", table.to_csv(sep="\t", index_label="taxon"))
    np.testing.assert_array_equal(load(path).matrix, LEAVES.T)
    np.testing.assert_array_equal(load(path, rank="phylum").matrix, LEAVES.groupby(np.arange(8) // 4).sum().T)
    if mark != "|":  # reads that stop at a higher rank are no sums
        table[:] = RANDOM.poisson(np.where(table.sum(axis=1) > 1000, 5, 50)[:, None], table.shape)
        assert len(load(write(path, table.to_csv(sep="\t", index_label="taxon"))).variables) == len(table)


def test_column_of_ranks_under_any_heading(tmp_path):
    table = clades(["Kingdom ", "Phylum ", "Class ", "Order "], "", [])
    table = table.assign(level=[name.split()[0] for name in table.index]).rename(
        index=lambda name: name.split()[1]
    )
    np.testing.assert_array_equal(
        load(write(tmp_path / "a", table.to_csv(index_label="taxon"))).matrix, LEAVES.T
    )


def test_rows_below_a_total_are_a_footer(tmp_path):
    counts = LEAVES.set_axis([f"t{j}" for j in range(8)])
    foot = pd.DataFrame({"All": counts.sum(), "Richness": (counts > 50).sum()}).T
    settings, dataset = initialised(
        write(tmp_path / "a", pd.concat([counts, foot]).to_csv()), samples="columns"
    )
    assert (settings.footer_rows, dataset.variables) == (2, list(counts.index))


def test_measures_of_each_variable_under_a_banner(tmp_path):
    areas = pd.DataFrame(RANDOM.lognormal([8, 9, 11, 12], 0.3, (20, 4)).round(1), columns=list("abcd"))
    banner = ",".join(["Sample", *(cell for name in areas for cell in (f"{name} Results", ""))])
    rows = [",".join([f"S{i}", *(f"{2 + i / 99:.2f},{x}" for x in row)]) for i, row in areas.iterrows()]
    path = write(tmp_path / "a.csv", "\n".join([banner, "Name" + ",RT,Area" * 4, *rows]))
    np.testing.assert_array_equal(initialised(path, transform="none")[1].matrix, areas)
