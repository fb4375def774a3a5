import io
import json
import re
from dataclasses import replace

import igraph
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from report_support import AWKWARD_NAMES, random_graph, table, view, with_graph
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from support import gstars

from stars_cli import exact_name
from stars_cli.network.graph import component_numbers, graph_figures
from stars_cli.report.escaping import table_cell, xml_text
from stars_cli.report.saving import publish
from stars_cli.runs.store.folder import OUTPUTS

TRICKY_TEXT = st.lists(
    st.sampled_from([*"=+-@＝'\" \t\n\r,;_x1&<\x00\x1b\ufffe", "_x001B", "_x005F_"]), min_size=1
).map("".join)


def named_pairs(graph, names):
    return {frozenset((names[i], names[j])) for i, j in zip(graph.sources, graph.targets, strict=True)}


def from_xml(text):
    return re.sub("_x([0-9A-F]{4})_", lambda found: chr(int(found[1], 16)), text)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(TRICKY_TEXT | st.text(min_size=1))
def test_any_name_survives_a_table_and_xml(name):
    from xml.etree.ElementTree import fromstring

    (row,) = table(f"name\tnext\n{table_cell(name)}\t1\n")
    assert (exact_name(row["name"]), row["next"]) == (name, "1")
    if row["name"].lstrip()[:1] in tuple("=+-@＝"):
        float(row["name"])  # only a plain number may start so
    element = fromstring(f'<a b="{xml_text(name)}">{xml_text(name)}</a>')
    assert from_xml(element.text) == from_xml(element.get("b")) == name


@pytest.mark.parametrize(
    "name", ["a&b", "<script>", "5'UTR", "'x", "-80", "IL-6", "(+)-x", "k__A; p__B", "007"]
)
def test_harmless_names_are_left_alone(name):
    assert table_cell(name) == exact_name(name) == name


def test_a_formula_cannot_be_uncovered_by_another_delimiter():
    assert [table_cell(name) for name in ("x,=1", "x; @y", "x =1")] == ['"x,=1"', '"x; @y"', '"x =1"']


def test_tables_give_awkward_names_exactly(published):
    folder, result = published("awkward")
    edges, nodes, matrix = (table(view(name, folder, result)) for name in ("edges", "nodes", "adjacency"))
    pairs = {frozenset((exact_name(row["source"]), exact_name(row["target"]))) for row in edges}
    assert pairs == named_pairs(result.graphs["selected"], AWKWARD_NAMES)
    assert set().union(*pairs) == set(AWKWARD_NAMES)
    for cells in ([row["name"] for row in nodes], [row["name"] for row in matrix], list(matrix[0])[1:]):
        assert [exact_name(cell) for cell in cells] == AWKWARD_NAMES
        assert not any(cell.startswith(tuple("=+-@")) for cell in cells)


def test_score_knows_a_guarded_name(published, tmp_path):
    (tmp_path / "truth.tsv").write_text("source\ttarget\n=SUM(A1)\t''=SUM(A1)\n@home\tx,=1+1\n")
    done = gstars("score", published("awkward")[0].path / "edges.tsv", tmp_path / "truth.tsv", "--json")
    assert json.loads(done.stdout)["recall"] == 1


@pytest.mark.parametrize("name", ["taxa", "awkward", "consensus", "nothing"])
def test_graphml_reads_back_in_networkx_and_igraph(published, name):
    folder, result = published(name)
    file, graph, names = (
        folder.path / "graph.graphml",
        result.graphs["selected"],
        result.plan.dataset.variables,
    )
    first, second = nx.read_graphml(file), igraph.Graph.Read_GraphML(str(file))
    assert [*map(from_xml, first)] == [*map(from_xml, second.vs["name"])] == names
    assert not first.is_directed() and not second.is_directed()
    assert {frozenset(map(from_xml, edge)) for edge in first.edges} == named_pairs(graph, names)
    assert sorted(second.get_edgelist()) == list(zip(graph.sources, graph.targets, strict=True))
    nodes = list(first)
    for at, (i, j, weight) in enumerate(zip(graph.sources, graph.targets, graph.weights, strict=True)):
        others = {
            name: graph.columns[name][at] for name in ("frequency", "chance", "partial", "lower", "upper")
        }
        expected = {"weight": abs(weight), "signed_weight": weight, **others}
        for edge in (first.edges[nodes[i], nodes[j]], second.es[second.get_eid(i, j)].attributes()):
            assert edge == pytest.approx(expected, rel=1e-5, abs=1e-9)
            assert edge["weight"] > 0
    assert (graph.weights == 0).any() == (name == "consensus")


