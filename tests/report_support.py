"""Data and results for the tests of reports and exports."""

import csv
import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd

from stars_cli.network.graph import Graph
from stars_cli.report.formats import render

AWKWARD_NAMES = [
    "=SUM(A1)",
    "'=SUM(A1)",
    "+1+cmd|' /C calc'!A0",
    "@home",
    "x,=1+1",
    "</script><script>document.title='run'</script>",
    '<img src="x.png" onerror="document.title=1">',
    "<!-- a&b &amp;",
    "tab\there",
    'say "hi"',
    "bell\x07 _x0007_ \x1b[31m",
    "007",
    "β-alanine 菌",
]
PHYLA = ("Firmicutes", "Bacteroidetes", "Proteobacteria")


def chain(samples=200, variables=24, seed=0):
    """Each variable depends on the one before: every third negatively."""
    data = np.random.default_rng(seed).normal(size=(samples, variables))
    for j in range(1, variables):
        data[:, j] += (0.55 if j % 3 else -0.55) * data[:, j - 1]
    return data


def write_studies(folder):
    """Invented stand-ins for the walk-through's two files. The first of four modules rises with cancer."""
    random, has_cancer = np.random.default_rng(0), np.arange(320) % 2
    factors = random.normal(size=(320, 4)) + np.outer(has_cancer, [1.5, 0, 0, 0])
    logs = random.normal(size=(320, 60))
    logs[:, :22] += np.repeat(factors, [7, 5, 5, 5], axis=1)
    shares, ids = np.exp(logs) / np.exp(logs).sum(axis=1, keepdims=True), [f"stool{i}" for i in range(320)]
    pd.DataFrame(shares, ids).add_prefix("Species_").rename_axis("sample").to_csv(folder / "crc.csv.gz")
    metadata = {
        "study": np.repeat(["FengQ_2015", "VogtmannE_2016", "ZellerG_2014", "YuJ_2015"], 80),
        "study_condition": np.where(has_cancer, "CRC", "control"),
        "age": random.integers(40, 80, 320),
    }
    pd.DataFrame(metadata, ids).rename_axis("sample").to_csv(folder / "crc-samples.csv")


def write_microbiome(folder):
    """counts.biom, with taxonomy, and metabolites.csv and samples.csv for the same samples."""
    logs = chain(150, 36, seed=1)
    counts = np.random.default_rng(2).poisson(np.exp(3 + logs[:, :30]))
    samples = [f"gut{i}" for i in range(len(logs))]
    lineages = [
        ["k__Bacteria", f"p__{PHYLA[j // 10]}", "c__", "o__", "f__", f"g__G{j // 2}"] for j in range(30)
    ]
    table = {
        "format": "Biological Observation Matrix 1.0.0",
        "matrix_type": "dense",
        "shape": counts.T.shape,
        "rows": [{"id": f"OTU{j}", "metadata": {"taxonomy": lineage}} for j, lineage in enumerate(lineages)],
        "columns": [{"id": name, "metadata": None} for name in samples],
        "data": counts.T.tolist(),
    }
    sample_metadata = (f"{name},run{i % 3},{20 + i % 50}\n" for i, name in enumerate(samples))
    (folder / "samples.csv").write_text("sample,batch,age\n" + "".join(sample_metadata))
    (folder / "counts.biom").write_text(json.dumps(table))
    with (folder / "metabolites.csv").open("w", newline="") as file:
        rows = (
            [name, *np.exp(3 + values).round(3)] for name, values in zip(samples, logs[:, 30:], strict=True)
        )
        csv.writer(file).writerows([["sample", *(f"M{j}" for j in range(6))], *rows])


def random_graph(size, edges, seed=0):
    random = np.random.default_rng(seed)
    i, j = random.integers(size, size=(2, edges))
    sources, targets = np.divmod(np.unique((np.minimum(i, j) * size + np.maximum(i, j))[i != j]), size)
    count = len(sources)
    return Graph(
        0.2,
        sources,
        targets,
        {"weight": random.normal(size=count), "frequency": random.integers(21, size=count) / 20},
        20,
    )


def planted(modules, members, seed=0):
    """Each node has three edges within its module, and every other node has one to anywhere."""
    random, size = np.random.default_rng(seed), modules * members
    nodes = np.repeat(np.arange(size), 3)
    i = np.append(nodes, np.arange(0, size, 2))
    inside = nodes // members * members + random.integers(members, size=len(nodes))
    j = np.append(inside, random.integers(size, size=len(i) - len(nodes)))
    sources, targets = np.divmod(np.unique((np.minimum(i, j) * size + np.maximum(i, j))[i != j]), size)
    weights = random.normal(0.2, 0.15, len(sources))
    return Graph(
        0.2,
        sources,
        targets,
        {"weight": weights, "frequency": np.ones(len(weights))},
        10,
        {"module": np.arange(size) // members + 1.0},
    )


def clipped(page):
    """The texts of a browser's page that are cut short, or that reach past the side of the window."""
    return page.locator("th, td, td button, h3, p, dd, .legend li").evaluate_all(
        """all => all.filter(each => each.scrollWidth > each.clientWidth + 1
            || each.getBoundingClientRect().right > innerWidth).map(each => each.textContent)"""
    )


def with_graph(result, graph, names, annotations=None):
    """A result of other variables, whose selected graph is this one."""
    graph = replace(graph, penalty=result.summary.lambda_selected)
    dataset = replace(result.plan.dataset, variables=names, annotations=annotations or {})
    return replace(
        result,
        plan=replace(result.plan, dataset=dataset),
        graphs={"selected": graph, "gamma": graph},
        summary=replace(result.summary, p=len(names), edges=len(graph.sources)),
    )


def view(name, folder, result, requested=None):
    return b"".join(render(name, folder, result, requested)).decode()


def table(text):
    return list(csv.DictReader(io.StringIO(text, newline=""), delimiter="\t"))
