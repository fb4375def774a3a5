import numpy as np
import pandas as pd
import pytest

import stars_cli
from stars_cli.data.diagnostics.subsets import first_components

AWKWARD = "</script><b>run 1"


def test_the_components_are_those_of_a_singular_value_decomposition():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(90, 2)) * [3, 2] @ rng.normal(size=(2, 40)) + rng.normal(size=(90, 40))
    left, sizes, _ = np.linalg.svd((values - values.mean(axis=0)) / values.std(axis=0))
    scores = first_components(values * rng.uniform(1, 99, 40))
    np.testing.assert_allclose(np.abs(scores), np.abs(left[:, :2] * sizes[:2]) / 40**0.5, atol=1e-3)
    np.testing.assert_allclose(scores.var(axis=0), sizes[:2] ** 2 / np.sum(sizes**2), rtol=1e-3)


@pytest.mark.filterwarnings("ignore::stars_cli.GstarsWarning")
def test_the_samples_are_coloured_by_any_column_before_and_after_adjusting(open_report, tmp_path):
    rng = np.random.default_rng(0)
    batch = np.arange(80) % 2
    data = pd.DataFrame(rng.normal(size=(80, 10)) + 6 * batch[:, None]).rename(index="<s{}>".format)
    sample_metadata = {"age": [np.nan, *range(21, 100)], "batch": np.where(batch, "run 2", AWKWARD)}
    settings = {"lambda.count": 4, "lambda.min_ratio": 0.9, "subsamples.count": 3}
    stars_cli.select(
        data, metadata=sample_metadata, adjust="batch", settings=settings, output=tmp_path, workers=1
    )
    page = open_report(tmp_path / "report.html")

    def drawn(figure):
        points = page.locator("#samples figure").nth(figure).locator("circle")
        places, fills = zip(
            *points.evaluate_all("all => all.map(p => [p.cx.baseVal.value, p.style.fill])"), strict=True
        )
        return np.array(places), np.unique(fills, return_inverse=True)[1]

    (before, colours), (after, _) = drawn(0), drawn(1)
    assert abs(np.corrcoef(before, colours)[0, 1]) > 0.95 and abs(np.corrcoef(after, colours)[0, 1]) < 0.01
    assert page.locator("#sample-legend li").all_text_contents() == [AWKWARD, "run 2"]
    assert page.locator("#samples circle").first.text_content() == "<s0>"
    page.select_option("#sample-colour", "age")
    legend = page.locator("#sample-legend li").all_text_contents()
    assert (legend[0], legend[-1], drawn(1)[1].max()) == ("21 to 36", "unknown", 5)
    assert "adjusted for batch by linear regression" in page.locator("#methods").text_content()
