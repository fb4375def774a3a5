"""A comparison's report in Chromium. The `open_report` fixture fails on any console message or request."""

import numpy as np
import pytest
from comparing_support import arms, compared
from report_support import AWKWARD_NAMES, PHYLA, clipped

import stars_cli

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
    assert page.locator("#differences .keys li").first.inner_text() == "Stronger in control"
    (line,), key = (
        page.locator("#difference-network line:not(.behind)").all(),
        page.locator("#differences i").first,
    )
    assert line.get_attribute("stroke") in key.get_attribute("style")
    assert page.locator("#difference-network text").all_text_contents() == ["V4", "V5"]
    assert (column(page, 1)[0], page.locator("#edge-table b").count()) == ("V4", 1)
    assert "Change is the value in treated less that in control." in page.inner_text("#differences")
    page.click("#edge-table th[data-column=group1]")
    shown = [float(text.replace("−", "-")) for text in column(page, 4)]
    assert shown == pytest.approx(table["weight_treated"].nlargest(12).tolist(), abs=1e-3)
    page.locator("svg.network circle", has_text="V12").first.click()
    assert page.input_value("#search") == "V12"
    assert len(column(page, 1)) == (table[["source", "target"]] == "V12").any(axis=1).sum()
    for link in page.locator("figcaption a").all():
        assert (found.folder / link.get_attribute("href")).is_file()
    assert "thinned" not in page.inner_text("#methods")
    own = open_report(found.folder / page.locator("figcaption a").last.get_attribute("href"))
    assert own.inner_text("#group").startswith("Only the group treated of arm.")
    assert (found.groups["treated"].folder / own.get_attribute("#group a", "href")).samefile(
        found.folder / "report.html"
    )


def test_three_groups_with_taxonomy_and_long_names_on_the_page_and_in_the_figure(open_report, tmp_path):
    names = [f"k__Bacteria|p__{PHYLA[j % 3]}|g__Genus{j}|s__Genus{j}_alba" for j in range(20)]
    long = "patients with a first diagnosis of colorectal carcinoma, before any treatment"
    samples = arms((400, 200), names=names)
    samples.loc[:199, "arm"] = long
    found = compared(samples, tmp_path)
    page = open_report(found.folder / "report.html")
    assert places(page, 0) == places(page, 2)
    assert page.locator("#levels li").all_inner_texts() == list(PHYLA)
    assert set(page.locator("#difference-network text").all_text_contents()) == {"Genus4 alba", "Genus5 alba"}
    weights = found.differences().filter(like="weight_").iloc[0]
    shown = [float(column(page, number)[0].replace("−", "-")) for number in (3, 4, 5, 6)]
    assert shown == pytest.approx([*weights, weights.max() - weights.min()], abs=1e-3)
    first = page.locator("#strength-table tbody tr").first
    assert first.locator("button").get_attribute("title") == found.strengths()["node"][0]
    links = [link.get_attribute("href") for link in page.locator("#contrasts a").all()]
    assert [found.folder / link for link in links] == [
        each.folder / "report.html" for each in found.contrasts.values()
    ]
    page.fill("#search", "proteobacteria")
    assert all(
        "Proteo" in each.get_attribute("title") for each in page.locator("#strength-table td button").all()
    )
    for width in (390, 640, 1200):
        page.set_viewport_size({"width": width, "height": 800})
        assert clipped(page) == [] and page.locator("#edge-table th[data-column=q]").is_visible()

    figure = stars_cli.plot(found.folder)
    written = " ".join(text.get_text() for text in figure.axes[0].texts)
    assert all(text in written for text in (long, "Differences (1 edge at q ≤ 0.1)", "Genus4 alba", "Phylum"))
    panels = [
        np.asarray(each.get_offsets()) for each in figure.axes[0].collections if len(each.get_offsets()) == 20
    ]
    layouts = [each - each.mean(axis=0) for each in (*panels, np.array([xy for _, *xy in places(page, 0)]))]
    assert len(layouts) == 5
    assert all(
        each / each.std() == pytest.approx(layouts[0] / layouts[0].std(), abs=0.01) for each in layouts
    )
    pair = stars_cli.plot(found.contrasts["control", "treated"], around="Genus4 alba", width=85)
    assert "Stronger in control" in [text.get_text() for text in pair.axes[0].texts]
    (found.folder / "differences.tsv").write_text("source\ttarget\nx\ty\n")
    with pytest.raises(stars_cli.InputError, match="was changed"):
        stars_cli.plot(found.folder)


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
