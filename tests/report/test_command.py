"""`gstars report`. Most cases run in this process, to spare the imports."""

import json
import shutil
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner
from doc_commands import run_shell
from report_support import random_graph, table, with_graph

from stars_cli import GstarsError, InputError
from stars_cli.cli.commands import report_command
from stars_cli.report.saving import save
from stars_cli.runs.store.folder import RunFolder
from stars_cli.runs.store.result_file import write_result


@pytest.fixture
def report(published):
    def invoked(name, *arguments):
        arguments = [str(published(name)[0].path), *map(str, arguments)]
        done = CliRunner().invoke(report_command, arguments, catch_exceptions=False)
        assert done.exit_code == 0, done.stderr
        return done

    return invoked


@pytest.mark.parametrize(
    "file", ["summary.json", "edges.tsv", "path.tsv", "nodes.tsv", "graph.graphml", "report.html"]
)
def test_a_file_named_like_the_runs_own_gets_the_same_bytes(report, published, tmp_path, file):
    assert report("taxa", "-o", tmp_path / file).stdout == ""
    assert (tmp_path / file).read_bytes() == (published("taxa")[0].path / file).read_bytes()


def test_a_named_lambda_gives_the_fit_before_any_frequency_filter(report, published):
    result = published("consensus")[1]
    for name in ("ub", "beta", "gamma"):
        edges = table(report("consensus", "--format", "edges", "--lambda", name).stdout)
        assert len(edges) == len(result.graphs[name].sources) != result.summary.edges


def test_a_number_moves_to_the_grid_and_leaves_the_selection_alone(report, published):
    folder, result = published("taxa")
    penalty, before = result.plan.lambdas[-2], (folder.path / "edges.tsv").read_bytes()
    done = report("taxa", "--format", "edges", "--lambda", 1.02 * penalty)
    assert f"Using λ = {penalty:.4g}" in done.stderr and "0 of 10 subsamples" in done.stderr
    edges = table(done.stdout)
    assert len(edges) > result.summary.edges and {row["frequency"] for row in edges} == {""}
    summary = json.loads(report("taxa", "--format", "json", "--lambda", penalty).stdout)
    assert (summary["requested"]["lambda"], summary["requested"]["edges"]) == (penalty, len(edges))
    assert summary["edges"] == result.summary.edges
    assert "frequency</data>" not in report("taxa", "--format", "graphml", "--lambda", penalty).stdout
    assert (folder.path / "edges.tsv").read_bytes() == before


def test_a_run_that_selected_nothing_still_gives_graphs(report, published, open_report, tmp_path):
    penalty = f"{published('nothing')[1].plan.lambdas[-1]:.4g}"
    assert (
        report("nothing", "--format", "edges").stdout
        == "source\ttarget\tweight\tfrequency\tchance\tpartial\tlower\tupper\n"
    )
    count = len(table(report("nothing", "--format", "edges", "--lambda", penalty).stdout))
    assert count > 1
    assert f"as requested: {count} edges" in report("nothing", "--lambda", penalty).stdout
    report("nothing", "--lambda", penalty, "-o", tmp_path / "network.html")
    assert open_report(tmp_path / "network.html").inner_text("#drawn b") == f"Showing all {count} edges."


def test_plots_come_as_one_figure_or_a_file_each(report, tmp_path):
    report("nothing", "-o", tmp_path / "plots.png")
    assert (tmp_path / "plots.png").read_bytes().startswith(b"\x89PNG")
    svg = report("taxa", "--format", "svg").stdout
    assert "Graphlet correlation matrix" in "".join(ElementTree.fromstring(svg).itertext())
    report("ebic", "--format", "pdf", "-o", f"{tmp_path}/figures/")
    files = sorted((tmp_path / "figures").iterdir())
    assert [file.name for file in files] == ["components.pdf", "frequencies.pdf", "score.pdf"]
    assert all(file.read_bytes().startswith(b"%PDF") and b"Type3" not in file.read_bytes() for file in files)


@pytest.mark.parametrize(
    ("name", "arguments", "said"),
    [
        ("taxa", "--lambda best", "a positive number, or one of ub, beta, gamma"),
        ("taxa", "--lambda nan", "is not a λ"),
        ("taxa", "--lambda 7", "outside this run's grid. Give a value from 0.0"),
        ("ebic", "--lambda beta", "no lambda_beta, since its criterion is ebic"),
        ("nothing", "--lambda gamma", "selected nothing. Give a number from"),
        ("taxa", "--lambda beta --format path", "whole path"),
        ("taxa", "-o table.csv", "table.csv: the name does not tell the format"),
        ("taxa", "-o absent/edges.tsv", "Cannot write absent/edges.tsv: No such file"),
        ("taxa", "--format edges -o .", "is a folder"),
        ("taxa", "--format edges -o run.h5", "holds the run itself"),
    ],
)
def test_refusals_name_the_remedy(report, published, monkeypatch, name, arguments, said):
    monkeypatch.chdir(published(name)[0].path)
    with pytest.raises(InputError, match=said):
        report(name, *arguments.split())


def test_a_failed_write_leaves_no_short_table(tmp_path):
    def pieces():
        yield b"source\ttarget\n"
        raise OSError(28, "No space left on device")

    with pytest.raises(GstarsError, match="Free some space"):
        save(tmp_path / "edges.tsv", pieces())
    assert not list(tmp_path.iterdir())


def test_pipes_and_standard_output(published, tmp_path):
    folder, result = published("taxa")
    large = RunFolder(shutil.copytree(folder.path, tmp_path / "large"))
    dense = with_graph(result, random_graph(30, 5000), result.plan.dataset.variables)
    write_result(large.result_file, dense)
    script = """
        gstars report large --format edges | head -n 1
        gstars report large --format html | head -c 0
        echo kept > log; gstars report large -o /dev/stdout >> log; head -n 2 log
    """
    header, kept, verdict = run_shell(script, tmp_path).splitlines()
    assert (header, kept) == ("source\ttarget\tweight\tfrequency\tchance\tpartial\tlower\tupper", "kept")
    assert verdict.startswith(f"Selected {dense.summary.edges} edges")
