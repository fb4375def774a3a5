"""`gstars plot`, and the filters that it shares with `gstars report --format edges`."""

import io
import itertools
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from report_support import AWKWARD_NAMES, PHYLA, planted, random_graph, table, with_graph

import stars_cli
from stars_cli import GstarsWarning, InputError
from stars_cli.cli.commands import plot_command, report_command
from stars_cli.data.dataset import Dataset
from stars_cli.data.preprocessing.annotations import _by_rank
from stars_cli.report.charts.figures import saved_as, settings
from stars_cli.report.figure.colours import NEGATIVE, PALETTE, POSITIVE, by_module
from stars_cli.report.figure.drawing import draw
from stars_cli.report.figure.filters import EdgeFilter
from stars_cli.report.figure.labels import short_labels
from stars_cli.report.figure.layout import lay_out
from stars_cli.report.figure.picture import Style, network_picture

SVG = "{http://www.w3.org/2000/svg}"


def texts(file):
    return ["".join(text.itertext()) for text in ElementTree.parse(file).iter(f"{SVG}text")]


def invoke(command, folder, *arguments):
    done = CliRunner().invoke(command, [str(folder.path), *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return done


def picture_of(published, graph, names, kept_by=None, style=None):
    result = with_graph(published("taxa")[1], graph, names)
    measures = {name: np.zeros(len(names)) for name in published("taxa")[1].graphs["selected"].nodes}
    graph = replace(graph, nodes=measures | graph.nodes)
    return network_picture(result, graph, kept_by or EdgeFilter(), style or Style())


def test_the_formats_keep_text_as_text_and_repeat_exactly(published, tmp_path):
    folder, result = published("taxa")
    for name in ("a.svg", "b.svg", "a.pdf", "a.PNG"):
        assert invoke(plot_command, folder, "-o", tmp_path / name, "--width", 120).stdout == ""
    assert (tmp_path / "a.svg").read_bytes() == (tmp_path / "b.svg").read_bytes()
    found = texts(tmp_path / "a.svg")
    assert {"Positive", "Negative", "Phylum", *PHYLA, "G7"} <= set(found)
    assert found[-1].startswith(f"{result.summary.edges} edges. Expected to be real: about")
    width = ElementTree.parse(tmp_path / "a.svg").getroot().get("width")
    assert float(width.removesuffix("pt")) == pytest.approx(120 / 25.4 * 72)
    drawn = [path.get("style", "") for path in ElementTree.parse(tmp_path / "a.svg").iter(f"{SVG}path")]
    negative = int(np.sum(result.graphs["selected"].weights < 0))
    # The legend has one line of each.
    assert sum(NEGATIVE in style for style in drawn) == negative + 1
    assert sum(POSITIVE in style for style in drawn) == result.summary.edges - negative + 1
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert pdf.startswith(b"%PDF") and b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert (tmp_path / "a.PNG").read_bytes().startswith(b"\x89PNG")


def test_label_and_color_take_columns(published, tmp_path):
    folder, file = published("taxa")[0], tmp_path / "a.svg"
    invoke(plot_command, folder, "-o", file, "--label", "name", "--color", "Genus")
    assert {f"OTU{j}" for j in range(30)} | {f"G{j}" for j in range(15)} <= set(texts(file))
    invoke(plot_command, folder, "-o", file, "--label", "none", "--color", "betweenness")
    assert "Betweenness" in texts(file) and not any(re.match(r"OTU|G\d", text) for text in texts(file))
    invoke(plot_command, folder, "-o", file, "--max-labels", 3, "--color", "none")
    assert sum(bool(re.match(r"G\d", text)) for text in texts(file)) == 3 and "Phylum" not in texts(file)


def test_the_filters_keep_what_a_reader_of_the_tables_would(published, tmp_path):
    folder, result = published("joined")
    dense = ("--lambda", result.plan.lambdas[14])

    def rows(view, *flags):
        return table(invoke(report_command, folder, *dense, "--format", view, *flags).stdout)

    edges, nodes = rows("edges"), rows("nodes")
    node = {row["name"]: row for row in nodes}

    def ends(edge):
        return {edge["source"], edge["target"]}

    def near(*names):
        reached = set().union(*(ends(edge) for edge in edges if ends(edge) & {*names}))
        return [edge for edge in edges if ends(edge) <= reached]

    across = [edge for edge in edges if len({node[end]["table"] for end in ends(edge)}) == 2]
    sure = [edge for edge in edges if float(edge["chance"]) >= 0.9]
    first = [edge for edge in edges if {node[end]["module"] for end in ends(edge)} == {"1"}]
    cases = {
        ("--min-chance", 0.9): sure,
        ("--between-tables",): across,
        ("--module", 1): first,
        ("--around", "otu17"): near("OTU17"),
        ("--around", "G3"): near("OTU6", "OTU7"),
        ("--module", 1, "--min-chance", 0.9): [edge for edge in first if edge in sure],
    }
    for flags, expected in cases.items():
        assert 0 < len(expected) < len(edges)
        assert rows("edges", *flags) == expected
        invoke(plot_command, folder, "-o", tmp_path / "a.svg", "--label", "name", *dense, *flags)
        found = texts(tmp_path / "a.svg")
        assert any(text.startswith(f"{len(expected)} of {len(edges)} edges") for text in found)
        assert {text for text in found if text in node} - {"M1", "M2", "M3", "M4", "M5"} <= set().union(
            *map(ends, expected)
        )
    top = rows("edges", "--top", len(edges) - 5)
    rest = [float(edge["chance"]) for edge in edges if edge not in top]
    assert len(rest) == 5 and max(rest) <= min(float(edge["chance"]) for edge in top)


def test_filters_leave_nodes_in_place_unless_asked(published):
    result = published("taxa")[1]
    whole, some, afresh = (
        network_picture(result, result.graphs["selected"], kept_by, Style(compact=compact))
        for kept_by, compact in ((EdgeFilter(), False), (EdgeFilter(top=9), False), (EdgeFilter(top=9), True))
    )
    assert len(some.nodes) < len(whole.nodes)
    assert np.array_equal(some.layout.points[some.nodes], whole.layout.points[some.nodes])
    assert not np.allclose(afresh.layout.points[some.nodes], whole.layout.points[some.nodes])


@pytest.mark.parametrize(("modules", "members"), [(1, 2), (4, 6), (7, 25), (25, 60)])
def test_modules_lie_apart_and_no_two_nodes_coincide(modules, members):
    graph, size = planted(modules, members), modules * members
    points = lay_out([graph], size).points
    gaps = np.abs(points - points[:, None]) + np.diag(np.full(size, np.inf))
    assert gaps.min() > 0.5
    assert np.array_equal(gaps.argmin(axis=1) // members, np.arange(size) // members)


@pytest.mark.parametrize(("modules", "members", "width"), [(3, 9, 85), (6, 30, 180), (21, 60, 180)])
def test_labels_are_on_the_page_clear_of_each_other_and_on_the_hubs(published, modules, members, width):
    graph = planted(modules, members, seed=1)
    names = [f"{'Wide' * (node % 5)}gene{node}" for node in range(modules * members)]
    figure = draw(picture_of(published, graph, names), width / 25.4 * 72)
    figure.set_dpi(400)
    renderer = FigureCanvasAgg(figure).get_renderer()
    boxes = [(text.get_text(), text.get_window_extent(renderer)) for text in figure.axes[0].texts]
    assert [(a, b) for (a, one), (b, other) in itertools.combinations(boxes, 2) if one.overlaps(other)] == []
    assert all(figure.bbox.contains(*corner) for _, box in boxes for corner in box.corners())
    degrees = np.bincount(np.append(graph.sources, graph.targets))
    labelled = [names.index(text) for text, _ in boxes if text in names]
    assert degrees[labelled].max() == degrees.max() and degrees[labelled].mean() >= degrees.mean()
    assert len({node // members for node in labelled}) >= 0.9 * modules


def test_a_filter_reaches_edges_that_the_whole_picture_cannot_hold(published):
    graph, names = random_graph(8_000, 30_000), [f"gene{j}" for j in range(8_000)]
    graph = replace(graph, nodes={"module": np.arange(8_000) + 1.0})
    whole = picture_of(published, graph, names)
    assert f"The strongest {len(whole.panels[0].graph.sources):,} are drawn." in whole.note
    absent = next(node for node in graph.sources if node not in whole.nodes)
    part = picture_of(published, graph, names, EdgeFilter(around=names[absent]))
    assert absent in part.nodes and np.isfinite(part.layout.points[part.nodes]).all()


@pytest.mark.parametrize(
    ("name", "annotations", "label"),
    [
        ("1007_s_at", {"Gene Symbol": "DDR1 /// MIR4640"}, "DDR1"),
        ("ENSG00000141510", {"gene_name": "TP53"}, "TP53"),
        ("1007_s_at", {"symbol": "---"}, "1007_s_at"),
        ("4468234", _by_rank("k__Bacteria; p__Bacteroidetes; g__Prevotella; s__copri"), "Prevotella copri"),
        ("ASV_12", _by_rank("d__Bacteria; f__Lachnospiraceae; g__uncultured; s__"), "Lachnospiraceae"),
        (
            lineage := "k__Bacteria|p__Firmicutes|g__Dorea|s__Dorea_longicatena",
            _by_rank(lineage),
            "Dorea longicatena",
        ),
        ("Bacteria|Firmicutes|Clostridia|Clostridiales|Blautia", {}, "Blautia"),
        ("Bifidobacterium_pseudocatenulatum", {}, "B. pseudocatenulatum"),
        ("Blautia", {"phylum": "Firmicutes"}, "Blautia"),
        ("body_mass", {}, "body_mass"),
        ("How often did you feel that things went well, 2019", {}, "How often did you f…well, 2019"),
    ],
)
def test_short_labels(name, annotations, label):
    dataset = Dataset(np.zeros((1, 1)), ["s"], [name], {key: [cell] for key, cell in annotations.items()})
    assert short_labels(dataset)[0].text == label


def test_names_of_species_give_genera_and_other_names_do_not(published):
    species = [
        f"{genus}_{epithet}" for genus in ("Dorea", "Prevotella") for epithet in ("alba", "rubra", "nigra")
    ]
    picture = picture_of(
        published, planted(2, 3), species, EdgeFilter(around="prevotella"), Style(color="genus")
    )
    assert picture.centres.tolist() == [3, 4, 5]
    assert [picture.colouring.levels[code].name for code in picture.colouring.codes[2:4]] == [
        "Dorea",
        "Prevotella",
    ]
    with pytest.raises(InputError, match="no column `genus`"):
        picture_of(published, planted(2, 3), ["Water_intake", *"abcde"], style=Style(color="genus"))


def test_colours_stay_apart_for_red_and_green_blind_readers():
    """By Viénot, Brettel and Mollon's projections of linear RGB."""
    protan, deutan = (
        [[0.112, 0.888, 0], [0.112, 0.888, 0], [0.004, -0.004, 1]],
        [[0.293, 0.707, 0], [0.293, 0.707, 0], [-0.022, 0.022, 1]],
    )

    def least_gap(colours):
        linear = np.array([to_rgb(colour) for colour in colours]) ** 2.2
        seen = [np.clip(linear @ np.transpose(eye), 0, 1) ** (1 / 2.2) for eye in (protan, deutan)]
        return min(np.linalg.norm(a - b) for each in seen for a, b in itertools.combinations(each, 2))

    assert least_gap(["#d62728", "#2ca02c", "#ff7f0e", "#8c564b", "#9467bd", "#1f77b4"]) < 0.1
    assert least_gap(PALETTE) > 0.1 and least_gap([POSITIVE, NEGATIVE]) > 0.5
    levels = by_module(np.arange(37)).levels
    assert len({level.colour for level in levels}) == 37


def test_names_stay_text(published, tmp_path):
    names = [*AWKWARD_NAMES, r"$\frac{$", "$x^2$"]
    picture = picture_of(published, planted(3, 5), names, style=Style(label="name"))

    with settings(), pytest.warns(UserWarning, match="Glyph"):
        svg = saved_as(draw(picture, 510), "svg")
    assert {name for name in names if name.isprintable()} <= set(texts(io.BytesIO(svg)))
    tags = {element.tag for element in ElementTree.fromstring(svg).iter()}
    assert not any(tag.endswith(("script", "img")) for tag in tags)
    with pytest.warns(GstarsWarning, match="The font lacks `菌`. Save as .svg"):
        stars_cli.plot(published("awkward")[0].path, tmp_path / "a.pdf")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"around": "OTU170"}, "no variable is called `OTU170`. Did you mean `OTU17`"),
        ({"around": "zebra"}, "no variable is called `zebra`. nodes.tsv lists"),
        ({"label": "gens"}, "--label: the nodes have no column `gens`. Did you mean `genus`"),
        ({"color": "xyz"}, "--color: .* one of `name`, `degree`"),
        ({"min_chance": 90}, "not a probability"),
        ({"min_chance": float("nan")}, "not a probability"),
        ({"module": 99}, r"this network has \d modules?. Give a number from 1"),
        ({"top": 0}, "from 1 up"),
        ({"max_labels": -1}, "from 0 up"),
        ({"between_tables": True}, "this run has one table"),
        ({"width": 7}, "give millimetres"),
        ({"file": "a.jpg"}, "End it in .svg, .pdf or .png"),
        ({"file": "absent/a.svg"}, "Cannot write"),
    ],
)
def test_bad_input_is_explained_and_loses_nothing(published, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.svg").write_text("earlier")
    with pytest.raises(InputError, match=message):
        stars_cli.plot(published("taxa")[0].path, **{"file": "a.svg", **options})
    assert (tmp_path / "a.svg").read_text() == "earlier"


def test_nothing_to_draw_is_said(published, tmp_path):
    with pytest.raises(InputError, match="selected no network") as refusal:
        stars_cli.plot(published("nothing")[0].path)
    stars_cli.plot(published("nothing")[0].path, at=str(refusal.value).split()[-1].rstrip("."))
    with pytest.warns(GstarsWarning, match="No edge passes the filters"):
        stars_cli.plot(published("joined")[0].path, tmp_path / "a.svg", between_tables=True, around="OTU12")
    assert "OTU12" in " ".join(texts(tmp_path / "a.svg"))
    with pytest.raises(InputError, match="add --format edges"):
        stars_cli.open_run(published("taxa")[0].path).export(tmp_path / "a.graphml", top=3)
    chanceless = random_graph(9, 12)
    with pytest.raises(InputError, match="have no chances"):
        EdgeFilter(min_chance=0.5).apply(chanceless, published("taxa")[1].plan.dataset)
