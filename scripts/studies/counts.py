"""Compare `transform: counts` with `clr` on simulated reads, and print the table of docs/counts.md.

Each setting is drawn twice: with chains of ten taxa, for the F1, and with independent taxa, for the false
edges. Only the first three follow the count model's own assumptions.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats

import stars_cli


class Setting(NamedTuple):
    samples: int = 300
    taxa: int = 120
    depth: int = 3000
    depth_range: float = 10  # the deepest sample over the shallowest
    rarity: float = 2  # the standard deviation of the taxa's mean log abundances
    spreads: tuple[float, float] = (1, 3)  # the range of their own standard deviations
    margins: str = "log-normal"


SETTINGS = {
    "Deep and even": Setting(depth=200_000, depth_range=1, rarity=1, spreads=(0.7, 1.5)),
    "Depths vary 10-fold": Setting(),
    "Depths vary 100-fold": Setting(depth_range=100),
    "Gamma abundances": Setting(margins="gamma"),
    "Taxa absent from a third of samples": Setting(margins="absences"),
    "Heavy tails": Setting(margins="t"),
    "1,500 samples": Setting(samples=1500, margins="gamma"),
    "60 samples": Setting(samples=60),
    "30 taxa": Setting(taxa=30, samples=600),
    "Bulk RNA": Setting(samples=100, taxa=300, depth=100_000, depth_range=5, spreads=(0.2, 1)),
}


def draw_reads(setting, correlation, rng):
    n, p = setting.samples, setting.taxa
    z = rng.normal(size=(n, p))
    for j in np.flatnonzero(np.arange(p) % 10):
        z[:, j] = correlation * z[:, j - 1] + np.sqrt(1 - correlation**2) * z[:, j]
    spreads, ranks = rng.uniform(*setting.spreads, p), stats.norm.cdf(z)
    if setting.margins == "gamma":
        abundances = stats.gamma.ppf(ranks, spreads**-1.5)
    elif setting.margins == "absences":
        abundances = np.exp(spreads * stats.norm.ppf(np.maximum(1.5 * ranks - 0.5, 0)))
    else:
        abundances = np.exp(spreads * (0.7 * stats.t.ppf(ranks, 5) if setting.margins == "t" else z))
    abundances *= rng.lognormal(0, setting.rarity, p)
    depths = setting.depth * setting.depth_range ** rng.uniform(-0.5, 0.5, n)
    return rng.multinomial(depths.astype(int), abundances / abundances.sum(axis=1, keepdims=True))


def selected_edges(reads, transform, criterion):
    settings = {"data.min_prevalence": 0.1, "lambda.count": 30, "lambda.min_ratio": 0.05}
    names = [str(j) for j in range(reads.shape[1])]
    selection = stars_cli.select(
        reads, names=names, transform=transform, criterion=criterion, settings=settings, workers=1
    )
    if not selection.summary.edges:
        return set()
    edges = selection.network().to_pandas()
    return {tuple(sorted(map(int, ends))) for ends in zip(edges["source"], edges["target"], strict=True)}


def measures(setting, transform, seed):
    """The F1 of `auto` and of G-StARS, and the edges of `auto` among independent taxa."""
    rng = np.random.default_rng(seed)
    chains, independent = draw_reads(setting, 0.5, rng), draw_reads(setting, 0, rng)
    common = np.mean(chains > 0, axis=0) >= 0.1
    truth = {(j - 1, j) for j in range(setting.taxa) if j % 10 and common[j - 1] and common[j]}
    found = [selected_edges(chains, transform, criterion) for criterion in ("auto", "gstars")]
    scores = [2 * len(edges & truth) / (len(edges) + len(truth)) for edges in found]
    return *scores, len(selected_edges(independent, transform, "auto"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repetitions", type=int, default=5)
    warnings.simplefilter("ignore", stars_cli.GstarsWarning)
    seeds = range(100, 100 + parser.parse_args().repetitions)
    print("Each cell is `clr` → `counts`.\n")
    print("| Reads | F1, `auto` | F1, G-StARS | False edges, `auto` |\n|---|---|---|---|")
    for name, setting in SETTINGS.items():
        clr, counts = (
            np.mean([measures(setting, transform, seed) for seed in seeds], axis=0)
            for transform in ("clr", "counts")
        )
        cells = (
            f"{a:.{digits}f} → {b:.{digits}f}" for a, b, digits in zip(clr, counts, (2, 2, 0), strict=True)
        )
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