def test_nodes_and_adjacency_agree_with_the_edges(published):
    folder, result = published("taxa")
    graph = nx.Graph()
    graph.add_nodes_from(result.plan.dataset.variables)
    edges = table(view("edges", folder, result))
    graph.add_weighted_edges_from((row["source"], row["target"], float(row["weight"])) for row in edges)
    matrix = np.loadtxt(io.StringIO(view("adjacency", folder, result)), skiprows=1, usecols=range(1, 31))
    assert np.array_equal(matrix, nx.to_numpy_array(graph))
    assert matrix.min() < 0 < matrix.max()
    nodes = table((folder.path / "nodes.tsv").read_text())
    assert [int(row["degree"]) for row in nodes] == [degree for _, degree in graph.degree]
    assert [float(row["strength"]) for row in nodes] == pytest.approx(np.abs(matrix).sum(axis=0), rel=1e-4)
    assert nodes[12]["phylum"] == nx.read_graphml(folder.path / "graph.graphml").nodes["OTU12"]["phylum"]
    assert nodes[12]["phylum"] == "Bacteroidetes"


def test_annotations_cannot_displace_columns_or_become_formulas(published):
    folder, result = published("taxa")
    notes = {key: ["=1", "two\nlines", ""] for key in ("Name", "label", "weight", "=key <&>")}
    result = with_graph(result, random_graph(3, 9), ["a", "b\r\nc", "d"], notes)
    first = table(view("nodes", folder, result))[0]
    assert list(first.items())[4:] == [
        (key, "'=1") for key in ("annotation_Name", "annotation_label", "weight", "'=key <&>")
    ]
    graph = nx.parse_graphml(view("graphml", folder, result))
    assert graph.nodes["b\r\nc"]["weight"] == graph.nodes["b\r\nc"]["=key <&>"] == "two\nlines"
    assert all(weight > 0 for *_, weight in graph.edges(data="weight"))


def test_graphml_types_numeric_annotations_and_keeps_them_from_gephis_properties(published):
    folder, result = published("taxa")
    notes = {"Size": ["3", "NA", "-4"], "x": ["1e-300", "0.123456789", "2"], "start": ["3000000000", "1", ""]}
    notes |= {"color": ["red", "1", "2"], "code": ["007", "1", "2"]}
    result = with_graph(result, random_graph(3, 9), ["1", "2", "3"], notes)
    nodes = nx.parse_graphml(view("graphml", folder, result)).nodes
    first = {key: nodes["1"][key] for key in ("name", "annotation_Size", "start", "annotation_color", "code")}
    assert list(first.values()) == ["1", 3, 3_000_000_000, "red", "007"]
    assert nodes["2"]["annotation_x"] == 0.123456789
    assert not {"annotation_Size", "Size", "x", "color"} & nodes["2"].keys()


def test_a_warning_cannot_carry_markup_or_steer_a_terminal(published):
    folder, result = published("taxa")
    result = replace(result, summary=replace(result.summary, warnings=["Constant: `<b>\x1b[31m`."]))
    assert "<code>&lt;b&gt;\\x1b[31m</code>" in view("html", folder, result)
    assert "\x1b" not in view("text", folder, result)


@pytest.mark.parametrize("edges", [0, 150, 400, 3000])
def test_components_agree_with_scipy(edges):
    graph = random_graph(500, edges)
    matrix = coo_array((np.ones(len(graph.sources)), (graph.sources, graph.targets)), shape=(500, 500))
    count, labels = connected_components(matrix, directed=False)
    numbers, figures = component_numbers(graph, 500), graph_figures(graph, 500)
    assert len(set(zip(labels, numbers, strict=True))) == count == numbers.max()
    assert (np.diff(np.bincount(numbers)[1:]) <= 0).all()
    assert figures.components + figures.isolated == count
    assert figures.largest_component == np.bincount(labels).max()


def test_a_long_table_loses_no_edge_between_batches(published):
    folder, result = published("taxa")
    graph = random_graph(1000, 60_000)
    lines = view("edges", folder, with_graph(result, graph, [f"v{j}" for j in range(1000)])).splitlines()
    sizes = [abs(float(line.split("\t")[2])) for line in lines[1:]]
    assert len(set(lines)) == len(graph.sources) + 1 > 50_001
    assert sizes == sorted(sizes, reverse=True)


def test_publishing_again_gives_the_same_bytes(published):
    folder, result = published("taxa")
    files = [folder.path / name for name in OUTPUTS if name != "result.h5"]
    before = [file.read_bytes() for file in files]
    publish(folder, result)
    assert [file.read_bytes() for file in files] == before
