"""Tables made at random under names that mean nothing, so that their content alone must tell their layout."""

import numpy as np
import pandas as pd
import pytest
from data.saving import write

from stars_cli.data.advice.layout import Advice, read_advised
from stars_cli.data.advice.table import suggest
from stars_cli.data.pipeline import read_table
from stars_cli.data.source import Source
from stars_cli.spec.data import DataSpec


def word(rng):
    return "".join(rng.choice(list("bdfgjkqvxz"), 2)) + "".join(rng.choice(list("aeiouyw"), 3))


def series(rng, count):
    stem = word(rng)
    return [f"{stem}{number}" for number in rng.permutation(3 * count)[:count] + 2]


def block_of(rng, n, p):
    """Variables differ in level, which is all that can tell them from samples."""
    levels = np.exp(rng.permutation(np.linspace(2, 7, p))) * rng.lognormal(0, 0.3, (n, p))
    return [rng.poisson(levels), levels.round(2), np.log(levels).round(3)][rng.integers(3)]


def laid_out(rng, block, side):
    """The cells of a file that holds the block among other things."""
    grid = block if side == "rows" else block.T
    height, width = grid.shape
    ids, headings = series(rng, height), series(rng, width)
    columns = dict(zip(headings, grid.T, strict=True))
    if side == "columns" and rng.random() < 0.4:
        join = rng.choice(["{0}_{1}", "{1}.{0}", "{0} ({1})"]).format
        own, *others = (word(rng) for _ in range(rng.integers(2, 4)))
        measures = {own: grid} | {
            name: [rng.random(grid.shape).round(4) / 100, grid * 1000.5][rng.integers(2)] for name in others
        }
        pairs = [(j, name) for name in measures for j in range(width)]
        pairs = sorted(pairs, key=lambda pair: pair[0]) if rng.random() < 0.5 else pairs
        columns = {join(headings[j], name): measures[name][:, j] for j, name in pairs}
    before, after = {}, {}
    for _ in range(rng.integers(4)):
        kinds = [
            rng.choice([word(rng) for _ in range(3)], height),
            [word(rng) if i > 0.8 * height else "" for i in range(height)],
            [word(rng) if rng.random() < 0.3 or i == 5 else "0" for i in range(height)],
            rng.integers(10**9, 10**10, height) if side == "columns" else [""] * height,
        ]
        [before, after][rng.integers(2)][word(rng)] = kinds[rng.integers(4)]
    table = pd.DataFrame({word(rng): ids} | before | columns | after).astype(str)

    def extra(cells):
        return [word(rng), *[""] * len(before), *cells, *[""] * len(after)]

    numbers = np.column_stack(list(columns.values()))
    above = [extra(rng.choice([word(rng) for _ in range(3)], len(columns))) for _ in range(rng.integers(3))]
    if above and rng.random() < 0.5:
        above.insert(0, extra(rng.random(len(columns)).round(2)))
    below = [
        [],
        [extra(numbers.sum(axis=0).round(4))],
        [extra(numbers.mean(axis=0).round(5)), extra(numbers.std(axis=0, ddof=1).round(5))],
        [[], extra(rng.random(len(columns)).round(2)), extra(rng.random(len(columns)).round(1))],
        [extra([word(rng)] * len(columns))],
    ][rng.integers(5)]
    titles = [[f"{word(rng)} {word(rng)}"]] * rng.integers(2)
    return [*titles, list(table), *above, *table.to_numpy().tolist(), *below]


def outcome(seed, folder):
    rng = np.random.default_rng(seed)
    block, side = block_of(rng, rng.integers(10, 150), rng.integers(10, 40)), ["rows", "columns"][seed % 2]
    text = "".join("\t".join(map(str, row)) + "\n" for row in laid_out(rng, block, side))
    path = write(folder / "table.txt", text)

    def read(**settings):
        """Through the spec that `init` writes."""
        read_advised(advice := Advice(DataSpec(path=path, **settings)), binary=False)
        table = read_table(source := Source(advice.settings))
        return np.array_equal(table.values, block), "orientation" in source.flags

    is_right, is_flagged = read()
    if is_right:
        return "right"
    # The flag's remedy must work.
    return "flagged" if is_flagged and read(samples=side)[0] else "wrong"


def test_block_comes_back_or_the_orientation_is_flagged(tmp_path):
    outcomes = {seed: outcome(seed, tmp_path) for seed in range(60)}
    assert [seed for seed, found in outcomes.items() if found == "wrong"] == []
    assert {found for seed, found in outcomes.items() if seed % 2 == 0} == {"right"}


TEMPTING = [
    *("Taxa", "Genes", "Individuals", "Proteins", "OTUs", "Richness", "Length", "Start", "End", "chr", "mz"),
    *("rt", "time", "mass", "Total", "Sum", "Mean", "SD", "Score", "count", "reads", "class", "group"),
    *("Label", "age", "weight", "value", "rank", "order", "gene_length", "strand", "protein", "phone"),
]


def renamed(seed, folder):
    """What `init` makes of one plain table under several sets of names."""
    rng = np.random.default_rng(seed)
    block = block_of(rng, rng.integers(12, 80), p := rng.integers(4, 16))
    ids = series(rng, len(block)) if seed % 2 else None
    namings = [[f"{stem}{j}" for j in range(p)] for stem in ("trial", "probe", "OTU_", "gene")]
    found = set()
    for headings in (*namings, *(rng.permutation(TEMPTING)[:p] for _ in range(4))):
        path = write(folder / "table.csv", pd.DataFrame(block, ids, headings).to_csv(index=bool(ids)))
        advised = suggest([DataSpec(path=path)]).tables[0].settings
        shapes = (read_table(Source(each)).values.shape for each in (advised, DataSpec(path=path)))
        found.add((*shapes, advised.transform))
    return found, block.shape


@pytest.mark.parametrize("seed", range(8))
def test_renaming_the_variables_changes_neither_shape_nor_transform(tmp_path, seed):
    found, shape = renamed(seed, tmp_path)
    assert [each[:2] for each in found] == [(shape, shape)]
