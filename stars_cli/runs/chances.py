"""A run's edge chances, which are computed once and kept in chances.h5."""

import hashlib
import io
import json
from collections import Counter
from contextlib import suppress
from itertools import accumulate

import numpy as np

from stars_cli.errors import InputError
from stars_cli.runs.plan import Plan
from stars_cli.runs.store.files import new_hdf5, read_hdf5, write_atomically
from stars_cli.runs.store.folder import RunFolder
from stars_cli.stability.chance_list import EdgeChances
from stars_cli.stability.sampling import Sampling
from stars_cli.version import __version__


def sampling_of(plan: Plan) -> Sampling:
    model, design = plan.spec.model, plan.dataset.design
    return Sampling(
        degrees_lost=design.degrees_lost,
        subjects=design.subjects,
        times=design.times,
        observed=plan.dataset.observed,
        compositions=_compositions(plan),
        is_binary=model.is_binary,
        correlation=model.correlation,
        latent=model.latent,
    )


def _compositions(plan: Plan) -> tuple[range, ...]:
    tables = plan.spec.data
    origins = plan.dataset.annotations["table"] if len(tables) > 1 else [""] * plan.variables
    ends = [0, *accumulate(Counter(origins).values())]
    return tuple(range(*ends[k : k + 2]) for k, table in enumerate(tables) if table.is_composition)


def computed_chances(plan: Plan) -> EdgeChances:
    from stars_cli.stability.edge_chances import edge_chances

    return edge_chances(plan.dataset.matrix, sampling_of(plan))


def stored_chances(folder: RunFolder, plan: Plan) -> EdgeChances | None:
    """None if the file is absent, damaged or of other data."""
    with suppress(InputError), read_hdf5(folder.chances_file, "") as file:
        if file.attrs["key"] == _key(plan):
            arrays = {name: array[()] for name, array in file["arrays"].items()}
            return EdgeChances(**arrays, **json.loads(file["figures"][()]))
    return None


def store_chances(folder: RunFolder, plan: Plan, chances: EdgeChances) -> None:
    figures, image = dict(vars(chances)), io.BytesIO()
    with new_hdf5(image) as file:
        file.attrs["key"] = _key(plan)
        for name, value in list(figures.items()):
            if isinstance(value, np.ndarray):
                file.create_dataset(f"arrays/{name}", data=figures.pop(name), fletcher32=bool(value.size))
        file["figures"] = json.dumps(figures, default=lambda number: number.item())
    write_atomically(folder.chances_file, image.getbuffer())


def _key(plan: Plan) -> str:
    digest = hashlib.sha256(f"{__version__} {plan.fingerprint}".encode())
    for value in vars(sampling_of(plan)).values():
        digest.update(value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode())
    return digest.hexdigest()
