"""One simulated data set and the fits of it, made and reduced by the code of `gstars run`."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import asdict, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.criteria.contract import Choice
from stars_cli.criteria.segments import Kind, Segment
from stars_cli.data.dataset import Dataset
from stars_cli.data.samples.subsamples import subsample_rows
from stars_cli.estimators.contract import Options, gaussian_covariance
from stars_cli.estimators.screening import largest_penalty
from stars_cli.network.graph import Graph
from stars_cli.runs.fitting import computed_chances
from stars_cli.runs.path_fits import PathFits
from stars_cli.runs.plan import Plan
from stars_cli.runs.planning import make_plan
from stars_cli.runs.reducing import procedure
from stars_cli.runs.reducing.procedure import NO_GRAPH
from stars_cli.runs.result import Result
from stars_cli.runs.store.fits import FitStore
from stars_cli.runs.store.folder import RunFolder
from stars_cli.runs.store.task_file import StoredFit
from stars_cli.runs.tasks import stored_fits
from stars_cli.simulate import score_pairs, simulate
from stars_cli.spec.run import SelectionSpec, Spec
from studies.recovery.settings import Setting

Record: TypeAlias = dict[str, Any]

GRID_STEP = 1.06
# The grid ends just below this over n: about as deep as the pilot and cross-validation go.
GRID_FLOOR = 16


class FitsInMemory(FitStore):
    """At these sizes, task files would take a third of the time."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(RunFolder(Path(os.devnull)), plan)
        self._fits: dict[tuple[Kind, int, int], StoredFit] = {}

    def require(self, purpose: str, segments: Sequence[Segment]) -> None:
        for segment in self.missing(segments):
            fits = stored_fits(self.plan.task(segment), self.plan.dataset.matrix)
            for index, fit in zip(segment.indices, fits, strict=True):
                self._fits[segment.kind, segment.number, index] = fit
            self.add(segment)

    def read(self, kind: Kind, number: int, indices: Iterable[int]) -> Iterator[StoredFit]:
        return (self._fits[kind, number, index] for index in indices)


class Trial:
    def __init__(self, setting: Setting, seed: int, **sections: Record) -> None:
        """`sections` replace those of the spec."""
        n, p = setting.n, setting.p
        simulation = simulate(setting.graph, n, p, seed, setting.strength, setting.block_size)
        grid = _grid(simulation.data)
        spec = Spec.model_validate({"data": "simulated", "lambda": grid, **sections})
        dataset = Dataset(simulation.data, list(map(str, range(n))), list(map(str, range(p))))
        self.truth = simulation.pairs
        self.plan = make_plan(spec, dataset, subsample_rows(spec.subsamples, n))
        self._store = FitsInMemory(self.plan)
        self._chances = cache(partial(computed_chances, self.plan))

    def select(self, criterion: str, **selection: Any) -> Result:
        return procedure.select(self._path_fits(criterion, selection))

    def choose(self, criterion: str, **selection: Any) -> Choice:
        """The index alone, which spares the fits for the graph's frequencies."""
        return procedure.choose(self._path_fits(criterion, selection))[criterion]

    def path_scores(self, kind: Kind) -> list[Record]:
        """At every λ, of the fit to all samples or to the first subsample."""
        indices = range(len(self.plan.lambdas))
        self._store.require("path", self.plan.segments(kind, [0], indices))
        return [self.score_pairs(fit.pairs) for fit in self._store.read(kind, 0, indices)]

    def score(self, graph: Graph | None) -> Record:
        """A criterion that selects nothing is scored as the empty graph."""
        graph = graph or NO_GRAPH
        return self.score_pairs(graph.sources * self.plan.variables + graph.targets)

    def score_auto(self) -> Record:
        """Its network needs no fit."""
        return self.score_pairs(self._chances().best_cut().pairs)

    def is_real(self, graph: Graph) -> Bools:
        return np.isin(graph.sources * self.plan.variables + graph.targets, self.truth)

    def score_pairs(self, pairs: Ints) -> Record:
        return asdict(score_pairs(pairs, self.truth))

    def _path_fits(self, criterion: str, settings: Record) -> PathFits:
        """Every criterion of a trial shares its fits, as in one run folder."""
        selection = SelectionSpec.model_validate({"criterion": criterion, **settings})
        store = copy(self._store)
        store.plan = replace(self.plan, spec=self.plan.spec.model_copy(update={"selection": selection}))
        return PathFits(store, store.require, self._chances)


def _grid(data: Floats) -> Record:
    top = largest_penalty(gaussian_covariance(data, Options()))
    steps = max(math.ceil(math.log(top * len(data) / GRID_FLOOR, GRID_STEP)), 1)
    return {"count": steps + 1, "min_ratio": GRID_STEP**-steps}
