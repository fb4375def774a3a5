"""A comparison's report in Chromium. The `open_report` fixture fails on any console message or request."""

import pytest
from comparing_support import arms, compared
from report_support import AWKWARD_NAMES

pytestmark = pytest.mark.filterwarnings("ignore::stars_cli.GstarsWarning")


def column(page, number):
    return page.locator(f"#edge-table tbody td:nth-child({number})").all_text_contents()


def places(page, picture):
    circles = page.locator("svg.network").nth(picture).locator("circle")
    return circles.evaluate_all(
        "all => all.map(dot => [dot.textContent, dot.cx.baseVal.value, dot.cy.baseVal.value])"
    )


def test_it_shows_both_networks_the_differences_and_a_sortable_table(open_report, tmp_path):
    found = compared(arms(), tmp_path)
    page, table = open_report(found.folder / "report.html"), found.differences()
    assert page.inner_text("h1") == "The networks differ"
    assert places(page, 0) == places(page, 1) and len(places(page, 0)) == 20
    assert [
        page.locator("svg.network").nth(at).locator("line").count() for at in (0, 1)
    ] == found.summary.edges
    assert page.locator("#difference-network line:not(.behind)").get_attribute("class") == "first"
    assert page.locator("#difference-network text").all_text_contents() == ["V4", "V5"]
    assert (column(page, 1)[0], page.locator("#edge-table b").count()) == ("V4", 1)
    page.click("th[data-column=second]")
    shown = [float(text.replace("−", "-")) for text in column(page, 4)]
    assert shown == pytest.approx(table["weight_treated"].nlargest(12).tolist(), abs=1e-3)
    page.locator("svg.network circle", has_text="V12").first.click()
    assert page.input_value("#search") == "V12"
    assert len(column(page, 1)) == (table[["source", "target"]] == "V12").any(axis=1).sum()
    for link in page.locator("figcaption a").all():
        assert (found.folder / link.get_attribute("href")).is_file()
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_small_groups_are_called_so_and_names_stay_text(open_report, tmp_path):
    names = [*AWKWARD_NAMES, *(f"V{j}" for j in range(20))][:20]
    table = arms((30, 12), differ=False, names=names).replace({"treated": "</script><img src=x>"})
    page = open_report(compared(table, tmp_path).folder / "report.html")
    assert page.inner_text("h1") == "The groups are too small to show a difference"
    assert page.locator("#difference-network").is_hidden()
    assert page.locator("#networks h3").all_text_contents() == ["</script><img src=x>", "control"]
    assert sorted(name for name, *_ in places(page, 0)) == sorted(names)
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)


def test_a_runs_nodes_are_coloured_by_module_and_sorted_by_their_measures(published, open_report):
    folder, result = published("taxa")
    page, nodes = open_report(folder.path / "report.html"), result.graphs["selected"].nodes
    page.select_option("#colour", "module")
    assert page.locator("#levels .value").first.inner_text() == str((nodes["module"] == 1).sum())
    page.click("th[data-column=betweenness]")
    first = page.locator("#node-table tbody tr").first
    assert first.locator("button").get_attribute("title") == f"OTU{nodes['betweenness'].argmax()}"
    page.locator("#levels button").first.click()
    assert set(page.locator("#node-table td:nth-child(6)").all_text_contents()) == {"1"}
