"""Whether intervals cover, modules recur, trait tests keep their level, and replication is foretold.

usage: scripts/study cohorts [--seed 0] [--draws 200] [--splits 4] [--criterion auto] [PART...]

The parts are intervals, planted, halves, traits and replication. `halves` needs GSTARS_SHARED.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from benchmarks.common import SHARED
from sklearn.metrics import adjusted_rand_score

import stars_cli
from stars_cli.data.dataset import Dataset
from stars_cli.data.samples.design import Design, centred_basis
from stars_cli.report.modules import tested_traits
from stars_cli.simulate import simulate


def fitted(data, criterion, settings=None, **arguments):
    """Under `auto`, neither the edges nor the modules depend on the subsamples or the grid."""
    few = {"subsamples.count": 2, "lambda.count": 3} if criterion == "auto" else {"lambda.count": 30}
    settings = few | (settings or {})
    return stars_cli.select(data, method="mb", criterion=criterion, settings=settings, workers=1, **arguments)


def partials_of(graph, size, seed):
    """The matrix of a simulated graph's partial correlations."""
    simulation, partials = simulate(graph, 2, size, seed), np.zeros(size * size)
    partials[simulation.pairs] = simulation.weights
    return partials.reshape(size, size) + partials.reshape(size, size).T


def normal(random, count, partials):
    root = np.linalg.cholesky(np.linalg.inv(np.eye(len(partials)) - partials))
    return random.normal(size=(count, len(partials))) @ root.T


def series(shocks, memory):
    values = shocks.copy()
    for at in range(1, len(values)):
        values[at] = memory * values[at - 1] + (1 - memory**2) ** 0.5 * shocks[at]
    return values


def disturbed(kind, random, count, partials):
    """A table, and the arguments of `select` that allow for what was done to it."""
    data, size = normal(random, count, partials), len(partials)
    if kind == "missing":
        data[random.random(data.shape) < 0.2] = np.nan
        return data, {"settings": {"data.missing": "pairwise"}}
    if kind == "counts":
        shares = np.exp(data + random.normal(0, 1, size))
        counts = random.poisson(shares * random.lognormal(5, 0.7, (count, 1)))
        return counts, {"transform": "counts"}
    if kind == "latent":
        factors = random.normal(size=(count, 2)) @ random.normal(size=(2, size))
        return data + factors, {"settings": {"model.latent": 2}}
    if kind == "adjust":
        batch = np.arange(count) % 8
        metadata = {"batch": [f"run {each}" for each in batch]}
        return data + random.normal(size=(8, size))[batch], {"metadata": metadata, "adjust": "batch"}
    if kind == "subject":
        person = np.arange(count) // 4
        data += normal(random, count, partials)[person]
        return data, {"metadata": {"person": person}, "subject": "person"}
    if kind == "time":
        return series(data, 0.7), {"metadata": {"day": np.arange(count)}, "time": "day"}
    if kind == "heavy tails":
        return data / np.sqrt(random.chisquare(5, (count, 1)) / 5), {}
    return data, {}


SETTINGS = [
    *(
        (graph, count, 100, "plain")
        for graph in ("hub", "neighborhood", "erdos-renyi")
        for count in (100, 400)
    ),
    ("erdos-renyi", 100, 1000, "plain"),
    ("blocks", 300, 40, "plain"),
    *(
        ("erdos-renyi", 300, 100, kind)
        for kind in ("missing", "counts", "latent", "adjust", "subject", "time", "heavy tails")
    ),
]


def ends_of(edges):
    return tuple(edges[end].str[1:].astype(int).to_numpy() - 1 for end in ("source", "target"))


def intervals(options):
    for graph, count, size, kind in SETTINGS:
        covered, false, errors = [], [], []
        for seed in range(options.seed, options.seed + options.splits):
            random, partials = np.random.default_rng(seed), partials_of(graph, size, seed)
            data, arguments = disturbed(kind, random, count, partials)
            network = fitted(data, options.criterion, **arguments).network()
            edges = network.to_pandas()
            truth = partials[ends_of(edges)]
            holds = ((edges["lower"] <= truth) & (truth <= edges["upper"])).to_numpy()
            covered, false = [*covered, *holds[truth != 0]], [*false, *holds[truth == 0]]
            errors.append(network.nodes()["predictability"] - _predictable(partials, ends_of(edges), data))
        share = sum(covered) / max(len(covered), 1)
        plain = f"; predictability is off by {np.mean(errors):+.3f}" if kind == "plain" else ""
        print(
            f"{graph} {count} × {size}, {kind}: {share:.1%} of {len(covered)} true edges covered, "
            f"and {sum(false)} of {len(false)} false ones{plain}",
            flush=True,
        )


