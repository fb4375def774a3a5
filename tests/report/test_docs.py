"""The code on the pages under docs/ runs as shown."""

import shutil
from dataclasses import fields

import networkx as nx
import pytest
from doc_commands import code_blocks, run_page, run_shell
from report_support import table, write_microbiome, write_studies
from support import ROOT

import stars_cli
from stars_cli.report.formats import FORMATS
from stars_cli.report.tables import PATH_COLUMNS
from stars_cli.runs.result import Summary

DOCS = ROOT / "docs"


def test_blocks_are_found_in_order_unless_marked(tmp_path):
    (tmp_path / "page.md").write_text("```sh\na\n```\n<!-- not run -->\n```sh\nb\n```\ntext\n```r\nc\n```\n")
    assert code_blocks(tmp_path / "page.md") == [("sh", "a\n"), ("r", "c\n")]
    with pytest.raises(AssertionError):
        run_shell("false | cat", tmp_path)


@pytest.mark.skipif(not shutil.which("jq"), reason="jq is not on PATH")
def test_the_page_on_counts(tmp_path):
    write_microbiome(tmp_path)
    printed, names = run_page(DOCS / "counts.md", tmp_path)
    edges = table((tmp_path / "results" / "edges.tsv").read_text())
    assert f"\n{len(edges)}\nsource\ttarget\tweight\tfrequency\tchance\tpartial\tlower\tupper\n" in printed
    assert min(float(row["frequency"]) for row in edges) >= 0.8
    assert names["within"].mean() > 0.7
    assert nx.read_graphml(tmp_path / "stars.graphml").number_of_edges() > 10
    assert len(list((tmp_path / "figures").glob("*.pdf"))) == 6
    assert {row["table"] for row in table((tmp_path / "joined" / "nodes.tsv").read_text())} == {
        "taxa",
        "metabolites",
    }


def test_the_walk_through(tmp_path):
    write_studies(tmp_path)
    printed, _ = run_page(DOCS / "microbiome.md", tmp_path)
    assert (tmp_path / "network.pdf").read_bytes().startswith(b"%PDF")
    assert len(table((tmp_path / "results" / "modules.tsv").read_text())) == 4
    assert "4 preserved, of 4 tested" in printed and "with 80 samples" in printed
    for folder in ("results", "china"):
        surest = table((tmp_path / folder / "module_traits.tsv").read_text())[0]
        assert (surest["module"], surest["contrast"]) == ("1", "CRC vs control") and float(
            surest["q_value"]
        ) < 0.01


def test_the_spec_for_spiec_easi_users(tmp_path):
    write_microbiome(tmp_path)
    printed, _ = run_page(DOCS / "from-pulsar.md", tmp_path)
    assert "by stars" in printed and "β = 0.05" in printed


def test_the_python_page(tmp_path):
    _, names = run_page(DOCS / "python.md", tmp_path)
    assert len(names["edges"]) >= 15 and names["precision"].shape == (20, 20)
    page = (DOCS / "python.md").read_text(encoding="utf-8")
    assert [name for name in stars_cli.__all__ if f"`{name}" not in page] == ["__version__"]


def test_the_figures_page(published, tmp_path):
    shutil.copytree(published("taxa")[0].path, tmp_path / "results")
    run_page(DOCS / "figures.md", tmp_path)
    assert b"OTU17 and its" in (tmp_path / "around.svg").read_bytes()
    assert len(table((tmp_path / "surest-edges.tsv").read_text())) == 10


def test_the_outputs_page(published, tmp_path):
    folder, result = published("taxa")
    shutil.copytree(folder.path, tmp_path / "results")
    _, names = run_page(DOCS / "outputs.md", tmp_path, languages=["python"])
    assert len(names["pairs"]) == result.summary.edges
    assert names["targets"].tolist() == result.graphs["ub"].targets.tolist()
    page = (DOCS / "outputs.md").read_text(encoding="utf-8")
    for name in (*FORMATS, *PATH_COLUMNS, *(field.name for field in fields(Summary))):
        assert f"`{name}`" in page


def test_the_questionnaire_page(tmp_path):
    printed, _ = run_page(DOCS / "questionnaire.md", tmp_path)
    assert "correlation: polychoric" in (tmp_path / "answers.yaml").read_text()
    assert 11 <= len(table((tmp_path / "results" / "edges.tsv").read_text())) <= 12
    assert '"verdict": "no-difference-found"' in (tmp_path / "arms" / "summary.json").read_text()
    assert "by ebic" in printed
