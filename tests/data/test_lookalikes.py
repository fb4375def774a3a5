"""Ordinary tables whose names recall those of tools. A run reads every value, the way round that it lies."""

import numpy as np
import pandas as pd
import pytest
from data.saving import load, write

RANDOM = np.random.default_rng(3)
NOISE = RANDOM.normal(size=(30, 12))
SAMPLES = [f"H{i}" for i in range(100, 130)]
ITEMS = [f"{letter}{i}" for letter in "ABC" for i in range(1, 5)]
TABLE = pd.DataFrame((NOISE + RANDOM.normal(20, 3, 12)).round(2), SAMPLES, ITEMS)
FLAT = pd.DataFrame(NOISE.round(2) + 20, SAMPLES, ITEMS)
CODED = RANDOM.integers(0, 2, 30)


def first(*names, table=TABLE):
    return table.set_axis([*names, *table.columns[len(names) :]], axis=1)


def sample(name, table=TABLE):
    return table.rename(index={SAMPLES[0]: name})


def named(table, samples, variables):
    return table.set_axis(map(samples.format, range(30))).set_axis(map(variables.format, range(12)), axis=1)


IN_ROWS = {
    "survey": first("Length", "Progress", "Start", "End", "Status", "Finished"),
    "measures": first(*(f"{word}_{end}" for word in "abcdef" for end in ("num", "frac"))),
    "twins": first("MZ", "time"),
    "reaction times": first("rt_min", "area_left"),
    "clinic": first("CHR", "BP"),
    "grain": first("name", "gweight"),
    "plants": first("genome", "leaf mean"),
    "reads": first("mapped", "unmapped", "not_aligned", "ambiguous", "no_feature"),
    "tasks": first("record id", "tasks_complete").drop(columns="record id").rename_axis("record_id"),
    "tick boxes": first("CON___1", "REV___2", "Cont_T1_mean"),
    "semicolons": first("ratio a;b").rename_axis("index"),
    "small summaries": (TABLE / 1000).round(5).rename(columns={"C3": "mean", "C4": "sd"}),
    "N_1": sample("N_1"),
    "donor": sample("Donor"),
    "Idaho": sample("ID"),
    "treatment": sample("Treatment", (TABLE // 9).clip(1, 3) + (NOISE > 0)),
    "coded patients": named(FLAT, "K{:05}", "S{}"),
    "coded patients, levels": named(TABLE, "K{:05}", "S{}"),
    "treatments": named(FLAT, "P{}", "control_{}"),
    "countries": named(FLAT + RANDOM.normal(0, 3, (30, 1)).round(2), "Land{0}ia{0}", "Y199{}"),
    "shares of each variable": (FLAT / FLAT.sum()).round(6),
    "compounds": FLAT.rename_axis("Target site").rename(columns={"A1": "formula"}),
}
IN_COLUMNS = {
    "germinal centre": sample("GC"),
    "formula": sample("Formula"),
    "soil": pd.concat([FLAT.iloc[:1].set_axis(["Soil"]) / 10, TABLE]),
    "coded treatment": first("age", "treatment").assign(treatment=CODED),
    "coded treatment first": first("treatment").assign(treatment=CODED),
    "gene ID": first("ID"),
    "unmapped": first("unmapped"),
    "cell types": TABLE.set_axis([f"{kind}_D{i}" for kind in ("alpha", "beta") for i in range(15)]),
    "some fractions": TABLE.rename(
        index=dict(zip(SAMPLES, [f"{a}_{i}" for a in ("frac", "cov") for i in range(3)], strict=False))
    ),
}
# The text, the settings and the samples × variables that it holds.
CASES = {
    **{name: (table.to_csv(), {}, table) for name, table in IN_ROWS.items()},
    **{
        f"{name} in columns": (table.T.to_csv(), {"samples": "columns"}, table)
        for name, table in IN_COLUMNS.items()
    },
    "dropped lineage": (
        TABLE.assign(lineage="lung").to_csv(index_label="sample"),
        {"drop_columns": ["lineage"]},
        TABLE,
    ),
    "dropped types": (
        pd.concat([pd.DataFrame([["real", "ordinal"] * 6], ["type"], ITEMS), FLAT]).to_csv(),
        {"drop_rows": ["type"]},
        FLAT,
    ),
    "picked counter": (
        first("N_unmapped").to_csv(),
        {"columns": ["N_unmapped", *ITEMS[1:]]},
        first("N_unmapped"),
    ),
    "cell lines": (
        FLAT.T.set_axis(range(12))
        .set_axis([f"SK{chr(65 + i % 26)}L{i}" for i in range(30)], axis=1)
        .to_csv(index_label="probe"),
        {},
        FLAT,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_every_value_is_read(tmp_path, name):
    text, settings, table = CASES[name]
    np.testing.assert_allclose(load(write(tmp_path / "a.csv", text), **settings).matrix, table)


@pytest.mark.parametrize("name", ["coded patients", "treatments", "countries", "shares of each variable"])
def test_misleading_evidence_is_flagged(tmp_path, name):
    assert "orientation" in load(write(tmp_path / "a.csv", CASES[name][0])).flags
