"""A spec that suits some files."""

import os
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Literal

from stars_cli.api.settings import PathLike, Settings, as_overrides
from stars_cli.data.advice.model import recommended
from stars_cli.errors import GstarsWarning
from stars_cli.spec.validation import spec_from_mapping, with_overrides
from stars_cli.spec.writing import commented_yaml


def init(
    data: PathLike | Sequence[PathLike],
    *,
    samples: Literal["rows", "columns"] | None = None,
    settings: Settings = (),
    progress: bool = False,
) -> str:
    """Look at the data, and give a commented spec that suits it, as `gstars init` does.

    Parameters
    ----------
    data : path or list of paths
        Several tables are joined by sample id.
    samples : {"rows", "columns"}, optional
        Where the samples are, for a table that does not show it.
    settings : mapping or list of str
        Keys to put in the spec. They win over what would be suggested.
    progress : bool
        Show warnings on standard error, instead of issuing them as `GstarsWarning`.

    Returns
    -------
    str
        The spec, as YAML.

    Examples
    --------
    >>> import numpy as np, stars_cli
    >>> np.savetxt("data.csv", stars_cli.simulate.simulate("hub", 300, 20, seed=0).data, delimiter=",")
    >>> "transform: none" in stars_cli.init("data.csv")
    True
    """
    from stars_cli.data.advice.model import affordable_variables, cost_remarks
    from stars_cli.data.advice.table import suggest

    paths = [data] if isinstance(data, str | os.PathLike) else data
    tables = [{"path": os.fspath(path), "samples": samples} for path in paths]
    spec = with_overrides(spec_from_mapping({"data": tables}, "gstars init"), as_overrides(settings))
    is_decided = "method" in spec.model.model_fields_set
    binary = spec.model.is_binary if is_decided else None
    suggestion = suggest(spec.data, binary, spec.metadata, partial(affordable_variables, spec))
    spec, reasons = recommended(
        spec, suggestion.is_binary, len(suggestion.dataset.variables), suggestion.dataset
    )
    spec = spec.model_copy(update={"data": [advice.settings for advice in suggestion.tables]})
    for warning in suggestion.dataset.warnings:
        if progress:
            print(f"Warning: {warning}", file=sys.stderr)
        else:
            warnings.warn(warning, GstarsWarning, stacklevel=2)
    remarks = ["Run this spec with: gstars run SPEC", *suggestion.dataset.notes]
    remarks += cost_remarks(spec, suggestion.dataset)
    return commented_yaml(spec, remarks, [advice.reasons for advice in suggestion.tables], reasons)
