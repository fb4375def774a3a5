import numpy as np
import pytest

import stars_cli
from stars_cli.simulate import simulate

DATA = simulate("hub", 300, 20, seed=0).data
QUICK = {"lambda.count": 20, "lambda.min_ratio": 0.2, "subsamples.count": 5}
pytestmark = pytest.mark.filterwarnings("ignore::stars_cli.GstarsWarning")


def test_output_among_the_settings_keeps_the_run(tmp_path):
    selection = stars_cli.select(DATA, settings=QUICK | {"output": tmp_path / "kept"}, workers=1)
    assert selection.folder == tmp_path / "kept"
    assert (tmp_path / "kept/report.html").exists()


def thresholds_times(factor):
    def estimator(data, lambdas):
        correlations = np.corrcoef(data.T)
        return [factor * correlations * (np.abs(correlations) > penalty) for penalty in lambdas]

    return estimator


def test_the_method_may_be_any_function_and_another_does_not_reuse_its_fits(tmp_path):
    network = stars_cli.select(DATA, method=thresholds_times(2), settings=QUICK, output=tmp_path).network()
    correlations = np.corrcoef(DATA.T) - np.eye(20)
    expected = 2 * correlations * (np.abs(correlations) > network.penalty)
    assert np.count_nonzero(expected) > 4
    np.testing.assert_allclose(network.to_scipy().toarray(), expected)
    with pytest.raises(stars_cli.InputError, match="holds another run"):
        stars_cli.select(DATA, method=thresholds_times(3), settings=QUICK, output=tmp_path)
    with pytest.raises(stars_cli.InputError, match="cannot import this function"):
        stars_cli.select(DATA, method=thresholds_times(3), settings={"cluster.type": "slurm"})
