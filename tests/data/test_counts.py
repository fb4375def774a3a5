"""The count model, the checks of compositions, and sums by rank."""

import re

import numpy as np
import pandas as pd
import pytest
from data.saving import write
from scipy import optimize, sparse, special, stats

import stars_cli
from stars_cli.data.pipeline import dataset_from_array, load_dataset
from stars_cli.data.preprocessing import count_model
from stars_cli.errors import InputError
from stars_cli.spec.data import DataSpec


def prepared(values, **settings):
    return dataset_from_array(values, DataSpec(path="table", samples="rows", **settings), binary=False)


def reads(seed, n=200, p=80, depths=(300, 30_000)):
    """Of independent taxa. Also returns their log abundances."""
    rng = np.random.default_rng(seed)
    logs = rng.normal(2 * rng.normal(size=p), 1.5, (n, p))
    depth = np.exp(rng.uniform(*np.log(depths), n)).astype(int)
    return rng.multinomial(depth, special.softmax(logs, axis=1)), logs


def densities(counts, centres, spread):
    """Of z and each count together, on a fine grid of z."""
    z = np.linspace(-10, 10, 8001)
    rates = np.exp(np.asarray(centres)[..., None] + spread * z)
    return z, stats.poisson.pmf(np.asarray(counts)[..., None], rates) * stats.norm.pdf(z)


@pytest.mark.parametrize("spread", [0.15, 0.7, 2, 6])
def test_posterior_means_match_integration(spread):
    counts, offsets = np.tile([0.0, 1, 3, 7, 8, 30], (4, 1)), spread * np.array([-2.2, -0.9, 0.13, 1.7])
    variables = count_model.Variables(np.log(counts[0] + 0.3), np.full(6, np.log(spread)))
    means = count_model._posteriors(counts, offsets, variables, count_model._small_count_posteriors())[0]
    z, joint = densities(counts, offsets[:, None] + variables.levels, spread)
    np.testing.assert_allclose(means, joint @ z / joint.sum(axis=-1), atol=0.02)


def test_levels_and_spreads_maximise_the_posterior():
    counts = reads(0, n=120, p=30)[0].astype(float)
    table = count_model._small_count_posteriors()
    variables, offsets = count_model._fit(counts, np.log(counts.sum(axis=1) / 3000), table)
    j = np.abs(np.mean(counts > 0, axis=0) - 0.3).argmin()

    def loss(at):
        return (
            at[1] ** 2 / 2 - np.log(densities(counts[:, j], offsets + at[0], np.exp(at[1]))[1].sum(1)).sum()
        )

    found = variables.levels[j], variables.log_spreads[j]
    np.testing.assert_allclose(optimize.minimize(loss, found, tol=1e-2).x, found, atol=0.05)


@pytest.mark.parametrize("n", [200, 900])
def test_depth_makes_no_correlations_and_abundances_are_kept(n):
    counts, logs = reads(1, n)
    widths, agreement = {}, {}
    for transform in ("clr", "counts"):
        dataset = prepared(counts, transform=transform, min_prevalence=0.1)
        correlations = np.corrcoef(dataset.matrix.T)
        widths[transform] = np.sqrt(n) * correlations[np.triu_indices_from(correlations, 1)].std()
        kept = [int(name[1:]) - 1 for name in dataset.variables]
        agreement[transform] = stats.pearsonr(dataset.matrix, logs[:, kept]).statistic.mean()
        assert ("depth" in dataset.flags) == (transform == "clr")
    assert widths["counts"] < 1.1 < 1.5 < widths["clr"]
    assert agreement["counts"] > max(agreement["clr"], 0.8)


def test_even_depths_are_not_flagged():
    assert prepared(reads(2, depths=(4000, 6000))[0], transform="clr").flags == []


def test_deep_samples_that_truly_differ_are_not_flagged():
    counts = reads(2, depths=(3 * 10**6, 3 * 10**7))[0]
    counts[counts.sum(axis=1) > 10**7, :40] *= 20
    assert "depth" not in prepared(counts, transform="clr").flags


def test_values_depend_on_neither_order_nor_storage():
    counts, order = reads(3, n=700, p=25)[0], np.random.default_rng(0).permutation(700)
    expected = prepared(counts, transform="counts").matrix
    shuffled = prepared(sparse.csr_array(counts[order, ::-1]), transform="counts").matrix
    np.testing.assert_allclose(shuffled, expected[order, ::-1], atol=1e-10)


def test_top_variance_keeps_variable_taxa_and_not_uncertain_ones():
    rng = np.random.default_rng(9)
    counts = rng.poisson(np.c_[rng.lognormal(4, 1, (100, 25)), np.full((100, 25), 0.2)])
    dataset = prepared(counts, transform="counts", top_variance=25)
    np.testing.assert_allclose(dataset.matrix, prepared(counts[:, :25], transform="counts").matrix)


