"""run.h5: the plan, with all that is needed to go on without the spec or the data."""

import io
import json
import platform
from collections import Counter
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.data.dataset import Dataset
from stars_cli.data.preprocessing.depth import log_depths
from stars_cli.data.samples.design import Design
from stars_cli.data.samples.subsamples import unpadded
from stars_cli.errors import GstarsError
from stars_cli.estimators.penalties import PenaltyFactors
from stars_cli.runs.plan import Plan, Task
from stars_cli.runs.store.files import new_hdf5, read_hdf5, write_atomically
from stars_cli.spec.run import Spec
from stars_cli.version import __version__, version_of

_REMEDY = "Run `gstars run SPEC --force` to write it again; fits that still apply are kept."
_OPTIONAL_ARRAYS = (
    "observed",
    "components_before_adjusting",
    "depths",
    "closures",
    "is_ordinal",
    "unadjusted",
)
_DESIGN_ARRAYS = ("covariates", "subjects", "times")


def write_plan(path: Path, plan: Plan) -> None:
    dataset, design = plan.dataset, plan.dataset.design
    texts = {
        "spec": plan.spec.model_dump(mode="json", by_alias=True),
        "samples": dataset.samples,
        "variables": dataset.variables,
        "annotations": dataset.annotations,
        "columns": {
            "kinds": dataset.kinds,
            "compositions": [[at.start, at.stop] for at in dataset.compositions],
        },
        "metadata": {"columns": design.columns, "groups": design.groups, "traits": design.traits},
        "messages": {
            "notes": dataset.notes,
            "data_warnings": dataset.warnings,
            "warnings": plan.warnings,
            "flags": dataset.flags,
            "assumptions": dataset.assumptions,
        },
        "versions": _versions(),
    }
    arrays = {
        "matrix": dataset.matrix,
        "lambdas": plan.lambdas,
        "rows": plan.rows,
        "components": plan.components,
        **{name: getattr(dataset, name) for name in _OPTIONAL_ARRAYS},
        **{name: getattr(design, name) for name in _DESIGN_ARRAYS},
    }
    if listed := dataset.penalty_factors:
        arrays |= {"listed_pairs": listed.pairs, "penalty_factors": listed.factors}
    image = io.BytesIO()
    with new_hdf5(image) as file:
        file.attrs["fingerprint"] = plan.fingerprint
        file.attrs["input_hash"] = dataset.input_hash
        file.attrs["cut_by_max_block"] = int(plan.ends_at_max_block)
        file.attrs["first_folds"] = plan.first_folds
        for name, value in texts.items():
            file[name] = json.dumps(value)
        for name, array in arrays.items():
            if array is None:
                continue
            rows_per_chunk = min(len(array), max(1, 2**17 // array[0].size))
            file.create_dataset(name, data=array, fletcher32=True, chunks=(rows_per_chunk, *array.shape[1:]))
    write_atomically(path, image.getbuffer())


def read_plan(path: Path) -> Plan:
    with read_hdf5(path, _REMEDY) as file:
        messages = json.loads(file["messages"][()])
        dataset = Dataset(
            matrix=file["matrix"][()],
            samples=json.loads(file["samples"][()]),
            variables=json.loads(file["variables"][()]),
            annotations=json.loads(file["annotations"][()]),
            input_hash=file.attrs["input_hash"],
            notes=messages["notes"],
            warnings=messages["data_warnings"],
            flags=messages.get("flags", []),
            assumptions=messages.get("assumptions", []),
            design=Design(
                **(json.loads(file["metadata"][()]) if "metadata" in file else {}),
                **{name: file[name][()] for name in _DESIGN_ARRAYS if name in file},
            ),
            **{name: file[name][()] for name in _OPTIONAL_ARRAYS if name in file},
        )
        if "listed_pairs" in file:
            listed = PenaltyFactors(file["listed_pairs"][()], file["penalty_factors"][()])
            dataset = replace(dataset, penalty_factors=listed)
        spec = Spec.model_validate_json(file["spec"][()])
        if "columns" in file:
            columns = json.loads(file["columns"][()])
            compositions = tuple(range(*ends) for ends in columns["compositions"])
            dataset = replace(dataset, kinds=columns["kinds"], compositions=compositions)
        else:
            dataset = _with_compositions(dataset, spec)
        return Plan(
            spec=spec,
            dataset=dataset,
            fingerprint=file.attrs["fingerprint"],
            lambdas=file["lambdas"][()],
            rows=file["rows"][()],
            components=file["components"][()],
            ends_at_max_block=bool(file.attrs["cut_by_max_block"]),
            warnings=messages["warnings"],
            first_folds=int(file.attrs.get("first_folds", spec.selection.folds)),
            is_of_format_1="first_folds" not in file.attrs,
        )


def _with_compositions(dataset: Dataset, spec: Spec) -> Dataset:
    """For a file that does not record them. Undoing `clr` gives the depths, unless they were adjusted."""
    origins = dataset.annotations["table"] if len(spec.data) > 1 else [""] * len(dataset.variables)
    ends = [0, *accumulate(Counter(origins).values())]
    compositions = tuple(range(*ends[k : k + 2]) for k, table in enumerate(spec.data) if table.is_composition)
    parts = (dataset.matrix[:, at.start : at.stop] for at in compositions)
    depths = [log_depths(np.expm1(np.minimum(part - part.min(axis=1)[:, None], 60)), 1) for part in parts]
    known = [each for each in depths if each is not None]
    return replace(dataset, compositions=compositions, depths=np.hstack(known) if known else None)


class Identity(NamedTuple):
    """What tells a run from one that has taken its folder with --force. Either may have more of a list."""

    path: Path
    fingerprint: str
    lambdas: Floats
    rows: Ints

    def check_task(self, task: Task) -> None:
        segment = task.segment
        rows = self.rows[segment.number : segment.number + segment.is_of_subsample]
        rows = unpadded(rows[0])[None] if len(rows) else rows
        self._check(task.fingerprint, (self.lambdas[segment.start :], task.lambdas), (rows, task.rows[None]))

    def check_plan(self, plan: Plan) -> None:
        self._check(plan.fingerprint, (self.lambdas, plan.lambdas), (self.rows, plan.rows))

    def _check(self, fingerprint: str, *lists: tuple[Floats | Ints, Floats | Ints]) -> None:
        agree = (not len(a) or np.array_equal(a[: len(b)], b[: len(a)]) for a, b in lists)
        if fingerprint != self.fingerprint or not all(agree):
            raise GstarsError(
                f"{self.path} was replaced by another run while this one was going. Use separate folders."
            )


def read_identity(path: Path) -> Identity:
    with read_hdf5(path, _REMEDY) as file:
        return _identity(path, file)


def read_matrix(path: Path) -> tuple[Floats, Identity]:
    """As `Dataset.with_missing`."""
    with read_hdf5(path, _REMEDY) as file:
        matrix = file["matrix"][()]
        if "observed" in file:
            matrix[~file["observed"][()]] = np.nan
        return matrix, _identity(path, file)


def _identity(path: Path, file: h5py.File) -> Identity:
    return Identity(path, file.attrs["fingerprint"], file["lambdas"][()], file["rows"][()])


def read_versions(path: Path) -> dict[str, str]:
    with read_hdf5(path, _REMEDY) as file:
        versions: dict[str, str] = json.loads(file["versions"][()])
        return versions


def _versions() -> dict[str, str]:
    return {
        "gstars": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "numba": version_of("numba"),
        "h5py": h5py.__version__,
    }
