"""The records as Markdown."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from statistics import fmean, stdev
from typing import TypeAlias

import numpy as np

from stars_cli.arrays import Floats
from studies.recovery import published
from studies.recovery.settings import Setting
from studies.recovery.trial import Record

Records: TypeAlias = dict[Setting, list[Record]]

CRITERIA = ("stars", "bstars", "gstars", "consensus", "auto", "ebic", "bic", "aic", "cv", "best")
METRICS = {"f1": "F1", "precision": "Precision", "recall": "Recall"}
_LIU_ORDER = ("precision", "recall", "f1")


def values(records: list[Record], criterion: str, metric: str = "f1") -> list[float]:
    return [record["scores"][criterion][metric] for record in records]


def standard_error(sample: Sequence[float]) -> float:
    return stdev(sample) / len(sample) ** 0.5 if len(sample) > 1 else 0.0


def estimate(sample: Sequence[float]) -> str:
    """The mean, with its standard error in units of the last digit."""
    error = f" ({1000 * standard_error(sample):.0f})" if len(sample) > 1 else ""
    return f"{fmean(sample):.3f}{error}" if sample else "–"


def recovery(records: Records) -> Iterator[str]:
    for metric, title in METRICS.items():
        means = [fmean(fmean(values(found, name, metric)) for found in records.values()) for name in CRITERIA]
        rows = [
            [setting.label, setting.size, *(estimate(values(found, name, metric)) for name in CRITERIA)]
            for setting, found in records.items()
        ]
        mean_row = ["mean", "", *(f"{mean:.3f}" for mean in means)]
        yield _table(title, ["Graph", "n × p", *CRITERIA], [*rows, mean_row])
    yield _bounds(records)
    yield _grid_ends(records)


def table_1(records: Records) -> Iterator[str]:
    rows = [
        [
            setting.label,
            setting.size,
            method.removeprefix("subsample "),
            *(estimate(values(found, method, metric)) for metric in _LIU_ORDER),
            *(f"{figure:.2f}" for figure in figures),
        ]
        for setting, found in records.items()
        for method, figures in published.TABLE_1[setting.graph, setting.n].items()
    ]
    ours = [METRICS[metric] for metric in _LIU_ORDER]
    header = ["Graph", "n × p", "Method", *ours, *(f"{name}, published" for name in ours)]
    yield _table("Table 1 of Liu et al.", header, rows)


def two_hubs(records: Records) -> Iterator[str]:
    rows = []
    for seed, record in enumerate(record for found in records.values() for record in found):
        path, f1 = record["path"], [score["f1"] for score in record["path_scores"]]
        penalties = [row["penalty"] for row in path]
        chosen = [penalties.index(record["bounded"][name]) for name in ("lambda_beta", "lambda_gamma")]
        best = [index for index, value in enumerate(f1) if value == max(f1)]
        minima = _local_minima([row["graphlet_variability"] for row in path])
        rows.append(
            [
                str(seed),
                *(f"{penalties[index]:.3f}, F1 {f1[index]:.2f}" for index in chosen),
                f"{penalties[best[-1]]:.3f} to {penalties[best[0]]:.3f}, F1 {max(f1):.2f}",
                "; ".join(
                    f"{penalties[index]:.3f} ({path[index]['instability_monotone']:.2f}, {f1[index]:.2f})"
                    for index in minima
                ),
            ]
        )
    yield _table("Two hubs", ["Seed", "λβ", "λγ", "Best λ", "Local minima of d̂: λ (D̄, F1)"], rows)


def ising(records: Records) -> Iterator[str]:
    rows = [
        [
            setting.label,
            f"{max(record['instability'] for record in found):.4f}",
            name,
            *(estimate(values(found, name, metric)) for metric in METRICS),
        ]
        for setting, found in records.items()
        for name in found[0]["scores"]
    ]
    yield _table("Ising networks", ["Network", "Largest D̂", "Criterion", *METRICS.values()], rows)


def calibration(records: Records) -> Iterator[str]:
    names = ("gstars", "bstars", "auto")
    rows = []
    for setting, found in records.items():
        rows.append([setting.label, setting.size])
        for name in names:
            edges, said, real = (by_tenths(found, name, key).sum() for key in ("edges", "said", "real"))
            shares = f"{said / edges:.2f}, {real / edges:.2f}" if edges else "–"
            rows[-1] += [
                f"{edges / len(found):.0f}",
                shares,
                f"{fmean(values(found, name, 'false_share')):.2f}",
            ]
    columns = [f"{name}: {what}" for name in names for what in ("edges", "said, was", "false at 0.1")]
    yield _table("Share of real edges", ["Graph", "n × p", *columns], rows)


def by_tenths(records: list[Record], criterion: str, key: str) -> Floats:
    """Summed over the records, for each tenth of the chances."""
    return np.sum(values(records, criterion, key), axis=0)


SECTIONS: dict[str, Callable[[Records], Iterator[str]]] = {
    "gaussian": recovery,
    "cliques": recovery,
    "calibration": calibration,
    "ising-calibration": calibration,
    "table-1": table_1,
    "two-hubs": two_hubs,
    "ising": ising,
}


def _bounds(records: Records) -> str:
    header = ["Graph", "n × p", "Same λ as StARS", "gap_b", "gap_β", "Widened", "λγ = λlb"]
    rows = [[setting.label, setting.size, *_bound_cells(found)] for setting, found in records.items()]
    pooled = [record for found in records.values() for record in found]
    bands = ["Δ̂ in band, N = 20", "Δ̂ in band, every N"]
    return _table("Bounds", [*header, *bands], [*rows, ["all", "", *_bound_cells(pooled)]])


def _bound_cells(records: list[Record]) -> list[str]:
    summaries = [record["bounded"] for record in records]
    # At N = 2 the band is made from the observation itself.
    bands = [[_is_in_band(row) for row in record["variability"][1:]] or [False] for record in records]
    return [
        _count(record["plain"]["lambda_beta"] == record["bounded"]["lambda_beta"] for record in records),
        *(estimate([one[gap] for one in summaries if one[gap] is not None]) for gap in ("gap_b", "gap_beta")),
        _count(one["bounds_widened"] for one in summaries),
        _count(
            one["lambda_gamma"] is not None and one["lambda_gamma"] == one["lambda_lb"] for one in summaries
        ),
        _count(inside[-1] for inside in bands),
        _count(all(inside) for inside in bands),
    ]


def _is_in_band(row: Record) -> bool:
    return (
        row["within_low"] is not None and row["within_low"] <= row["within_variability"] <= row["within_high"]
    )


def _grid_ends(records: Records) -> str:
    pooled = [record for found in records.values() for record in found]
    at_end = sorted(name for record in pooled for name in record["at_grid_end"])
    counts = ", ".join(f"{name} {len(list(group))}" for name, group in groupby(at_end)) or "none"
    unselected = sum(record["plain"]["lambda_beta"] is None for record in pooled)
    return f"Of {len(pooled)} data sets, StARS selected nothing in {unselected}. At the grid's end: {counts}."


def _local_minima(curve: Sequence[float], reach: int = 3) -> list[int]:
    """The indices that are lowest within `reach` on either side."""
    inner = range(reach, len(curve) - reach)
    return [at for at in inner if 0 < curve[at] == min(curve[at - reach : at + reach + 1])]


def _count(flags: Iterable[bool]) -> str:
    found = list(flags)
    return f"{sum(found)}/{len(found)}"


def _table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))
    return "\n".join([f"### {title}", "", *lines])
