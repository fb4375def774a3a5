"""The report in Chromium. The `open_report` fixture fails on any console message or request."""

import io
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from report_support import AWKWARD_NAMES, PHYLA, clipped, planted, random_graph, table, view, with_graph

import stars_cli
from stars_cli.report.figure.colours import NEGATIVE, PALETTE, POSITIVE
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
    assert page.inner_text("#drawn b") == f"Showing {kept} of {len(chances)} edges."
    assert "at most 2% false" in page.inner_text("#drawn")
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
    assert page.locator("#neighbours tbody tr").count() == degree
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


def test_zoom_click_and_colours(page):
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


def test_joined_tables_are_coloured_by_table(published, open_report):
    page = open_report(published("joined")[0].path / "report.html")
    assert page.locator("#levels .name").all_inner_texts() == ["counts", "metabolites"]


def test_names_stay_text(published, open_report):
    page = open_report(published("awkward")[0].path / "report.html")
    for name in AWKWARD_NAMES:
        page.fill("#search", name[:3])
        page.locator("#nodes button").evaluate_all(
            "(all, name) => all.find(b => b.title === name).click()", name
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


SPECIES = [
    "Prevotella_copri",
    *(f"Lachnospiraceae_bacterium_with_a_long_name_{j}_1_63FAA" for j in range(125)),
]


@pytest.fixture
def many_modules(published, open_report, tmp_path):
    folder, result = published("taxa")
    graph = planted(21, 6)
    measures = {name: np.zeros(126) for name in result.graphs["selected"].nodes}
    chances = np.linspace(0.2, 0.9, len(graph.sources))
    graph = replace(graph, nodes=measures | graph.nodes, columns=graph.columns | {"chance": chances})
    (tmp_path / "r.html").write_text(
        view("html", folder, with_graph(result, graph, SPECIES)), encoding="utf-8"
    )
    return open_report(tmp_path / "r.html")


def test_the_figure_has_the_layout_of_the_report(page, published):
    figure = stars_cli.plot(published("taxa")[0].path, color="none")
    drawn = next(
        marks for marks in figure.axes[0].collections if len(marks.get_offsets()) == 30
    ).get_offsets()
    shown = np.array(page.evaluate("shownNodes.sort((a, b) => a.node - b.node).map(({x, y}) => [x, y])"))
    drawn, shown = (each - each.mean(axis=0) for each in (np.asarray(drawn), shown))
    assert drawn / drawn.std() == pytest.approx(shown / shown.std(), abs=0.01)


def test_the_saved_picture_is_on_white_and_has_a_legend(page):
    page.emulate_media(color_scheme="dark")
    page.fill("#min-chance", "0.9")
    picture(page)
    page.evaluate(
        """() => { const pen = CanvasRenderingContext2D.prototype, write = pen.fillText; window.written = [];
        pen.fillText = function (...given) { written.push(given[0]); write.apply(this, given); }; }"""
    )
    with page.expect_download() as saving:
        page.click("#save")
    written = " ".join(page.evaluate("written"))
    assert all(text in written for text in ("Positive", "Negative", *PHYLA, "a chance of at least 0.9"))
    pixels = imread(io.BytesIO(saving.value.path().read_bytes()))[..., :3]
    legend = pixels[3 * page.evaluate("canvas.clientHeight") :]
    assert pixels[0, 0].tolist() == [1, 1, 1]
    for colour in (POSITIVE, NEGATIVE, *PALETTE[:3]):
        assert (np.abs(legend - to_rgb(colour)).max(axis=2) < 0.01).any()


def test_the_filters_keep_what_the_command_would_and_the_caption_names_them(published, open_report, tmp_path):
    run = stars_cli.open_run(published("joined")[0].path)
    penalty = published("joined")[1].plan.lambdas[14]
    run.export(tmp_path / "r.html", at=penalty)
    page, total = open_report(tmp_path / "r.html"), len(run.network(penalty).to_pandas())
    for chance, between, phrase in (
        (0.9, False, "a chance of at least 0.9."),
        (0, True, "those between tables."),
    ):
        run.export(tmp_path / "edges.tsv", at=penalty, min_chance=chance, between_tables=between)
        kept = len(table((tmp_path / "edges.tsv").read_text()))
        page.fill("#min-chance", str(chance))
        page.set_checked("#between-tables", between)
        assert 0 < kept < total and page.inner_text("#drawn b") == f"Showing {kept} of {total} edges."
        assert phrase in page.inner_text("#drawn")
        assert f"of {kept} edge" in page.inner_text("#listed")


def test_an_empty_filter_does_not_say_that_there_are_no_edges(many_modules):
    many_modules.fill("#min-chance", "0.95")
    total = len(planted(21, 6).sources)
    assert many_modules.inner_text("#drawn b") == f"None of this network's {total} edges passes the filters."


def test_recurring_edges_and_the_note_on_weights_follow_the_switch(published, open_report):
    folder, result = published("auto")
    page = open_report(folder.path / "report.html")
    assert "of these edges" not in page.inner_text("#verdict")
    counts = set()
    for name, weights in (
        ("selected", "partial correlations"),
        ("ub", "regression coefficients, shrunk by the penalty"),
    ):
        page.check(f"#switch input[value={name}]")
        counts.add(count := int(np.sum(result.graphs[name].frequencies >= 0.8)))
        assert f"80% of the 10 subsamples: {count}." in page.inner_text("#drawn")
        assert page.inner_text("#weights") == weights
    assert len(counts) == 2


def test_every_module_has_a_colour_and_a_space_finds_an_underscore(many_modules):
    page = many_modules
    assert page.locator("#levels .name").all_inner_texts() == [f"Module {number}" for number in range(1, 22)]
    assert (
        len(set(page.locator("#levels .swatch").evaluate_all("all => all.map(i => i.style.background)")))
        == 21
    )
    page.fill("#search", "Prevotella copri")
    assert page.locator("#nodes .name").all_inner_texts() == ["Prevotella_copri"]


def test_neighbours_have_headings_and_chances(page, published):
    edges = table((published("taxa")[0].path / "edges.tsv").read_text())
    page.locator("#nodes button").first.click()
    own = [edge for edge in edges if page.inner_text("#panel h3") in (edge["source"], edge["target"])]
    assert page.locator("#neighbours th").all_inner_texts() == ["Neighbour", "Weight", "Chance"]
    chances = [float(text) for text in page.locator("#neighbours td:nth-child(3)").all_inner_texts()]
    assert chances == pytest.approx([float(edge["chance"]) for edge in own], abs=0.006)


def test_no_name_or_column_is_cut_off(many_modules):
    page = many_modules
    page.locator("#edge-table td button").first.click()
    inside = "({x, reachX}) => x - reachX >= 0 && x + reachX <= canvas.clientWidth + 0.01"
    for width in (390, 640, 900, 1200):
        page.set_viewport_size({"width": width, "height": 800})
        assert clipped(page) == []
        assert page.locator("#edge-table th[data-column=chance]").is_visible()
        page.wait_for_function("() => canvas.width === canvas.clientWidth")
        assert page.evaluate(f"shownLabels.length && shownLabels.every({inside})")


def test_the_keyboard_moves_the_picture_and_keeps_its_place(page):
    def place():
        picture(page)
        return page.evaluate("shownNodes.filter(({node}) => node === 0).map(({x, y}) => [x, y])[0]")

    def focused():
        return page.evaluate(
            "[document.activeElement.closest('#panel, table')?.id, document.activeElement.title]"
        )

    x, y = place()
    page.focus("canvas")
    for key in ("ArrowRight", "ArrowUp"):
        page.keyboard.press(key)
    assert place() == pytest.approx([x - 60, y + 60])
    for key in ("+", "0"):
        page.keyboard.press(key)
    assert place() == pytest.approx([x, y])
    hub = page.locator("#nodes button").first
    name = hub.get_attribute("title")
    hub.press("Enter")
    assert (page.inner_text("#panel h3"), focused()[0]) == (name, "panel")
    page.keyboard.press("Escape")
    assert focused() == ["nodes", name]
    cell = page.locator("#edge-table td button").nth(5)
    name = cell.get_attribute("title")
    cell.press("Enter")
    assert focused() == ["edge-table", name]


def test_the_dark_theme_reaches_the_page_the_charts_and_the_picture(page):
    def brightness(selector):
        return np.median(imread(io.BytesIO(page.locator(selector).first.screenshot()))[..., :3])

    parts = ("#verdict", "figure > svg", "canvas", "aside")
    assert brightness("canvas") > 0.9
    page.emulate_media(color_scheme="dark")
    assert all(brightness(part) < 0.2 for part in parts)
    chart = imread(io.BytesIO(page.locator("figure > svg text", has_text="Penalty").first.screenshot()))
    assert chart[..., :3].max() > 0.6


def test_intervals_modules_and_traits_are_those_of_the_tables(open_report, tmp_path):
    random = np.random.default_rng(0)
    factors = random.normal(size=(300, 3))
    values = np.repeat(factors, 5, axis=1) + random.normal(size=(300, 15))
    values = np.column_stack([values, random.normal(size=300)])
    metadata = {"<b>dose": factors[:, 1] + random.normal(size=300)}
    settings = {"metadata.traits": ["<b>dose"], "lambda.count": 10, "subsamples.count": 4}
    stars_cli.select(
        values,
        criterion="auto",
        metadata=metadata,
        settings=settings,
        output=tmp_path,
        workers=1,
        progress=True,
    )
    page = open_report(tmp_path / "report.html")
    edges, nodes, modules, traits = (
        table((tmp_path / f"{name}.tsv").read_text())
        for name in ("edges", "nodes", "modules", "module_traits")
    )

    def cells(name):
        texts = page.locator(f"#{name}-table tbody tr").first.locator("td").all_inner_texts()
        return [text.replace("−", "-") for text in texts]

    partial, lower, upper = (float(edges[0][key]) for key in ("partial", "lower", "upper"))
    assert float(cells("edge")[6]) == pytest.approx(partial, abs=6e-4)
    assert [*map(float, cells("edge")[7].split(" to "))] == pytest.approx([lower, upper], abs=6e-3)
    hub = next(row for row in nodes if row["name"] == cells("node")[0])
    assert float(cells("node")[7].rstrip("%")) / 100 == pytest.approx(float(hub["predictability"]), abs=6e-3)
    assert float(cells("node")[8]) == pytest.approx(float(hub["expected_influence"]), abs=6e-3)
    assert cells("module")[1:4] == [modules[0][key] for key in ("hubs", "size", "edges")]
    assert cells("trait")[:2] == [f"Module {traits[0]['module']}", "<b>dose per standard deviation"]
    assert float(cells("trait")[2]) == pytest.approx(float(traits[0]["effect"]), abs=6e-3)
    assert page.locator("#trait-table b").count() == sum(float(row["q_value"]) <= 0.05 for row in traits) > 0
    assert page.locator("#levels .name").all_inner_texts() == [
        "Module 1",
        "Module 2",
        "Module 3",
        "In no module",
    ]
    page.locator("#trait-table td button").first.click()
    assert set(page.locator("#nodes .name").all_inner_texts()) == {row["name"] for row in nodes[5:10]}
