"""Time a path of `model.latent` beside GGLasso's latent solver, on one thread.

Both get the same matrix, penalties and rank, leave the diagonal unpenalised, start each fit from the last,
and use their own default tolerance. GGLasso fixes the rank by a plain trace penalty, so its graphs differ
a little: the F1 of each is printed too.
"""

import argparse
import contextlib
import io

import numpy as np
from gglasso.solver.single_admm_solver import ADMM_SGL

from benchmarks import common as bench
from stars_cli.estimators.contract import Options, standardiser_of
from stars_cli.estimators.gaussian.latent import latent_glasso
from stars_cli.simulate import simulate

OPTIONS = Options(latent=3, penalize_diagonal=False)
LAMBDAS = np.geomspace(0.3, 0.08, 10)


def our_path(data):
    fits = list(latent_glasso(data, LAMBDAS, OPTIONS))
    assert all(fit.converged for fit in fits)
    return [fit.pairs for fit in fits]


def gglasso_path(covariance, lambdas=LAMBDAS):
    graphs, starts = [], [np.eye(len(covariance))]
    for penalty in lambdas:
        with contextlib.redirect_stdout(io.StringIO()):
            found, _ = ADMM_SGL(
                covariance, penalty, *starts, latent=True, mu1=OPTIONS.latent, fix_latent_rank=True
            )
        starts = [found[name] for name in ("Omega", "Theta", "X")]
        graphs.append(np.flatnonzero(np.triu(found["Theta"], 1)))
    return graphs


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variables", type=int, default=300)
    size, rng = parser.parse_args().variables, np.random.default_rng(0)
    made = simulate("erdos-renyi", 1000, size, seed=0)
    data = made.data + 0.7 * rng.normal(size=(1000, OPTIONS.latent)) @ rng.normal(size=(OPTIONS.latent, size))
    columns = standardiser_of(data, OPTIONS).factors.columns
    covariance = columns.T @ columns
    our_path(data[:, :30])  # both load their kernels
    gglasso_path(covariance[:30, :30], LAMBDAS[:1])
    runs = {"gstars": bench.timed(our_path, data), "GGLasso": bench.timed(gglasso_path, covariance)}
    for name, (seconds, graphs) in runs.items():
        f1 = max(2 * np.isin(graph, made.pairs).sum() / (len(graph) + len(made.pairs)) for graph in graphs)
        print(f"{name:8} {seconds:.3f} s, up to {len(graphs[-1]):,} edges, best F1 {f1:.2f}")
    print(f"p = {size}, {len(LAMBDAS)} λ: {runs['GGLasso'][0] / runs['gstars'][0]:.0f} times as fast")
