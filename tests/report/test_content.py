"""What the report says and plots."""

import re
import subprocess
import sys
from dataclasses import replace
from itertools import pairwise
from xml.etree import ElementTree

import pytest
from report_support import view
from support import SHARED, needs_shared

import stars_cli
from stars_cli.report.charts.description import Mark, linear_axis, log_axis, placed
from stars_cli.report.charts.svg import chart_svg
from stars_cli.report.formats import all_charts
from stars_cli.report.methods import methods_of
from stars_cli.report.verdict import verdict_of

GRAPHLETS = {"graphlet-variability", "graphlet-correlation"}
CHARTS = {
    "taxa": {"instability", "frequencies", "components", "variability", *GRAPHLETS},
    "stars": {"instability", "frequencies", "components"},
    "ebic": {"score", "frequencies", "components"},
    "nothing": {"instability", "components", "variability"},
    "one-lambda": {"instability", "components"},
}


def chart_named(result, name):
    return next(chart for chart in all_charts(result) if chart.name == name)


@pytest.mark.parametrize("name", CHARTS)
def test_only_the_charts_that_apply_are_shown(published, name):
    folder, result = published(name)
    assert set(re.findall(r'id="chart-([\w-]+)"', view("html", folder, result))) == CHARTS[name]
    for chart in all_charts(result):
        ElementTree.fromstring(chart_svg(chart))
        for x, y in (point for series in getattr(chart, "series", []) for point in series.points):
            assert 0 <= chart.x.share(x) <= 1 and 0 <= chart.y.share(y) <= 1


def test_the_instability_chart_tells_the_pilot_apart_and_marks_each_lambda(published):
    _, result = published("taxa")
    chart, summary = chart_named(result, "instability"), result.summary
    points = {series.style: series.points for series in chart.series}
    for style, count in (("hollow", 2), ("dots", 10)):
        assert points[style] == [
            (row.penalty, row.instability) for row in result.path if row.subsamples == count
        ]
        assert points[style]
    marked = {label: mark.value for mark in chart.marks for label in mark.label.split(" = ")}
    expected = [summary.lambda_beta, summary.lambda_gamma, summary.lambda_lb, summary.lambda_ub]
    assert [marked[label] for label in ("λβ", "λγ", "λlb", "λub")] == expected
    assert chart.threshold.value == 0.1


def test_a_mark_beyond_the_fitted_subsamples_stays_on_its_axis(published):
    _, result = published("taxa")
    beyond = replace(result.summary, lambda_selected=result.path[-1].penalty / 2)
    chart = chart_named(replace(result, summary=beyond), "instability")
    assert 0 < chart.x.share(beyond.lambda_selected) < 1


def test_frequency_bars_count_every_selected_edge(published):
    _, result = published("taxa")
    seen, selected = chart_named(result, "frequencies").series
    assert sum(height for _, height in selected.points) == result.summary.edges
    assert all(height <= dict(seen.points)[frequency] for frequency, height in selected.points)


def test_axes_have_a_few_ticks_at_any_scale():
    for values in ([0.2], [0.2, 0.21], [0.11, 0.6], [0.003, 0.35], [1e-9, 1e6]):
        for axis in (
            log_axis("", values),
            linear_axis("", values),
            linear_axis("", [-each for each in values]),
        ):
            assert 2 <= len(set(axis.tick_labels)) == len(axis.ticks) <= 8
            assert all(-1e-9 <= axis.share(tick) <= 1 + 1e-9 for tick in axis.ticks)


def test_labels_of_close_marks_are_merged_or_pushed_apart():
    marks = [Mark("a", 0.5, ""), Mark("b", 0.5, ""), Mark("c", 0.501, ""), Mark("d", 0.502, "")]
    found = placed(marks, linear_axis("", [0, 1]))
    assert [mark.label for mark in found] == ["a = b", "c", "d"]
    assert all(right.label_share - left.label_share > 0.025 for left, right in pairwise(found))


def test_the_verdict_leads_with_the_selection_or_the_reason_for_none(published):
    _, result = published("taxa")
    verdict, summary = verdict_of(result), result.summary
    assert verdict.headline == f"{summary.edges} edges among 30 variables"
    assert verdict.findings[0].is_reassuring == (summary.instability <= summary.beta)
    folder, result = published("nothing")
    html = view("html", folder, result)
    assert html.index("No network was selected") < html.index("never reaches β") < html.index("<svg")
    assert f"--lambda {result.path[-1].penalty:.4g}" in html


@pytest.mark.parametrize(
    ("name", "said", "cited"),
    [
        ("taxa", ["20% of samples", "log-ratios", "10 subsamples of 122", "G-StARS"], "Fri Liu Maz Mül"),
        ("stars", ["neighbourhood selection", "either of its regressions", "β = 0.1"], "Liu Mei"),
        ("consensus", ["pairs with θ ≥ 0.1"], "Fri Liu Maz Mül"),
        ("joined", ["2 tables joined", "In metabolites.csv, values were log-transformed"], "Fri Liu Maz Mül"),
        ("ebic", ["minimise EBIC (γ = 0.5)"], "Fri Maz"),
    ],
)
def test_methods_give_the_settings_and_cite_only_what_was_used(published, name, said, cited):
    methods = methods_of(published(name)[1], {"gstars": "9.9", "numpy": "8.8"})
    for phrase in [*said, "gstars 9.9 (numpy 8.8)"]:
        assert phrase in methods.paragraph
    assert [reference[:3] for reference in methods.references] == cited.split()


def test_publishing_imports_no_plotting_table_or_graph_library(published):
    script = (
        "import sys, stars_cli; from stars_cli.report.saving import publish\n"
        "selection = stars_cli.open_run(sys.argv[1]); publish(selection._run.folder, selection._result)\n"
        "print(*{'matplotlib', 'pandas', 'networkx', 'igraph', 'scipy.sparse', 'cvxpy'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, published("taxa")[0].path]
    assert subprocess.check_output(command, text=True, timeout=120).split() == []


@needs_shared
def test_the_american_gut_report_is_small_and_has_taxonomy(tmp_path):
    data = {"path": SHARED / "data" / "american-gut.biom.gz", "min_prevalence": 0.174, "transform": "clr"}
    stars_cli.run({"data": data, "subsamples": {"count": 4}}, output=tmp_path, workers=1, progress=True)
    html = (tmp_path / "report.html").read_bytes()
    assert len(html) < 5_000_000
    assert b'"name":"phylum"' in html
