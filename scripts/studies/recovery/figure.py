"""The records as figures."""

from collections.abc import Callable
from statistics import fmean

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from studies.recovery.tables import Records, by_tenths, standard_error, values

_LINES = {
    "stars": ("#0072b2", "o"),
    "gstars": ("#e69f00", "s"),
    "consensus": ("#009e73", "^"),
    "bic": ("#cc79a7", "v"),
    "auto": ("#d55e00", "D"),
}


def recovery(records: Records) -> Figure:
    labels = list(dict.fromkeys(setting.label for setting in records))
    figure = Figure(figsize=(3 * len(labels), 4), layout="constrained")
    panels = figure.subplots(1, len(labels), sharey=True, squeeze=False)[0]
    for axes, label in zip(panels, labels, strict=True):
        _draw_sizes(axes, {setting: found for setting, found in records.items() if setting.label == label})
        axes.set(title=label, xlabel="n × p", ylim=(-0.02, 1.03))
    panels[0].set_ylabel("mean F1 ± 2 standard errors")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    return figure


def two_hubs(records: Records) -> Figure:
    """The first repetition."""
    record = next(iter(records.values()))[0]
    penalties = [row["penalty"] for row in record["path"]]
    graphlets = [row["graphlet_variability"] for row in record["path"]]
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(
        penalties, [row["instability_monotone"] for row in record["path"]], "#0072b2", label="instability"
    )
    axes.plot(
        penalties, [at / max(graphlets) for at in graphlets], "#e69f00", label="graphlet variability, scaled"
    )
    axes.plot(
        penalties, [score["f1"] for score in record["path_scores"]], "0.4", ls="--", label="F1 of the refit"
    )
    for name, label in (("lambda_beta", "λβ"), ("lambda_gamma", "λγ")):
        axes.axvline(record["bounded"][name], color="0.7", linewidth=1)
        axes.text(record["bounded"][name], 1.07, label, horizontalalignment="center")
    axes.set(xlabel="λ", ylim=(0, 1.05))
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def calibration(records: Records) -> Figure:
    pooled = [record for found in records.values() for record in found]
    figure = Figure(figsize=(4.4, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], color="0.8", linewidth=1)
    for name in ("gstars", "bstars", "auto"):
        edges, said, real = (by_tenths(pooled, name, key) for key in ("edges", "said", "real"))
        colour, marker = _LINES[name.replace("bstars", "stars")]
        seen = edges > 0
        axes.plot(
            said[seen] / edges[seen], real[seen] / edges[seen], color=colour, marker=marker, ms=4, label=name
        )
    axes.set(
        xlabel="stated chance", ylabel="share of those edges that are real", xlim=(0, 1.02), ylim=(0, 1.02)
    )
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    return figure


FIGURES: dict[str, Callable[[Records], Figure]] = {
    "gaussian": recovery,
    "calibration": calibration,
    "two-hubs": two_hubs,
}


def _draw_sizes(axes: Axes, records: Records) -> None:
    sizes = [setting.size.replace(" ", "") for setting in records]
    best = [fmean(values(found, "best")) for found in records.values()]
    axes.plot(sizes, best, color="0.8", linewidth=6, label="best λ in hindsight")
    for name, (colour, marker) in _LINES.items():
        samples = [values(found, name) for found in records.values()]
        errors = [2 * standard_error(sample) for sample in samples]
        axes.errorbar(sizes, list(map(fmean, samples)), errors, color=colour, marker=marker, ms=4, label=name)
    axes.tick_params(labelsize=9)
    axes.spines[["top", "right"]].set_visible(False)
