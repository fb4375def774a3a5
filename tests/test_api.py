"""The public Python interface."""

import gc
import io
import json
import logging
import os
import signal
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from report_support import chain
from scipy import sparse
from sklearn.covariance import graphical_lasso
from threadpoolctl import threadpool_info

import stars_cli
from stars_cli import GstarsWarning, IncompleteRunError, InputError, glasso_path

DATA = chain(500, 16)
NAMES = ["=SUM(A1)", "a\tb", *(f"x{j}" for j in range(2, 16))]
SMALL = {"lambda": {"count": 20, "min_ratio": 0.05}, "subsamples.count": np.int64(6)}
pytestmark = pytest.mark.filterwarnings("ignore:The pilot's bounds")


def select(data=DATA, **arguments):
    return stars_cli.select(data, **{"settings": SMALL, "workers": 1, "beta": 0.15, **arguments})


@pytest.fixture(scope="module")
def selection(tmp_path_factory):
    return select(pd.DataFrame(DATA, columns=NAMES), output=tmp_path_factory.mktemp("run"))


@pytest.fixture
def client():
    from stars_cli.cluster.scheduler import own_scheduler
    from stars_cli.progress import Progress

    with own_scheduler({"protocol": "inproc"}, None, Progress(), threads=2) as started:
        yield started


def test_every_public_name_resolves():
    assert all(getattr(stars_cli, name) for name in dir(stars_cli))
    assert not hasattr(stars_cli, "no_such_name")


def test_the_chain_is_found_and_every_form_agrees(selection):
    network = selection.network()
    edges, matrix, graph = network.to_pandas(), network.to_scipy(), network.to_networkx()
    assert network.variables == list(graph) == network.nodes()["name"].tolist() == NAMES
    assert np.sign(matrix.diagonal(1)).tolist() == [1 if j % 3 else -1 for j in range(1, 16)]
    assert (matrix != matrix.T).nnz == 0
    assert len(edges) == matrix.nnz // 2 == graph.number_of_edges() == selection.summary.edges
    for source, target, weight, frequency, chance, partial, lower, upper in edges.itertuples(index=False):
        assert matrix[NAMES.index(source), NAMES.index(target)] == weight
        assert graph.edges[source, target] == {
            "weight": abs(weight),
            "signed_weight": weight,
            "frequency": frequency,
            "chance": chance,
            "partial": partial,
            "lower": lower,
            "upper": upper,
        }


def test_a_folder_opens_to_the_same_result(selection):
    opened, stream = stars_cli.open_run(str(selection.folder)), io.BytesIO()
    assert asdict(opened.summary) == json.loads((selection.folder / "summary.json").read_text())
    pd.testing.assert_frame_equal(opened.network().to_pandas(), selection.network().to_pandas())
    pd.testing.assert_frame_equal(opened.path(), pd.read_csv(selection.folder / "path.tsv", sep="\t"))
    assert opened.network("ub").penalty == selection.summary.lambda_ub
    opened.export(stream, "html")
    assert stream.getvalue() == (selection.folder / "report.html").read_bytes()


@pytest.mark.parametrize("form", [np.asfortranarray, sparse.csr_array])
def test_arrays_take_names_and_leave_no_folder(selection, form):
    found = select(form(DATA), names=NAMES)
    pd.testing.assert_frame_equal(found.network().to_pandas(), selection.network().to_pandas())
    assert len(found.network(0.06).to_pandas()) > found.summary.edges
    folder = found.folder
    del found
    gc.collect()
    assert not folder.exists()


def test_a_spec_runs_from_a_mapping_and_reduces_again(selection, tmp_path):
    pd.DataFrame(DATA, columns=NAMES).to_csv(tmp_path / "data.csv", index=False)
    spec = {"data": tmp_path / "data.csv", "selection": {"beta": 0.15}}
    assert (
        stars_cli.run(spec, settings=SMALL, output=tmp_path / "run").summary.edges == selection.summary.edges
    )
    reduced = stars_cli.reduce(tmp_path / "run", settings={"selection.min_frequency": 1})
    assert set(reduced.network().to_pandas()["frequency"]) == {1}
    assert stars_cli.open_run(tmp_path / "run").summary == reduced.summary
    with pytest.raises(InputError, match="only selection keys"):
        stars_cli.reduce(tmp_path / "run", settings={"model.method": "mb"})
    (tmp_path / "run" / "result.h5").unlink()
    with pytest.raises(IncompleteRunError):
        stars_cli.open_run(tmp_path / "run")


def test_the_callers_client_does_the_work_and_stays_open(selection, client):
    found = select(names=NAMES, client=client)
    pd.testing.assert_frame_equal(found.network().to_pandas(), selection.network().to_pandas())
    assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] >= 6
    assert client.submit(abs, -1).result() == 1


