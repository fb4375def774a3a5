"""Starting a run in a folder that may hold an earlier one."""

from dataclasses import replace

import numpy as np
from pydantic import BaseModel

from stars_cli.arrays import Ints
from stars_cli.data.dataset import Dataset
from stars_cli.data.samples.subsamples import subsample_rows
from stars_cli.errors import InputError
from stars_cli.runs.plan import Plan
from stars_cli.runs.planning import make_plan
from stars_cli.runs.store.fits import FitStore, segments_present
from stars_cli.runs.store.folder import RunFolder
from stars_cli.runs.store.plan_file import write_plan
from stars_cli.spec.run import Spec


def start_or_resume(folder: RunFolder, spec: Spec, dataset: Dataset, force: bool = False) -> Plan:
    """Write the plan for this spec, keeping every fit that still applies.

    A folder that holds another run is refused, unless `force` is set.
    """
    rows = subsample_rows(spec.subsamples, len(dataset.samples), dataset.design)
    # Planned and checked before the folder is made, so that a refusal leaves nothing behind.
    fresh = None if folder.path.exists() else make_plan(spec, dataset, rows)
    if not force and not folder.tasks.exists():
        _stored_plan(folder)
    folder.create()
    with folder.exclusively():
        try:
            stored = _stored_plan(folder)
            plan = _continued(folder, stored, spec, dataset, rows) if stored else fresh
        except _OtherRunError:
            if not force:
                raise
            stored = plan = None
        plan = plan or make_plan(spec, dataset, rows)
        if stored is None or not _same_question(stored, plan):
            for output in folder.outputs_present():
                output.unlink()
        if stored is None:
            _remove_foreign_fits(folder, plan)
        if (
            stored is None
            or not _same_question(stored, plan)
            or stored.spec != plan.spec
            or not stored.dataset.kinds
        ):
            write_plan(folder.plan_file, plan)
    folder.remove_abandoned_writes()
    return plan


def refuse_another_run(folder: RunFolder, spec: Spec, dataset: Dataset) -> None:
    """Raise what `start_or_resume` would, without changing the folder."""
    rows = subsample_rows(spec.subsamples, len(dataset.samples), dataset.design)
    if stored := _stored_plan(folder):
        _continued(folder, stored, spec, dataset, rows)


class _OtherRunError(InputError):
    pass


def _stored_plan(folder: RunFolder) -> Plan | None:
    if folder.plan_file.exists():
        try:
            return folder.read_plan()
        except InputError as error:
            raise _OtherRunError(str(error)) from error
    if found := [*folder.outputs_present(), *map(folder.task_file, segments_present(folder))]:
        raise _OtherRunError(
            f"{folder.path} has no run.h5, but holds {found[0].name}, which a run could overwrite. "
            "Choose another output folder, or add --force."
        )
    return None


def _continued(folder: RunFolder, stored: Plan, spec: Spec, dataset: Dataset, rows: Ints) -> Plan:
    # What counts is the list of pairs, wherever its file now is.
    model = stored.spec.model.model_copy(update={"penalty_factors": spec.model.penalty_factors})
    differences = _changes("model", model, spec.model)
    before, now = (
        each.penalty_factors and each.penalty_factors.tobytes() for each in (stored.dataset, dataset)
    )
    if before != now:
        differences.append("the pairs of model.penalty_factors differ")
    if not _same_data(stored.dataset, dataset):
        differences += _data_differences(stored, spec, dataset)
    elif not np.array_equal(stored.rows[: len(rows)], rows[: len(stored.rows)]):
        differences += _changes("subsamples", stored.spec.subsamples, spec.subsamples) or [
            "the subsample rows differ"
        ]
    if differences:
        _refuse(folder, [*_changes("metadata", stored.spec.metadata, spec.metadata), *differences])
    # The stored matrix, since another machine may round a transform differently.
    dataset = replace(dataset, matrix=stored.dataset.matrix)
    if stored.dataset.kinds:
        dataset = replace(dataset, depths=stored.dataset.depths)
    if stored.dataset.closures is not None:
        dataset = replace(dataset, closures=stored.dataset.closures)
    if spec.lambda_ == stored.spec.lambda_ and len(rows) == len(stored.rows):
        return replace(stored, spec=spec, dataset=dataset)
    plan = make_plan(spec, dataset, rows)
    shared = min(len(plan.lambdas), len(stored.lambdas))
    if not np.allclose(plan.lambdas[:shared], stored.lambdas[:shared], rtol=1e-10, atol=0):
        _refuse(folder, _changes("lambda", stored.spec.lambda_, spec.lambda_) or ["the grid differs"])
    lambdas = np.concatenate([stored.lambdas[:shared], plan.lambdas[shared:]])
    return replace(plan, lambdas=lambdas, fingerprint=stored.fingerprint, first_folds=stored.first_folds)


def _same_data(stored: Dataset, new: Dataset) -> bool:
    if stored.variables != new.variables or stored.matrix.shape != new.matrix.shape:
        return False
    if not np.array_equal(np.asarray(stored.observed), np.asarray(new.observed)):
        return False
    if np.array_equal(stored.matrix, new.matrix):
        return True
    # Processors round differently, and the count model's iterations magnify that to about 1e-11.
    return bool((np.abs(stored.matrix - new.matrix) <= 1e-9 * np.abs(new.matrix).max(axis=0)).all())


def _same_question(stored: Plan, plan: Plan) -> bool:
    """Whether the outputs in the folder are still the answer."""
    return (
        stored.spec.selection == plan.spec.selection
        and stored.spec.metadata == plan.spec.metadata
        and stored.rows.shape == plan.rows.shape
        and len(stored.lambdas) == len(plan.lambdas)
        and stored.dataset.annotations == plan.dataset.annotations
        and stored.dataset.input_hash == plan.dataset.input_hash
        and (stored.dataset.depths is None) == (plan.dataset.depths is None)
        and (stored.dataset.closures is None) == (plan.dataset.closures is None)
    )


def _data_differences(stored: Plan, spec: Spec, dataset: Dataset) -> list[str]:
    pairs = zip(stored.spec.data, spec.data, strict=False)
    differences = [change for old, new in pairs for change in _changes("data", old, new)]
    if stored.dataset.input_hash != dataset.input_hash or not differences:
        shapes = (" × ".join(map(str, data.matrix.shape)) for data in (stored.dataset, dataset))
        differences.append("the content of the data differs ({} there, {} here)".format(*shapes))
    return differences


def _changes(section: str, stored: BaseModel, new: BaseModel) -> list[str]:
    old, current = stored.model_dump(mode="json"), new.model_dump(mode="json")
    return [
        f"{section}.{key} is {_brief(old[key])} there and {_brief(value)} here"
        for key, value in current.items()
        if value != old[key]
    ]


def _brief(value: object) -> str:
    if isinstance(value, list) and len(value) > 3:
        return f"[{value[0]}, …, {value[-1]}] ({len(value)} values)"
    return "not set" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _refuse(folder: RunFolder, differences: list[str]) -> None:
    if differences:
        raise _OtherRunError(
            f"{folder.path} holds another run: {'; '.join(differences)}. "
            "Choose another output folder, or add --force to replace it."
        )


def _remove_foreign_fits(folder: RunFolder, plan: Plan) -> None:
    store = FitStore(folder, plan)
    for segment in segments_present(folder):
        if segment in store.damaged or store.missing([segment]):
            folder.task_file(segment).unlink(missing_ok=True)
