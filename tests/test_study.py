import importlib
import json
import subprocess
import sys

import pytest
from run_support import select
from support import ROOT

from stars_cli.simulate import score_pairs, simulate


@pytest.fixture
def script(monkeypatch):
    """Imports a module of the study."""
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return importlib.import_module


@pytest.fixture
def small(script):
    return script("studies.recovery.settings").Setting("small hub", "hub", 400, 20, 0.183)


@pytest.fixture
def study(script, monkeypatch, tmp_path, capsys):
    """Runs an experiment on one setting, and returns its tables and the repetitions that it had to do."""
    experiments = script("studies.recovery.experiments")

    def run(name, setting, repetitions=1):
        measures = experiments.EXPERIMENTS[name].measures
        monkeypatch.setitem(experiments.EXPERIMENTS, name, experiments.Experiment([setting], measures))
        script("studies.criteria").main(
            ["--only", name, "--repetitions", str(repetitions), "--output", str(tmp_path)]
        )
        printed = capsys.readouterr()
        return printed.out, printed.err.splitlines()

    return run


def test_the_study_resumes_and_extends(study, small, tmp_path):
    _, done = study("gaussian", small)
    assert len(done) == 4
    tables, added = study("gaussian", small, 2)
    assert added == [name.replace("000", "001") for name in done]
    assert "| all |  | 2/2 |" in tables
    assert (tmp_path / "gaussian.png").stat().st_size > 5000

    (tmp_path / f"{done[1]}.json").unlink()
    assert study("gaussian", small, 2) == (tables, [done[1]])


def test_the_scores_are_those_of_a_run_in_a_folder(script, study, small, tmp_path):
    study("gaussian", small)
    records = [json.loads(file.read_text()) for file in (tmp_path / small.name).iterdir()]
    scores = {name: score for record in records for name, score in record["scores"].items()}
    simulation = simulate(small.graph, small.n, small.p, 0, small.strength)
    grid = script("studies.recovery.trial").Trial(small, 0).plan.spec.lambda_
    assert scores.pop("best")["f1"] >= scores["bic"]["f1"] > 0.3
    for criterion, score in scores.items():
        result = select(tmp_path / "run", simulation.data, grid=grid, selection={"criterion": criterion})
        graph = result.graphs["selected"]
        assert vars(score_pairs(graph.sources * small.p + graph.targets, simulation.pairs)) == score


def test_the_papers_protocols_give_their_tables(script, study, small):
    assert "| small hub | 400 × 20 | oracle |" in study("table-1", small)[0]
    network = script("studies.recovery.settings").Setting(
        "two blocks", "ising-powerlaw", 200, 20, block_size=10
    )
    assert study("ising", network)[0].count("| two blocks |") == 4


def test_the_calibration_is_that_of_a_run_in_a_folder(script, study, small, tmp_path):
    tables, _ = study("calibration", small)
    simulation = simulate(small.graph, small.n, small.p, 0, small.strength)
    grid = script("studies.recovery.trial").Trial(small, 0).plan.spec.lambda_
    graph = select(tmp_path / "run", simulation.data, grid=grid).graphs["selected"]
    score = score_pairs(graph.sources * small.p + graph.targets, simulation.pairs)
    assert (
        f"× 20 | {score.edges} | {graph.expected_real / score.edges:.2f}, {score.precision:.2f} |" in tables
    )
    assert (tmp_path / "calibration.png").stat().st_size > 5000


def test_standard_errors_are_in_units_of_the_last_digit(script):
    assert script("studies.recovery.tables").estimate([0.5, 0.7, 0.6]) == "0.600 (58)"


@pytest.mark.parametrize("command", ["bench", "study"])
def test_each_subcommand_is_listed_and_loads(command):
    listing = subprocess.run(
        [sys.executable, ROOT / "scripts" / command, "-h"], capture_output=True, text=True
    )
    names = [line.split()[0] for line in listing.stdout.splitlines() if line.startswith("  ")]
    assert len(names) >= 4
    for name in set(names) - {"latent"}:  # whose peer the tests do not need
        done = subprocess.run(
            [sys.executable, ROOT / "scripts" / command, name, "-h"], capture_output=True, text=True
        )
        assert done.stdout.startswith(f"usage: {command} {name}"), done.stderr
