"""The report in Chromium. The `open_report` fixture fails on any console message or request."""

import numpy as np
import pytest
from report_support import AWKWARD_NAMES, PHYLA, random_graph, table, view, with_graph

from stars_cli.report.figure.layout import MOST_NODES


def column(page, number):
    return page.locator(f"#edge-table tbody td:nth-child({number})").all_text_contents()


def numbers(page, number):
    return [float(text.replace("−", "-")) for text in column(page, number)]


def names(page, number):
    buttons = page.locator(f"#edge-table tbody td:nth-child({number}) button")
    return buttons.evaluate_all("buttons => buttons.map(button => button.title)")


def picture(page):
    return page.evaluate(
        "new Promise(done => requestAnimationFrame(() => done(document.querySelector('canvas').toDataURL())))"
    )


@pytest.fixture
def page(published, open_report):
    return open_report(published("taxa")[0].path / "report.html")


def test_the_switch_changes_the_picture_and_the_table(page, published):
    graphs, pictures = published("taxa")[1].graphs, {}
    assert page.locator("#switch input:checked").get_attribute("value") == "gamma"
    for name in ("ub", "beta", "gamma"):
        page.check(f"#switch input[value={name}]")
        edges = len(graphs[name].sources)
        assert f"of {edges} edges" in page.inner_text("#listed")
        assert page.inner_text("#drawn b") == f"Showing all {edges} edges."
        assert page.inner_text("#switch tr:has(:checked) td:nth-child(4)") == str(edges)
        assert abs(numbers(page, 3)[0]) == pytest.approx(np.abs(graphs[name].weights).max(), abs=1e-3)
        pictures[name] = picture(page)
    assert pictures["ub"] != pictures["beta"]


def test_the_slider_keeps_what_max_false_share_would(page, published):
    chances = np.sort(published("taxa")[1].graphs["gamma"].column("chance"))[::-1]
    kept = max(count for count in range(1, len(chances) + 1) if 1 - chances[:count].mean() <= 0.02)
    assert kept < len(chances)
    whole = picture(page)
    page.fill("#false-share", "2")
    assert page.inner_text("#drawn b") == f"Showing all {kept} edges."
    assert f"about {chances[:kept].sum():.0f}." in page.inner_text("#drawn")
    assert picture(page) != whole
    page.click("#edge-table th[data-column=chance]")
    page.click("#edge-table th[data-column=chance]")
    assert numbers(page, 6)[0] == pytest.approx(chances[kept - 1], abs=0.006)


def test_search_finds_names_and_taxa(page, published):
    edges = table((published("taxa")[0].path / "edges.tsv").read_text())
    degree = sum("OTU17" in (edge["source"], edge["target"]) for edge in edges)
    whole = picture(page)
    page.fill("#search", "otu17")
    assert page.inner_text("#panel h3") == "1 variable found"
    pairs = list(zip(names(page, 1), names(page, 2), strict=True))
    assert len(pairs) == degree > 0
    assert all("OTU17" in pair for pair in pairs)
    assert picture(page) != whole
    page.click("#nodes button")
    assert page.inner_text("#panel h3") == "OTU17"
    assert page.locator("#panel li").count() == degree
    page.fill("#search", "proteo")
    assert page.inner_text("#panel h3") == "10 variables found"
    page.fill("#search", "no such thing")
    assert (page.inner_text("#panel h3"), column(page, 1)) == ("No variable found", [])
    page.fill("#search", "")
    assert picture(page) == whole


def test_the_table_sorts_all_edges_and_turns_pages(page, published):
    graph = published("taxa")[1].graphs["selected"]
    ascending = np.sort(graph.weights)
    page.click("th[data-column=weight]")
    assert numbers(page, 3) == pytest.approx(ascending[::-1][:12], abs=1e-3)
    page.click("th[data-column=weight]")
    assert page.get_attribute("th[data-column=weight]", "aria-sort") == "ascending"
    assert numbers(page, 3) == pytest.approx(ascending[:12], abs=1e-3)
    page.click("#next")
    assert numbers(page, 3) == pytest.approx(ascending[12:24], abs=1e-3)
    page.click("th[data-column=frequency]")
    assert numbers(page, 5) == pytest.approx(np.sort(graph.frequencies)[::-1][:12])
    page.click("th[data-column=source]")
    assert names(page, 1) == [f"OTU{node}" for node in graph.sources[:12]]


def test_zoom_click_colours_and_saving(page):
    whole = picture(page)
    page.click("#zoom-in")
    assert picture(page) != whole
    page.click("#zoom-fit")
    assert picture(page) == whole
    assert sorted(page.locator("#levels .name").all_inner_texts()) == sorted(PHYLA)
    page.select_option("#colour", "genus")
    assert picture(page) != whole
    dot = page.evaluate("shownNodes.at(-1)")
    page.click("canvas", position={"x": dot["x"], "y": dot["y"]})
    assert page.inner_text("#panel h3") == f"OTU{dot['node']}"
    with page.expect_download() as saving:
        page.click("#save")
    assert saving.value.path().read_bytes().startswith(b"\x89PNG")


def test_joined_tables_are_coloured_by_table(published, open_report):
    page = open_report(published("joined")[0].path / "report.html")
    assert page.locator("#levels .name").all_inner_texts() == ["counts", "metabolites"]


def test_names_stay_text(published, open_report):
    page = open_report(published("awkward")[0].path / "report.html")
    for name in AWKWARD_NAMES:
        page.fill("#search", name[:3])
        page.locator("#nodes button").evaluate_all(
            "(all, name) => all.find(b => b.parentNode.title === name).click()", name
        )
        assert page.text_content("#panel h3") == name
    assert page.title() == "awkward.parquet · gstars report"
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)


@pytest.mark.parametrize("name", ["stars", "consensus", "ebic", "nothing", "one-lambda"])
def test_every_kind_of_run_opens(published, open_report, name):
    folder, result = published(name)
    page = open_report(folder.path / "report.html")
    assert bool(column(page, 1)) == (result.summary.lambda_selected is not None)
    assert page.locator("#verdict .warning").count() == len(result.summary.warnings)


def test_a_graph_without_edges_says_so(published, open_report, tmp_path):
    folder, result = published("taxa")
    empty = with_graph(result, random_graph(200, 0), [f"v{j}" for j in range(200)])
    (tmp_path / "empty.html").write_text(view("html", folder, empty), encoding="utf-8")
    page = open_report(tmp_path / "empty.html")
    assert page.inner_text("#drawn").startswith("This network has no edges.")
    page.fill("#search", "v199")
    page.click("#nodes button")
    assert "0 neighbours" in page.inner_text("#panel")
    assert picture(page)


def test_a_huge_graph_shows_its_strongest_edges_and_says_so(published, open_report, tmp_path):
    folder, result = published("taxa")
    graph = random_graph(24_000, 1_000_000)
    html = view("html", folder, with_graph(result, graph, [f"gene{j}" for j in range(24_000)]))
    assert len(html) < 2_000_000
    (tmp_path / "huge.html").write_text(html, encoding="utf-8")
    page = open_report(tmp_path / "huge.html")
    assert "Showing the strongest" in page.inner_text("#drawn")
    assert f"of {len(graph.sources):,} edges" in page.inner_text("#drawn")
    assert np.abs(numbers(page, 3)) == pytest.approx(np.sort(np.abs(graph.weights))[::-1][:12], abs=2e-3)
    assert 0.9 * MOST_NODES < page.evaluate("positions.size") <= MOST_NODES
    assert page.evaluate("[...positions.values()].every(({x, y}) => Number.isFinite(x + y))")
