"""Variables that share a name, or have none."""

import numpy as np
import pandas as pd
import pytest
from data.saving import h5ad, initialised, load, write

from stars_cli.errors import InputError

NAMES = ["A", "B", "A", "A_2", "", "A", ""]
TABLE = pd.DataFrame(np.random.default_rng(2).poisson(2, (20, 7)) / 2, [f"s{i}" for i in range(20)], NAMES)
SAVERS = {
    "text": lambda table: table.T.to_csv(index_label="gene"),
    "sparse": lambda table: h5ad("csr", table),
}


@pytest.mark.parametrize("form", SAVERS)
@pytest.mark.parametrize("policy", ["sum", "mean", "first"])
def test_named_variables_are_merged(tmp_path, form, policy):
    dataset = load(write(tmp_path / "a", SAVERS[form](TABLE)), duplicates=policy)
    assert dataset.variables == ["A", "B", "A_2", "unnamed", "unnamed_2"]
    expected = TABLE.T.groupby(np.array([0, 1, 0, 2, 3, 0, 4])).agg(policy).T
    np.testing.assert_allclose(dataset.matrix, expected, rtol=1e-14)


@pytest.mark.parametrize(("policy", "samples"), [("mean", 20), ("sum", 19)])
def test_code_for_no_value_is_not_merged_in(tmp_path, policy, samples):
    table = TABLE.copy()
    table.iloc[0, 2] = -999
    path = write(tmp_path / "a", SAVERS["text"](table))
    dataset = load(path, duplicates=policy, missing_values=["-999"], missing="drop-samples")
    assert len(dataset.samples) == samples
    assert policy == "sum" or dataset.matrix[0, 0] == TABLE.iloc[0, [0, 5]].mean()


def test_default_refuses_and_init_numbers_them(tmp_path):
    path = write(tmp_path / "a", SAVERS["text"](TABLE))
    with pytest.raises(InputError, match=r"duplicate variable name `A`, in lines 2 and 4.* data.duplicates"):
        load(path)
    settings, dataset = initialised(path)
    assert settings.duplicates == "number"
    assert dataset.variables == ["A", "B", "A_3", "A_2", "unnamed", "A_4", "unnamed_2"]
    np.testing.assert_array_equal(load(path, duplicates="number").matrix, TABLE)