def test_empty_samples_absent_taxa_and_huge_counts():
    counts = reads(4, n=60, p=30)[0] * 1.0
    counts[:, 0], counts[:, 1], counts[9, 1], counts[:, 2] = 0, 0, 1e12, counts[:, 2] * 1e9
    counts[5] = 0
    dataset = prepared(counts, transform="counts")
    assert dataset.matrix[:, 1].argmax() == 9
    assert np.abs(dataset.matrix[:, 2:]).max() < 60
    assert not dataset.matrix[:, 0].any()
    assert np.abs(dataset.matrix[5]).mean() < 0.3
    assert any("zero in 1 sample: `6`" in warning for warning in dataset.warnings)
    assert not any("zero in" in text for text in prepared(counts, transform="counts", min_depth=1).warnings)


def test_what_is_not_counts_is_refused():
    counts = reads(5)[0]
    with pytest.raises(InputError, match=r"look like proportions.*Set it to clr"):
        prepared(counts / counts.sum(axis=1, keepdims=True), transform="counts")
    with pytest.raises(InputError, match="negative"):
        prepared(counts - 1, transform="counts")


def test_min_depth_comes_before_prevalence():
    counts = reads(6)[0]
    least = int(np.sort(counts.sum(axis=1))[50])
    deep = counts[counts.sum(axis=1) >= least]
    dataset = prepared(counts, min_depth=least, min_prevalence=0.5)
    np.testing.assert_array_equal(dataset.matrix, deep[:, np.mean(deep > 0, axis=0) >= 0.5])
    with pytest.raises(InputError, match="removes all 200 samples: the deepest has"):
        prepared(counts, min_depth=10**6)


LINEAGES = {
    "a": "k__Bacteria; p__Firmicutes; f__Lachnospiraceae; g__Blautia; s__obeum",
    "b": "k__Bacteria; p__Firmicutes; f__Lachnospiraceae; g__Clostridium; s__",
    "c": "k__Bacteria; p__Firmicutes; f__Lachnospiraceae; g__Blautia; s__",
    "d": "k__Bacteria; p__Firmicutes; f__Clostridiaceae; g__Clostridium",
    "e": "k__Bacteria; p__Firmicutes; f__Lachnospiraceae; g__",
    "f": "k__Bacteria; p__Firmicutes; f__Lachnospiraceae; g__Lachnospiraceae_unclassified",
    "g": "Unassigned",
}


@pytest.mark.parametrize("place", ["column", "file", "ranks"])
def test_rank_sums_over_any_taxonomy(tmp_path, place):
    counts, lineages = pd.DataFrame(reads(7, 40, 7)[0], columns=[*LINEAGES]), pd.Series(LINEAGES)
    table, settings = counts.rename(index="s{}".format).T, {"samples": "columns"}
    if place == "column":
        table["taxonomy"] = lineages
    elif place == "file":
        settings["annotations"] = write(tmp_path / "taxonomy.tsv", lineages.rename("Taxon").to_csv(sep="\t"))
    else:
        for rank in ("Kingdom", "Phylum", "Family", "Genus", "Species"):
            table[rank] = lineages.str.extract(f"{rank[0].lower()}__(\\w*)")
    path = write(tmp_path / "a.csv", table.to_csv())

    def at(rank):
        return load_dataset([DataSpec(path=path, rank=rank, **settings)], binary=False)

    genera = at("genus")
    assert genera.variables == [
        "Blautia",
        "Clostridium (Bacteria; Firmicutes; Lachnospiraceae)",
        "Clostridium (Bacteria; Firmicutes; Clostridiaceae)",
        "unclassified Lachnospiraceae",
        "unclassified",
    ]
    np.testing.assert_array_equal(
        genera.matrix.T, [counts[[*g]].sum(axis=1) for g in ["ac", "b", "d", "ef", "g"]]
    )
    assert genera.annotations["family"][2] == "Clostridiaceae"
    assert "species" not in genera.annotations
    assert at("species").variables[0] == "Blautia obeum"
    with pytest.raises(InputError, match=r"no rank `order`.*`kingdom`, `phylum`, `family`"):
        at("order")


def test_rank_of_nested_names_and_of_none():
    names = ["Bacteria", "Bacteria|A", "Bacteria|A|x", "Bacteria|A|y", "Bacteria|B", "Bacteria|B|z"]
    table = pd.DataFrame(reads(8, 40, 6)[0], columns=names)
    assert prepared(table).variables == ["Bacteria|A|x", "Bacteria|A|y", "Bacteria|B|z"]
    assert prepared(table, rank="phylum").variables == ["Bacteria|A", "Bacteria|B"]
    with pytest.raises(InputError, match="needs a taxonomy"):
        prepared(table.to_numpy(), rank="genus")


def test_the_remedy_for_rare_items_coded_1_and_2_works():
    shares = [0.5] * 6 + [0.007, 0.993]
    answers = 1 + (np.random.default_rng(1).random((400, 8)) < shares)

    def select(**settings):
        return stars_cli.select(answers, method="ising-nodewise", settings={"lambda.count": 3} | settings)

    (warning,) = (text for text in select().summary.warnings if "Constant in" in text)
    key, value = re.search(r"Set (\S+) to (\S+)", warning).groups()
    mended = select(**{key: float(value)}).summary
    assert mended.p == 6
    assert not any("Constant in" in text for text in mended.warnings)
