"""Time the solvers and the orbit counter beside their peers, on one thread.

scripts/bench solvers glasso [PROBLEM...]   against pyhuge and scikit-learn
scripts/bench solvers mb [PROBLEM...]       against pyhuge
scripts/bench solvers orbits                against orbit-count

Every solver starts from the subsample's rows and ends with its edges. Edges are compared with a
solution in double precision at a tolerance of 1e-8, which the tests hold to scikit-learn and cvxpy.
"""

import argparse
import resource
import statistics

import numpy as np

from benchmarks import common as bench
from stars_cli.estimators.contract import Options
from stars_cli.estimators.methods import METHODS
from stars_cli.stability.orbits import count_orbits

PEERS = {
    "glasso": {"pyhuge": bench.pyhuge_glasso, "scikit-learn": bench.scikit_learn_glasso},
    "mb": {"pyhuge": bench.pyhuge_mb},
}
USUAL_PROBLEMS = ["gut627", "stocks", "er1000"]
# λβ of configs/paper-american-gut.yaml and configs/paper-erdos-renyi.yaml
ORBIT_PENALTIES = {"gut627": 0.16, "er4000": 0.11}


def our_path(method, data, lambdas, tolerance=Options.tolerance):
    fits = list(METHODS[method].load()(data, lambdas, Options(tolerance=tolerance)))
    assert all(fit.converged for fit in fits)
    return [fit.pairs for fit in fits]


def compare_solvers(method, names, cutoffs):
    ratios = []
    for name in names:
        data, lambdas = bench.problem(name)
        our_path(method, data, lambdas[:1])  # loads the kernels
        ours, graphs = bench.timed(our_path, method, data, lambdas, budget=8)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
        tight = our_path(method, data, lambdas, 1e-8)
        print(f"{name}: {len(data)} × {data.shape[1]}, {len(lambdas)} λ, up to {len(tight[-1]):,} edges")
        print(f"  gstars        {ours:.3f} s, {bench.differing(graphs, tight)} of edges differ")
        print(f"                peak memory of this process so far: {peak:.0f} MB")
        for label, peer in PEERS[method].items():
            if cutoffs[label]:
                theirs = bench.timed_peer(peer, data, lambdas, cutoffs[label])
                accuracy = (
                    f", {bench.differing(theirs.graphs, tight)} of edges differ" if theirs.graphs else ""
                )
                print(f"  {label:13} {theirs.versus(ours)}{accuracy}", flush=True)
                ratios += [theirs.seconds / ours] if label == "pyhuge" else []
    if len(ratios) > 1:
        print(f"geometric mean against pyhuge: {statistics.geometric_mean(ratios):.1f}")


def compare_orbit_summary_rows():
    import orbit_count

    for name, penalty in ORBIT_PENALTIES.items():
        data, _ = bench.problem(name)
        size, (pairs,) = data.shape[1], our_path("glasso", data, np.array([penalty]))
        edges = np.column_stack(np.divmod(pairs, size))
        count_orbits(pairs, size)
        ours, counts = bench.timed(count_orbits, pairs, size)
        # Below its networkx wrapper, so that only the counting is timed.
        theirs, expected = bench.timed(orbit_count._motif_counts, "node", 4, size, edges)
        print(
            f"{name} at λ = {penalty}, {len(pairs):,} edges: gstars {ours * 1e3:.2f} ms, orbit-count "
            f"{theirs * 1e3:.1f} ms, {theirs / ours:.1f} times ours; {(counts != expected).sum()} counts "
            "differ"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=[*PEERS, "orbits"])
    parser.add_argument(
        "problems", nargs="*", help=f"of {', '.join(bench.PROBLEMS)}; default: the first three"
    )
    parser.add_argument("--cutoff", type=float, default=600, help="seconds allowed to pyhuge")
    parser.add_argument("--sklearn-cutoff", type=float, default=600, help="to scikit-learn; 0 leaves it out")
    arguments = parser.parse_args()
    if unknown := set(arguments.problems) - set(bench.PROBLEMS):
        parser.error(f"no such problem: {', '.join(sorted(unknown))}")
    if arguments.what == "orbits":
        compare_orbit_summary_rows()
    else:
        cutoffs = {"pyhuge": arguments.cutoff, "scikit-learn": arguments.sklearn_cutoff}
        compare_solvers(arguments.what, arguments.problems or USUAL_PROBLEMS, cutoffs)
