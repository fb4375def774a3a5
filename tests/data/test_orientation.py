"""Which way round a table is read: right, or else flagged."""

import numpy as np
import pandas as pd
import pytest
from data.saving import initialised, load, write
from support import SHARED, needs_shared

from stars_cli.data.pipeline import dataset_from_array, read_table
from stars_cli.data.source import Source
from stars_cli.spec.data import DataSpec

RANDOM = np.random.default_rng(11)
NOISE = RANDOM.normal(size=(40, 60))
LEVELLED = (NOISE + RANDOM.normal(8, 2, 60)).round(3)
SHARES = np.exp(NOISE) / np.exp(NOISE).sum(axis=1, keepdims=True)
CODES = [f"H{i}" for i in RANDOM.permutation(900)[:60] + 100]


def letters(alphabet, length):
    return ["".join(RANDOM.choice(list(alphabet), length)) for _ in range(60)]


SYMBOLS = [f"{stem}{i % 9 + 1}" for i, stem in enumerate(letters("BCDFKLMNRT", 4))]
GENE_IDS = [f"ENSG{i:011}" for i in range(60)]
WORDS = [f"{stem}ine" for stem in letters("abcdeilmnot", 5)]


def oriented(path, **settings):
    """Where the samples are taken to be, and whether that is flagged."""
    source = Source(DataSpec(path=path, **settings))
    return read_table(source).samples_in, "orientation" in source.flags


def frame(values, samples=CODES, variables=CODES[::-1]):
    return pd.DataFrame(values, samples[:40], variables)


@pytest.mark.parametrize(
    "table",
    [
        frame(NOISE, variables=GENE_IDS),
        frame(NOISE, variables=[f"M{100 + i}T{i + 30}" for i in range(60)]),
        frame(NOISE, variables=[f"Bacteria;{word}" for word in WORDS]),
        frame(NOISE, variables=letters("0123456789abcdef", 32)),
        frame(LEVELLED, variables=SYMBOLS),
        frame(NOISE, samples=[f"SRR{7000 + i}" for i in range(40)], variables=WORDS),
        frame(NOISE, samples=[f"{code}-1" for code in letters("ACGT", 16)]),
        frame(LEVELLED, variables=WORDS),
        frame(SHARES),
    ],
    ids=["accessions", "masses", "lineages", "hashes", "symbols", "runs", "barcodes", "levels", "sums"],
)
def test_strong_evidence_is_acted_on_and_written_out(tmp_path, table):
    for side, laid_out in (("rows", table), ("columns", table.T)):
        path = write(tmp_path / "a.csv", laid_out.to_csv())
        assert oriented(path) in ((side, False), ("rows", side == "columns"))
        settings, dataset = initialised(path)
        assert (settings.samples, dataset.variables) == (side, list(table))


@pytest.mark.parametrize(("step", "expected"), [(1, ("rows", True)), (130, ("columns", False))])
def test_kegg_numbers_are_told_from_a_series_of_patients(tmp_path, step, expected):
    names = [f"K{1 + step * i:05}" for i in range(150)]
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(150, 60)), names, CODES)
    assert oriented(write(tmp_path / "a.csv", table.to_csv())) == expected


def test_init_acts_on_names_that_a_run_only_warns_of(tmp_path):
    path = write(tmp_path / "a.csv", frame(NOISE, variables=SYMBOLS).T.to_csv())
    assert oriented(path) == ("rows", True)
    settings, dataset = initialised(path)
    assert (settings.samples, dataset.variables, dataset.flags) == ("columns", SYMBOLS, [])


def test_turning_a_table_is_an_assumption(tmp_path):
    dataset = load(write(tmp_path / "a.csv", frame(LEVELLED, variables=GENE_IDS).T.to_csv()))
    assert any("with samples in columns, as its rows are accessions" in text for text in dataset.assumptions)


@pytest.mark.parametrize(
    "table",
    [frame(LEVELLED).T, frame(LEVELLED, samples=SYMBOLS)],
    ids=["levels alone", "levels against names"],
)
def test_doubt_is_flagged_until_a_setting_settles_it(tmp_path, table):
    path = write(tmp_path / "a.csv", table.to_csv())
    assert oriented(path) == ("rows", True)
    settings, dataset = initialised(path)
    assert (settings.samples, dataset.flags) == ("auto", ["orientation"])
    assert oriented(path, samples="rows") == ("rows", False)
    assert oriented(path, samples="columns") == ("columns", False)


def test_variable_named_like_an_annotation_does_not_turn_a_table(tmp_path):
    table = frame(LEVELLED, samples=WORDS).rename(columns={CODES[30]: "gene_length", CODES[0]: "mass"})
    dataset = load(write(tmp_path / "a.csv", table.to_csv()))
    np.testing.assert_array_equal(dataset.matrix, table)


def test_setting_is_questioned_on_overwhelming_evidence(tmp_path):
    path = write(tmp_path / "a.csv", frame(LEVELLED, variables=SYMBOLS).T.to_csv(index_label="Hugo_Symbol"))
    assert oriented(path, samples="rows") == ("rows", True)


@pytest.mark.parametrize("shape", [(12, 300), (50, 300), (300, 20), (3000, 8), (9, 9), (20, 1500)])
@pytest.mark.parametrize("names", ["none", "columns", "both"])
def test_table_with_nothing_to_go_by_stays_as_it_is_unflagged(tmp_path, shape, names):
    random = np.random.default_rng(shape)
    noise, shared = random.normal(size=shape), 1.5 * random.normal(size=(shape[0], 1))
    answers = (noise + shared * (shape[1] < 10 * shape[0]) > 0) * 1  # else it does look like a turned survey
    for values in (noise, noise + shared, answers, random.poisson(5, shape)):
        table = pd.DataFrame(values.round(3)).rename(index="r{}".format, columns="c{}".format)
        path = write(tmp_path / "a.csv", table.to_csv(index=names == "both", header=names != "none"))
        assert oriented(path, header=names != "none") == ("rows", False)


def test_array_in_memory_is_flagged_but_never_turned():
    dataset = dataset_from_array(SHARES.T, DataSpec(path="x"), binary=False)
    assert dataset.matrix.shape == (60, 40)
    assert "orientation" in dataset.flags


@needs_shared
def test_public_tables_either_way_round_are_right_or_flagged(tmp_path):
    paths = [*(SHARED / "data").glob("*.[ct]sv*"), *(SHARED / "gold").glob("*/data.csv.gz")]
    paths = [path for path in paths if "samples" not in path.name and "627" not in path.name]
    flagged = 0
    for path in paths:
        source = Source(DataSpec(path=path))
        table = read_table(source)
        assert table.samples_in == ("columns" if path.name.startswith(("hmp2", "leukemia")) else "rows"), path
        flagged += "orientation" in source.flags
        turned = pd.DataFrame(table.values, table.samples, table.variables).iloc[:600, :300]
        turned = turned.T if table.samples_in == "rows" else turned
        side, is_flagged = oriented(write(tmp_path / "turned", turned.to_csv()))
        assert side != table.samples_in or is_flagged, path
    assert flagged <= len(paths) / 10
