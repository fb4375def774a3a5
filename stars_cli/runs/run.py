"""A run: a folder, its plan, and the steps that every way of running shares.

What loads LLVM is imported where it is used, so that `status` and `report` start without it.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from stars_cli.criteria.segments import Segment
from stars_cli.data.dataset import Dataset
from stars_cli.errors import GstarsError, IncompleteRunError
from stars_cli.inference.chances import MODEL_VERSION
from stars_cli.machine import one_thread
from stars_cli.network.graph import Graph
from stars_cli.progress import Progress
from stars_cli.runs.executor import Executor
from stars_cli.runs.fitting import Fitter
from stars_cli.runs.plan import Plan
from stars_cli.runs.reducing import procedure
from stars_cli.runs.reducing.nodes import with_measured_network
from stars_cli.runs.result import Result
from stars_cli.runs.store.fits import FitStore
from stars_cli.runs.store.folder import RunFolder
from stars_cli.runs.store.result_file import read_result
from stars_cli.spec.run import SelectionSpec, Spec
from stars_cli.threads import using_cores


class Run:
    def __init__(self, folder: RunFolder, plan: Plan, progress: Progress) -> None:
        self.folder = folder
        self.plan = plan
        self.progress = progress

    @cached_property
    def store(self) -> FitStore:
        """Opening it checks every task file, which showing a result does not need."""
        return FitStore(self.folder, self.plan)

    @classmethod
    def start(cls, spec: Spec, dataset: Dataset, progress: Progress, force: bool = False) -> "Run":
        """Plan a run in the spec's output folder, or take up the one that is there."""
        from stars_cli.runs.memory import refuse_what_cannot_fit
        from stars_cli.runs.resuming import start_or_resume

        folder = RunFolder(spec.output.absolute())
        for note in dataset.notes:
            progress.note(note)
        for warning in dataset.warnings:
            progress.warn(warning)
        if not folder.plan_file.exists() or force:
            refuse_what_cannot_fit(spec, dataset.matrix.shape, spec.cluster)
        with one_thread(), using_cores(spec.cluster.driver_cores()):
            plan = start_or_resume(folder, spec, dataset, force)
        progress.note(_describe(plan))
        for warning in plan.warnings:
            progress.warn(warning)
        return cls(folder, plan, progress)

    @classmethod
    def open(cls, path: Path, progress: Progress) -> "Run":
        folder = RunFolder(path.absolute())
        return cls(folder, folder.read_plan(), progress)

    def with_selection(self, selection: SelectionSpec) -> "Run":
        """The same fits under other selection settings. The plan in the folder stays as it is."""
        if selection == self.plan.spec.selection:
            return self
        spec = self.plan.spec.model_copy(update={"selection": selection})
        return Run(self.folder, replace(self.plan, spec=spec), self.progress)

    def planned(self, execute: Executor) -> list[Segment]:
        """Run the pilot, and return the segments it calls for, whether they are fitted or not."""
        with self._fitter(execute).path_fits() as fits:
            planned = procedure.planned_fits(fits)
            _ = fits.chances  # stored now, so that no later step computes them
        return planned

    def select(self, execute: Executor) -> Result:
        """Make every fit that is still needed, and reduce them."""
        with suppress(GstarsError):  # there is no earlier result, or none that can be read
            if self.stored_result().chances_model != MODEL_VERSION:
                self.progress.warn(
                    "This folder's result is from an earlier gstars. Its chances, and any network by auto, "
                    "are brought up to date, and may differ from those before."
                )
        with self._fitter(execute).path_fits() as fits:
            result = procedure.select(fits)
        self.folder.clear_scratch()
        with using_cores(execute.driver_cores()):
            return with_measured_network(result, self.store)

    def graph_at(self, index: int, execute: Executor) -> Graph:
        with self._fitter(execute).path_fits() as fits:
            return procedure.graph_at(fits, index)

    def stored_result(self) -> Result:
        if not self.folder.result_file.exists():
            raise IncompleteRunError(
                f"{self.folder.path} has no result yet. Finish it with `gstars run` or `gstars reduce`."
            )
        return read_result(self.folder.result_file, self.plan)

    def fit(self, purpose: str, segments: Sequence[Segment], execute: Executor) -> None:
        """Fit the parts of the segments that no intact file holds."""
        self._fitter(execute).fit(purpose, segments)

    def _fitter(self, execute: Executor) -> Fitter:
        return Fitter(self.store, execute, self.progress)


def _describe(plan: Plan) -> str:
    ending = ", where lambda.max_block ends it" if plan.ends_at_max_block else ""
    if all(criterion.goes_by_chances for criterion in plan.spec.selection.criteria):
        return f"auto on all samples, and on {plan.subsample_count} subsamples of {plan.subsample_size}"
    return (
        f"{plan.spec.model.method} on {plan.subsample_count} subsamples of {plan.subsample_size}; "
        f"a grid of {len(plan.lambdas)} λ from {plan.lambdas[0]:.4g} to {plan.lambdas[-1]:.4g}{ending}"
    )
