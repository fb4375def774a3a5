"""What is measured in one repetition. Each function makes its own fits, with its own warm starts."""

from collections.abc import Callable
from dataclasses import asdict
from typing import TypeAlias

import numpy as np

from studies.recovery.settings import Setting
from studies.recovery.trial import Record, Trial

Measure: TypeAlias = Callable[[Setting, int], Record]


def bounded(setting: Setting, seed: int) -> Record:
    """A `consensus` run is a bounded one, and holds the graphs at λβ and λγ too."""
    trial = Trial(setting, seed)
    result = trial.select("consensus")
    graphs = {"bstars": "beta", "gstars": "gamma", "consensus": "selected"}
    return {
        "scores": {criterion: trial.score(result.graphs.get(name)) for criterion, name in graphs.items()},
        "bounded": asdict(result.summary),
        "variability": [asdict(row) for row in result.variability],
    }


def plain(setting: Setting, seed: int) -> Record:
    trial = Trial(setting, seed)
    result = trial.select("stars")
    return {"scores": {"stars": trial.score(result.graphs["selected"])}, "plain": asdict(result.summary)}


def likelihood(setting: Setting, seed: int) -> Record:
    trial = Trial(setting, seed)
    path = trial.path_scores("full")
    indices = {criterion: trial.choose(criterion).selected or 0 for criterion in ("aic", "bic", "ebic", "cv")}
    indices["best"] = int(np.argmax([score["f1"] for score in path]))
    return {
        "scores": {name: path[index] for name, index in indices.items()},
        "at_grid_end": [name for name, index in indices.items() if index == len(path) - 1],
    }


def auto(setting: Setting, seed: int) -> Record:
    return {"scores": {"auto": Trial(setting, seed).score_auto()}}


def chances(setting: Setting, seed: int) -> Record:
    """What each network's chances say, and what is so: in all, at a false share of 0.1, and by tenths."""
    model = {"method": "ising-nodewise" if setting.graph.startswith("ising") else "glasso"}
    trial = Trial(setting, seed, model=model)
    graphs = trial.select("auto", compare=["gstars", "bstars"]).graphs
    scores = {}
    for criterion, name in {"gstars": "gstars", "bstars": "bstars", "auto": "selected"}.items():
        graph = graphs[name]
        said, is_real = graph.columns.get("chance", np.empty(0)), trial.is_real(graph)
        likeliest = is_real[graph.false_shares() <= 0.1] if len(said) else is_real
        tenths = np.minimum(10 * said, 9).astype(int)
        scores[criterion] = {
            "false_share": float(1 - likeliest.mean()) if len(likeliest) else 0.0,
            **{
                key: np.bincount(tenths, weights, 10).tolist()
                for key, weights in {"edges": None, "said": said, "real": is_real}.items()
            },
        }
    return {"scores": scores}


def on_one_subsample(setting: Setting, seed: int) -> Record:
    """Liu et al. score StARS on a subsample, and their oracle has the fewest wrong pairs there."""
    trial = Trial(setting, seed)
    index = trial.choose("stars").selected
    path = trial.path_scores("subsample")
    oracle = min(path, key=lambda score: score["edges"] - 2 * score["correct_edges"])
    stars = trial.score(None) if index is None else path[index]
    return {"scores": {"subsample stars": stars, "subsample oracle": oracle}}


def whole_curves(setting: Setting, seed: int) -> Record:
    """The protocol of appendix B of Müller et al."""
    sections: dict[str, Record] = {"lambda": {"count": 100, "spacing": "linear"}}
    trial = Trial(setting, seed, subsamples={"count": 200}, **sections)
    result = trial.select("gstars", whole_path=True)
    return {
        "scores": {
            "stars": trial.score(result.graphs["beta"]),
            "gstars": trial.score(result.graphs["gamma"]),
        },
        "bounded": asdict(result.summary),
        "path": [asdict(row) for row in result.path],
        "path_scores": trial.path_scores("full"),
    }


def ising(setting: Setting, seed: int) -> Record:
    """Node-wise fits, with the Ising paper's grid and its 24 subsamples."""
    sections: dict[str, Record] = {
        "model": {"method": "ising-nodewise"},
        "lambda": {"count": 25, "spacing": "linear", "range": "screened-pairs"},
        "subsamples": {"count": 24},
    }
    trial = Trial(setting, seed, **sections)
    result, path = trial.select("stars", whole_path=True), trial.path_scores("full")
    instability = max(row.instability or 0 for row in result.path)
    # Where D̂ never reaches β gstars selects nothing, and the papers' definition gives the last λ.
    is_stable = instability <= result.plan.spec.selection.beta
    scores = {
        "stars": path[-1] if is_stable else trial.score(result.graphs["selected"]),
        "ebic": path[trial.choose("ebic").selected or 0],
        "auto": trial.score_auto(),
        "best": max(path, key=lambda score: score["f1"]),
    }
    return {"scores": scores, "instability": instability}
