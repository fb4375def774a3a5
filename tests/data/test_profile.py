"""Which transform a table is offered, and which warnings its kind of values raises."""

import numpy as np
import pandas as pd
import pytest
from data.saving import write

from stars_cli.data.advice.table import suggest
from stars_cli.data.pipeline import dataset_from_array
from stars_cli.spec.data import DataSpec

N = 120


def taxa(rng, p=40, depth=None):
    shares = rng.lognormal(2 * rng.normal(size=p), 1.5, (N, p))
    return rng.multinomial(depth or rng.integers(3000, 9000, N), shares / shares.sum(axis=1, keepdims=True))


def genes(rng):
    return rng.lognormal(2.5 * rng.normal(size=300) + 3, 0.25, (N, 300))


def proportions(values, whole=1):
    return whole * values / values.sum(axis=1, keepdims=True)


def clinical(rng):
    measured = rng.normal([55, 170, 80, 72, 130], [15, 9, 14, 10, 18], (N, 5)).round()
    return np.c_[measured, rng.lognormal(3, 1, N).round(), rng.random((N, 24)) < 0.15]


def coded(rng):
    return np.where(rng.random((N, 30)) < 0.1, 999, rng.integers(1, 6, (N, 30)))


SEQUENCED = {
    "taxa": (taxa, "counts"),
    "rarefied phyla": (lambda rng: taxa(rng, 6, [5000] * N), "counts"),
    "nearly even sums": (lambda rng: rng.poisson(proportions(taxa(rng, 15) + 50, 20_000)), "counts"),
    "few, at uneven depths": (
        lambda rng: rng.multinomial(
            rng.lognormal(10, 0.8, N).astype(int), proportions(rng.lognormal(0, 1, (N, 15)))
        ),
        "counts",
    ),
    "a panel of genes": (
        lambda rng: rng.poisson(genes(rng)[:, :40] * rng.lognormal(0, 0.4, (N, 1))),
        "counts",
    ),
    "bulk RNA": (lambda rng: rng.poisson(genes(rng)), "counts"),
    "estimated counts": (lambda rng: rng.poisson(genes(rng)) * np.repeat([1, 0.937], 150), "counts"),
    "single cells": (lambda rng: rng.poisson(rng.lognormal(-2, 1, 300), (N, 300)), "counts"),
    "proportions": (lambda rng: proportions(taxa(rng)), "clr"),
    "some percentages": (lambda rng: proportions(taxa(rng, 80), 100)[:, :60], "clr"),
}
MEASURED = {
    "scale totals": (lambda rng: rng.normal(20, 6, (N, 5)).round().clip(0, 40), "none"),
    "items and age": (lambda rng: np.c_[rng.integers(1, 6, (N, 30)), rng.integers(18, 80, N)], "none"),
    "clinical sheet": (clinical, "none"),
    "code for no answer": (coded, "none"),
    "sliders": (lambda rng: rng.exponential(25, (N, 40)).round().clip(0, 100), "npn"),
    "symptom totals": (lambda rng: rng.negative_binomial(1, 0.15, (N, 12)), "npn"),
    "unit expression": (lambda rng: rng.normal(0.4, 0.2, (N, 50)).clip(0, 1), "none"),
    "small concentrations": (lambda rng: rng.normal(0.01, 0.001, (N, 8)), "none"),
    "fluorescence": (lambda rng: rng.lognormal(5, 1, (N, 11)).round(), "npn"),
    "compensated fluorescence": (lambda rng: rng.lognormal(5, 1, (N, 11)) - 60, "npn"),
    "reaction times": (
        lambda rng: (rng.normal(400, 40, (N, 40)) + rng.exponential(150, (N, 40))).round(),
        "npn",
    ),
    "on or off": (lambda rng: rng.beta(0.4, 0.4, (N, 20)), "npn"),
    "TPM": (lambda rng: proportions(genes(rng), 1e6), "npn"),
    "intensities": (lambda rng: (1e6 * genes(rng)).round() * (rng.random((N, 300)) < 0.8), "npn"),
}


def prepared(values, **settings):
    return dataset_from_array(values, DataSpec(path="table", samples="rows", **settings), binary=False)


@pytest.mark.parametrize("kind", [*SEQUENCED, *MEASURED])
def test_only_sequenced_tables_are_taken_as_compositions(tmp_path, kind):
    make, transform = (SEQUENCED | MEASURED)[kind]
    table = pd.DataFrame(make(np.random.default_rng(1)))
    path = write(tmp_path / "a.csv", table.rename(index="s{}".format).to_csv())
    (advice,) = suggest([DataSpec(path=path, samples="rows")]).tables
    assert advice.settings.transform == transform
    assert bool(advice.reasons.get("transform")) == (transform != "none")
    is_told = any("raw counts" in warning for warning in prepared(table).warnings)
    assert is_told == (transform == "counts")


@pytest.mark.parametrize(
    "kind", ["few, at uneven depths", "reaction times", "symptom totals", "scale totals"]
)
def test_the_transform_does_not_depend_on_the_names(tmp_path, kind):
    make, transform = (SEQUENCED | MEASURED)[kind]
    table = pd.DataFrame(make(np.random.default_rng(1))).rename(index="s{}".format)
    for prefix in ("trial", "probe", "OTU_", "gene", "ENSG0000012345"):
        path = write(tmp_path / "a.csv", table.add_prefix(prefix).to_csv())
        assert suggest([DataSpec(path=path, samples="rows")]).tables[0].settings.transform == transform


def test_few_parts_are_flagged_until_more_are_kept():
    counts = taxa(np.random.default_rng(2))
    assert "few-parts" in prepared(counts, transform="clr", min_prevalence=1).flags
    assert "few-parts" not in prepared(counts, transform="clr", min_prevalence=0.2).flags
    assert "few-parts" not in prepared(counts, transform="clr", top_variance=5).flags
    assert "few-parts" not in prepared(counts, transform="npn", min_prevalence=1).flags


def test_rare_taxa_and_failed_samples_are_filtered_at_any_size(tmp_path):
    counts = taxa(np.random.default_rng(3))
    counts[:, :4], counts[:2] = np.tri(N, 4, 5 - N), 1
    path = write(tmp_path / "a.csv", pd.DataFrame(counts).rename(index="s{}".format).add_prefix("t").to_csv())
    suggestion = suggest([DataSpec(path=path, samples="rows")])
    settings = suggestion.tables[0].settings
    assert (settings.min_prevalence, settings.min_depth) == (0.2, 100)
    assert (suggestion.dataset.samples[0], suggestion.dataset.variables[0]) == ("s2", "t4")


def test_a_count_that_stands_apart_is_no_code_for_a_gap():
    counts = taxa(np.random.default_rng(4))
    counts[:, :5] = np.arange(N)[:, None] % 3
    counts[:3, :5] = 99
    assert "missing-code" not in prepared(counts, transform="counts").flags
    assert "missing-code" in prepared(counts[:, :5]).flags
