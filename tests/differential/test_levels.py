"""Under a polychoric correlation, `compare` is of the networks behind the answers."""

import numpy as np
import pandas as pd
import pytest
from comparing_support import compared
from ordinal_support import chain, items, normal

pytestmark = pytest.mark.filterwarnings("ignore::stars_cli.GstarsWarning")
POLYCHORIC = {"model.correlation": "polychoric"}


def trial(count, differ=False):
    """The treatment lowers every symptom, so that most answers are the lowest."""
    random, treated = np.random.default_rng(0), chain(10)
    if differ:
        treated[4, 5] = treated[5, 4] = 0
    values = np.vstack([normal(random, count, chain(10)), normal(random, count, treated) - 1.1])
    table = pd.DataFrame(items(values, (0.35, 0.65, 0.88))).add_prefix("V")
    return table.assign(arm=np.repeat(["control", "treated"], count))


def test_a_floor_in_one_arm_is_no_difference(tmp_path):
    table = trial(1500)
    assert compared(table, tmp_path).summary.verdict == "different"
    found = compared(table, tmp_path, POLYCHORIC, force=True)
    assert found.summary.verdict == "no-difference-found"
    edges = found.differences().nlargest(9, "weight_control")
    assert edges[["weight_control", "weight_treated"]].mean().tolist() == pytest.approx([0.42] * 2, abs=0.03)


def test_a_lost_edge_is_found_beside_a_floor_gaps_a_covariate_and_a_constant(tmp_path):
    table, random = trial(800, differ=True), np.random.default_rng(1)
    table.iloc[:, :10] = table.iloc[:, :10].mask(random.random((1600, 10)) < 0.05)
    table["age"], table["weight"] = random.normal(50, 10, 1600), random.normal(70, 9, 1600)
    table["rare"] = (random.random(1600) < 0.1) * (table.arm == "control") + 0.0
    settings = POLYCHORIC | {"data.missing": "pairwise", "metadata.adjust": ["age"]}
    found = compared(table, tmp_path, settings)
    first = found.differences().iloc[0]
    assert (first.source, first.target) == ("V4", "V5") and first.q_value < 0.05
    assert (found.differences().query("weight_control > 0.2").q_value <= 0.1).sum() == 1
    assert first.weight_control == pytest.approx(0.42, abs=0.08) and abs(first.weight_treated) < 0.15
    assert any("Not tested" in note and "1 variable" in note for note in found.summary.notes)
