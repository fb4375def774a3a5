import numpy as np
import pytest

import stars_cli
from stars_cli.spec.durations import Workload
from stars_cli.spec.validation import spec_from_mapping, with_overrides

AUTO = with_overrides(
    spec_from_mapping({"data": "a.csv"}, ""), ["selection.criterion=auto", "model.method=mb"]
)
TABLE = Workload(1000, 800, 316)


@pytest.mark.parametrize(
    "setting",
    [
        "subsamples.count=40",
        "selection.compare=[gstars]",
        "selection.criterion=cv",
        "model.correlation=polychoric",
    ],
)
def test_what_makes_a_run_longer_makes_its_forecast_longer(setting):
    assert TABLE.seconds(with_overrides(AUTO, [setting])) > 1.2 * TABLE.seconds(AUTO)


def test_the_cost_of_gaps_follows_the_gaps():
    none, one, many = (TABLE._replace(missing=share).seconds(AUTO) for share in (0, 1e-6, 0.3))
    assert none < one < 1.25 * none < many / 1.5


@pytest.mark.filterwarnings("ignore::stars_cli.GstarsWarning")
@pytest.mark.parametrize(("settings", "is_long"), [([], False), (["subsamples.count=1000"], True)])
def test_init_tells_of_a_long_run_however_few_the_variables(tmp_path, settings, is_long):
    np.save(path := tmp_path / "table.npy", np.random.default_rng(0).normal(size=(300, 100)))
    assert ("Expect roughly" in stars_cli.init(path, samples="rows", settings=settings)) == is_long