def _predictable(partials, ends, data):
    """The R² that each variable's fitted regression on its neighbours has in the population."""
    covariance, found = np.linalg.inv(np.eye(len(partials)) - partials), np.zeros(len(partials))
    data = np.nan_to_num(data - np.nanmean(data, axis=0))
    for node in range(len(partials)):
        others = np.append(ends[1][ends[0] == node], ends[0][ends[1] == node])
        slopes = np.linalg.lstsq(data[:, others], data[:, node])[0]
        gain = 2 * slopes @ covariance[others, node] - slopes @ covariance[np.ix_(others, others)] @ slopes
        found[node] = max(gain / covariance[node, node], 0)
    return found


def factors(random, count, sizes, unrelated, loadings=(0.5, 0.8), common=0.0):
    """A table with a factor for each module, and the variables' modules."""
    modules = np.repeat(np.arange(len(sizes)), sizes)
    loadings = random.uniform(*loadings, len(modules)) * random.choice([-1, 1, 1], len(modules))
    scores = random.normal(size=(count, len(sizes))) * (1 - common) ** 0.5
    scores += random.normal(size=(count, 1)) * common**0.5
    data = random.normal(size=(count, len(modules) + unrelated))
    data[:, : len(modules)] = (
        scores[:, modules] * loadings + data[:, : len(modules)] * (1 - loadings**2) ** 0.5
    )
    return data, np.append(modules, len(sizes) + np.arange(unrelated))


def communities(random, count, size, width, within, between):
    modules = np.arange(size) // width
    links = random.random((size, size)) < np.where(modules[:, None] == modules, within, between)
    links = np.triu(links * random.choice([-1, 1], (size, size)), 1)
    links = links + links.T
    return normal(random, count, 0.9 * links / np.linalg.eigvalsh(links)[-1]), modules


