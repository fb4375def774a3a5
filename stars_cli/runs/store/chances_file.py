"""chances.h5: the chances of all samples, which can be computed again."""

import io
import json
from contextlib import suppress

import numpy as np

from stars_cli.errors import InputError
from stars_cli.inference.chances import EdgeChances
from stars_cli.runs.store.files import new_hdf5, read_hdf5, write_atomically
from stars_cli.runs.store.folder import RunFolder


def stored_chances(folder: RunFolder, key: str) -> EdgeChances | None:
    """None if the file is absent, damaged or of other data."""
    with suppress(InputError), read_hdf5(folder.chances_file, "") as file:
        if file.attrs["key"] == key:
            arrays = {name: array[()] for name, array in file["arrays"].items()}
            return EdgeChances(**arrays, **json.loads(file["figures"][()]))
    return None


def store_chances(folder: RunFolder, key: str, chances: EdgeChances) -> None:
    figures, image = dict(vars(chances)), io.BytesIO()
    with new_hdf5(image) as file:
        file.attrs["key"] = key
        for name, value in list(figures.items()):
            if isinstance(value, np.ndarray):
                file.create_dataset(f"arrays/{name}", data=figures.pop(name), fletcher32=bool(value.size))
        file["figures"] = json.dumps(figures, default=lambda number: number.item())
    write_atomically(folder.chances_file, image.getbuffer())
