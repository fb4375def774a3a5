"""What a new user gets from `init` and then `run`, on tables whose network is known."""

import numpy as np
import pytest
import yaml
from networks import answers, chains, cliques, draw, pairs_in
from scipy.special import softmax

import stars_cli
from stars_cli.data.advice.model import recommended
from stars_cli.simulate import score_pairs
from stars_cli.spec.run import Spec

pytestmark = pytest.mark.filterwarnings("ignore::stars_cli.errors.GstarsWarning")


def first_run(folder, table):
    path = folder / "data.csv"
    header = ",".join(f"v{column}" for column in range(table.shape[1]))
    np.savetxt(path, table, "%.7g", ",", header=header, comments="")
    spec = stars_cli.init(path, samples="rows", settings=["subsamples.count=4", "lambda.count=25"])
    (folder / "spec.yaml").write_text(spec, encoding="utf-8")
    return stars_cli.run(folder / "spec.yaml", output=folder / "run", workers=1)


def ring():
    precision = np.eye(8)
    for node, strength in enumerate([0.4, 0.15, 0.3, 0.2] * 2):
        precision[node, node - 1] = precision[node - 1, node] = -strength
    return precision


NOTHING = {
    "normal": lambda random: random.normal(size=(150, 40)),
    "wide": lambda random: random.normal(size=(40, 200)),
    "binary": lambda random: random.random((300, 25)) < 0.25,
    "few taxa": lambda random: random.multinomial(20_000, softmax(random.normal(size=(600, 15)), axis=1)),
}
# The precision matrix, the samples, how they are recorded, and the least F1.
SOMETHING = {
    "four variables": (chains(4), 2000, np.asarray, 0.85),
    "ring": (ring(), 3000, np.asarray, 0.93),
    "genes": (chains(300, 0.47, 10), 60, lambda values: values + 8, 0.8),
    "cliques": (cliques(48, 8, 0.5), 300, np.asarray, 0.9),
    "scale totals": (chains(6, 0.45, 6), 800, lambda values: np.round(25 + 5 * values), 0.9),
    "one scale": (cliques(8, 8, 0.5), 2000, lambda values: answers(values, 5), 0.95),
    "fluorescence": (chains(15), 500, lambda values: np.exp(3 + 1.5 * values), 0.9),
}


@pytest.mark.parametrize("kind", NOTHING)
def test_no_network_is_made_of_noise(tmp_path, kind):
    summary = first_run(tmp_path, NOTHING[kind](np.random.default_rng(21))).summary
    assert summary.edges <= 1  # as it is in a few tables of a hundred
    assert summary.edges or "no-signal" in summary.flags


@pytest.mark.parametrize("kind", SOMETHING)
def test_the_network_is_found_and_its_real_edges_counted(tmp_path, kind):
    precision, samples, recorded, least = SOMETHING[kind]
    selection = first_run(tmp_path, recorded(draw(np.random.default_rng(22), samples, precision)))
    found = np.flatnonzero(np.triu(selection.network().to_scipy().toarray()))
    score = score_pairs(found, pairs_in(precision))
    assert score.f1 >= least
    assert selection.summary.expected_real / len(found) == pytest.approx(score.precision, abs=0.1)


def test_init_says_why_and_keeps_what_the_user_set(tmp_path):
    np.savetxt(tmp_path / "data.csv", np.random.default_rng(0).normal(size=(60, 8)), delimiter=",")
    text = stars_cli.init(tmp_path / "data.csv")
    written = yaml.safe_load(text)
    assert (written["model"]["method"], written["selection"]["criterion"]) == ("mb", "auto")
    assert written["selection"]["compare"] == ["gstars"]
    assert "# the likeliest edges" in text
    settings = ["selection.criterion=bstars", "model.latent=1"]
    written = yaml.safe_load(stars_cli.init(tmp_path / "data.csv", settings=settings))
    assert (written["model"]["method"], written["selection"]["criterion"]) == ("glasso", "bstars")
    assert "compare" not in written["selection"]


@pytest.mark.parametrize(("is_binary", "variables"), [(False, 5000), (True, 1000)])
def test_gstars_is_not_compared_where_it_would_be_slow(is_binary, variables):
    assert recommended(Spec(data="data.csv"), is_binary, variables)[0].selection.compare == []


@pytest.mark.parametrize(
    ("selection", "count"), [({}, 5), ({"compare": ["gstars"]}, 20), ({"criterion": "stars"}, 20)]
)
def test_a_huge_table_gets_few_subsamples_unless_they_decide(selection, count):
    spec = Spec(data="data.csv", selection=selection)
    assert recommended(spec, False, 20_000)[0].subsamples.count == count