PLANTED = {
    "5 factors of 20, and 100 unrelated; n = 200": lambda random: factors(random, 200, [20] * 5, 100),
    "8 factors of 25, and 300 unrelated; n = 50": lambda random: factors(
        random, 50, [25] * 8, 300, (0.6, 0.9)
    ),
    "factors of 150, 30, 10 and 5; n = 300": lambda random: factors(random, 300, [150, 30, 10, 5], 50),
    "6 correlated factors of 15; n = 300": lambda random: factors(random, 300, [15] * 6, 0, common=0.5),
    "200 factors of 8; n = 150": lambda random: factors(random, 150, [8] * 200, 400),
    "5 hubs; n = 300": lambda random: (normal(random, 300, partials_of("hub", 100, 0)), np.arange(100) // 20),
    "5 sparse communities of 20; n = 500": lambda random: communities(random, 500, 100, 20, 0.25, 0.004),
    "2 sparse communities of 50; n = 500": lambda random: communities(random, 500, 100, 50, 0.08, 0.002),
    **{
        f"noise, {count} × {size}": lambda random, count=count, size=size: factors(random, count, [], size)
        for count, size in ((30, 300), (100, 100), (500, 30))
    },
}


def planted(options):
    for name, draw in PLANTED.items():
        indices, counts = [], []
        for seed in range(options.seed, options.seed + options.splits):
            data, truth = draw(np.random.default_rng(seed))
            network = fitted(data, options.criterion).network()
            indices.append(adjusted_rand_score(truth, network.nodes()["module"]))
            counts.append(len(network.modules()))
        print(f"{name}: adjusted Rand index {np.mean(indices):.2f}; modules {counts}", flush=True)


def halves(options):
    probes = pd.read_csv(SHARED / "data/leukemia.tsv.gz", sep="\t").T
    tables = {
        "stocks": pd.read_csv(SHARED / "data/stocks.csv.gz").to_numpy(),
        "leukemia": probes.to_numpy()[:, np.sort(np.argsort(-probes.var().to_numpy())[:1000])],
    }
    for name, data in tables.items():
        seeds = range(options.seed, options.seed + options.splits)
        orders = {f"seed {seed}": np.random.default_rng(seed).permutation(len(data)) for seed in seeds}
        for label, order in orders.items():
            first, second = (
                fitted(data[rows], options.criterion).network().nodes() for rows in np.array_split(order, 2)
            )
            both = first["module_agreement"].notna() & second["module_agreement"].notna()
            index = adjusted_rand_score(first["module"][both], second["module"][both])
            print(
                f"{name}, {label}: adjusted Rand index {index:.2f} on {both.mean():.0%} of the nodes",
                flush=True,
            )


MODULES = 10


def null_trait(kind, random, count=120):
    """Scores, a trait that has no effect on them, and a design that can make it seem to."""
    noise, trait, design = random.normal(size=(count, MODULES)), random.normal(size=count), {}
    if kind == "a rare level, more variable":
        trait = np.where(np.arange(count) < 6, "rare", "usual")
        noise[:6] *= 2
    elif kind == "five levels":
        trait = random.choice(list("abcde"), count)
    elif kind == "a confounder, and gaps":
        age = random.normal(size=(count, 1))
        noise, design = noise + age, {"covariates": centred_basis(age)}
        trait = np.where(random.random(count) < 0.3, None, trait + age[:, 0])
    elif kind.endswith("subjects"):
        people = int(kind.split()[-2])
        person = np.unique(random.integers(people, size=count), return_inverse=True)[1]
        noise, design = 0.5 * noise + random.normal(size=(people, MODULES))[person], {"subjects": person}
        if kind.startswith("between"):
            trait = (person % 2).astype(float)
        else:
            noise += random.normal(size=(people, MODULES))[person] * trait[:, None]
    elif kind == "time series":
        noise, trait = series(noise, 0.8), series(trait, 0.8)
        design = {"times": np.arange(count, dtype=float)}
    design = Design(traits={"trait": trait.tolist()}, **design)
    return noise, Dataset(noise, [""] * count, ["module"], design=design)


NULL_TRAITS = (
    "numbers",
    "five levels",
    "a rare level, more variable",
    "a confounder, and gaps",
    "between 8 subjects",
    "between 30 subjects",
    "own slopes within 12 subjects",
    "time series",
)


def false_alarms(kind, draws, seed):
    random = np.random.default_rng(seed)
    return np.mean(
        np.array([tested_traits(*null_trait(kind, random))["p_value"] for _ in range(draws)]) < 0.05
    )


def traits(options):
    for kind in NULL_TRAITS:
        print(f"{kind}: p < 0.05 in {false_alarms(kind, options.draws, options.seed):.1%}", flush=True)


def replication(options):
    for graph, count, size, again in (
        ("hub", 100, 100, 100),
        ("hub", 400, 100, 100),
        ("neighborhood", 150, 100, 150),
        ("erdos-renyi", 100, 500, 100),
        ("erdos-renyi", 400, 100, 50),
        ("erdos-renyi", 100, 100, 1000),
        ("blocks", 200, 40, 200),
    ):
        figures = []
        for seed in range(options.seed, options.seed + options.splits):
            random, partials = np.random.default_rng(seed), partials_of(graph, size, seed)
            found, second = (
                fitted(normal(random, count, partials), options.criterion),
                normal(random, again, partials),
            )
            alike, unlike = (
                _replicated(found, data) for data in (second, random.permutation(second, axis=1))
            )
            false = np.sum((alike.edges()["q_value"] <= 0.05) & (partials[ends_of(alike.edges())] == 0))
            summary = alike.summary
            figures.append(
                [summary.tested, summary.replicated, summary.expected, false, unlike.summary.replicated]
            )
        text = "{:.0f} tested, {:.0f} replicate, {:.0f} expected, {:.1f} falsely; {:.1f} under shuffled names"
        print(f"{graph} {count} × {size}, then {again}:", text.format(*np.mean(figures, axis=0)), flush=True)


def _replicated(found, data):
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(file := Path(folder, "second.csv"), data, delimiter=",")
        return stars_cli.replicate(found, {"data": {"path": file, "samples": "rows"}}, output=folder)


PARTS = {part.__name__: part for part in (intervals, planted, halves, traits, replication)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), metavar="PART")
    parser.add_argument("--criterion", default="auto")
    for name, default in (("seed", 0), ("draws", 200), ("splits", 4)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    warnings.simplefilter("ignore", stars_cli.GstarsWarning)
    for part in options.parts:
        PARTS[part](options)