def test_the_callers_process_is_left_as_it_was(selection, client, tmp_path, capfd):
    import dask
    import distributed
    import matplotlib

    def state():
        return {
            "environment": dict(os.environ),
            "path": (list(sys.path), Path.cwd()),
            "blas": {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()},
            "random": np.random.get_state()[1].tolist(),
            "signals": [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
            "logging": [logging.getLogger(name).level for name in (None, "distributed")],
            "dask": (repr(dask.config.config), distributed.default_client()),
            "matplotlib": repr(dict(dict.items(matplotlib.rcParams))),
            "data": DATA.tobytes(),
        }

    with distributed.Client(client.scheduler.address):
        before = state()
        select(transform="npn").export(tmp_path / "plots.svg")
        glasso_path(DATA, 0.2)
        assert state() == before
    assert capfd.readouterr() == ("", "")


def test_selecting_nothing_warns_and_gives_an_empty_network():
    with pytest.warns(GstarsWarning, match="never reaches") as caught:
        found = select(beta=0.9, settings={"lambda.values": np.array([0.6, 0.55]), "subsamples.count": 3})
    assert caught[0].filename == __file__
    network = found.network()
    assert (network.penalty, network.to_scipy().nnz, len(network.to_networkx())) == (None, 0, 16)
    assert network.to_pandas().shape == (0, 8)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"data": "data.csv"}, "call stars_cli.run"),
        ({"data": np.where(DATA > 3, np.nan, DATA)}, "data.missing"),
        ({"names": ["a", "b"]}, "2 names for 16"),
        ({"names": ["a"] * 16}, "duplicate variable name"),
        ({"beta": 2}, "selection.beta"),
        ({"workers": 0}, "cluster.workers"),
        ({"settings": {"subsamples.cuont": 5}}, "count"),
        ({"settings": {"model.method": len}}, "cannot hold a builtin"),
    ],
)
def test_bad_arguments_are_explained(arguments, said):
    with pytest.raises(InputError, match=said):
        select(**arguments)


def test_glasso_path_agrees_with_scikit_learn_in_the_order_given():
    fits = glasso_path(DATA, [0.1, 0.5, 0.25], standardize=False, penalize_diagonal=False, tolerance=1e-7)
    assert [fit.penalty for fit in fits] == [0.1, 0.5, 0.25]
    for fit in fits:
        _, expected = graphical_lasso(np.cov(DATA.T, bias=True), fit.penalty, tol=1e-9, enet_tol=1e-11)
        assert fit.converged and fit.precision.nnz > 16
        assert fit.precision.toarray() == pytest.approx(expected, abs=2e-4)  # its own accuracy


@pytest.mark.parametrize("samples", [500, 8])
def test_glasso_path_meets_the_optimality_conditions_from_samples_or_a_covariance(samples):
    data = DATA[:samples]
    for fit in (*glasso_path(data, 0.2), *glasso_path(np.cov(data.T), [0.2], is_covariance=True)):
        precision = fit.precision.toarray()
        slack = np.linalg.inv(precision) - np.corrcoef(data.T)
        assert 16 < fit.precision.nnz < 16**2
        assert slack[precision != 0] == pytest.approx(0.2 * np.sign(precision[precision != 0]), abs=2e-3)
        assert np.abs(slack).max() < 0.202


@pytest.mark.parametrize(
    ("data", "lambdas", "options", "said"),
    [
        (DATA[0], 0.1, {}, "shape"),
        ([["a", "b"], ["c", "d"]], 0.1, {}, "real numbers"),
        (np.ma.masked_greater(DATA, 3), 0.1, {}, r"data\[\d+, \d+\] is nan"),
        (np.c_[DATA, np.ones(500)], 0.1, {}, r"data\[:, 16\] is constant"),
        (DATA, [0.1, 0], {}, "positive"),
        (DATA, [], {}, "positive"),
        (DATA, 0.1, {"tolerance": 0}, "between 0 and 1"),
        (np.cov(DATA.T), 0.1, {}, "set is_covariance"),
        (DATA, 0.1, {"is_covariance": True}, "square"),
        ([[1, 0.5], [0, 1]], 0.1, {"is_covariance": True}, "not symmetric"),
        ([[1, 2], [2, 1]], 0.1, {"is_covariance": True}, "positive semidefinite"),
    ],
)
def test_glasso_path_refuses_what_it_cannot_solve(data, lambdas, options, said):
    with pytest.raises(InputError, match=said):
        glasso_path(data, lambdas, **options)


def test_what_the_loader_assumed_is_in_the_summary():
    frame = pd.DataFrame(DATA[:, :5], columns=list("abcde")).reset_index()
    summary = select(frame).summary
    assert summary.p == 6
    assert any("(`index`) holds numbers, so it is a variable" in note for note in summary.notes)
    assert not any(note.startswith("n = ") for note in summary.notes)
