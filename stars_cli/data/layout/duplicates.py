"""Names that are empty or repeated, and the policy for those of variables."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np

from stars_cli.arrays import Ints
from stars_cli.data.source import SettingNeededError, Source
from stars_cli.data.table import Matrix, Side, Table, is_sparse
from stars_cli.errors import InputError
from stars_cli.phrases import listed

# Gene lists have many rows without a symbol. They are not one gene, so they are never merged.
_NO_NAME = ("", "NA", "---", "?")


def check_names(rows: Any, columns: Any, lines: Any, samples_in: Side, source: Source) -> None:
    """`lines` are those of the rows, in a text file."""
    for axis, labels in (("rows", rows), ("columns", columns)):
        of_samples = axis == samples_in
        is_allowed = not of_samples and source.settings.duplicates != "error"
        if labels is None or is_allowed or (all(labels) and not _may_repeat(labels)):
            continue
        kind = "sample id" if of_samples else "variable name"
        numbers = lines if axis == "rows" and lines else range(1, len(labels) + 1)
        unit = "line" if axis == "rows" and lines else axis[:-1]
        seen: dict[str, int] = {}
        for number, label in zip(numbers, labels, strict=True):
            if not label:
                remedy = "." if of_samples else ", or set data.duplicates to number."
                error = source.error(f"the {kind} is empty. Fill it in{remedy}", f"{unit} {number}")
                raise error if of_samples else _with_remedy(error, labels)
            if seen.setdefault(label, number) != number:
                among = " of the data" if unit == "column" else ""
                remedy = "" if of_samples else ", or set data.duplicates to number, sum, mean or first"
                error = source.error(
                    f"duplicate {kind} `{label}`, in {unit}s {seen[label]} and {number}{among}. "
                    f"Make the names differ{remedy}{_other_remedy(axis)}."
                )
                raise error if of_samples else _with_remedy(error, labels)


def _with_remedy(error: InputError, labels: list[str]) -> InputError:
    """Where most names repeat they are groups, or the table is a long one, and numbering would hide that."""
    named = [label for label in labels if label not in _NO_NAME]
    if len(set(named)) < len(named) / 3:
        return error
    return SettingNeededError(str(error), "duplicates", "number", "names repeat; or sum | mean | first")


def _may_repeat(labels: list[str]) -> bool:
    """By sorted hashes, which for millions of ids take far less time and memory than a set."""
    hashes = np.sort(np.fromiter(map(hash, labels), np.int64, len(labels)))
    return bool((hashes[1:] == hashes[:-1]).any())


def _other_remedy(axis: str) -> str:
    if axis == "rows":
        return (
            "; if this column is not the ids, set data.id_column to another, or name it in metadata.subject"
        )
    return "; if the first row is not the names, set data.header or data.skip_rows"


def settle_duplicates(table: Table, source: Source) -> None:
    """Apply `data.duplicates`. A merged variable has the place and the annotations of its first part."""
    policy = source.settings.duplicates
    if policy == "error":
        return
    uses = Counter(table.variables)
    repeated = [name for name, times in uses.items() if times > 1 and name not in _NO_NAME]
    if repeated:
        done = {"number": "numbered", "sum": "summed", "mean": "averaged", "first": "cut to the first"}[
            policy
        ]
        source.note(f"variables that share a name are {done}: {listed(repeated)}.")
    if repeated and policy != "number":
        places: dict[str, int] = {}
        firsts = [
            j if name in _NO_NAME else places.setdefault(name, j) for j, name in enumerate(table.variables)
        ]
        kept, groups = np.unique(firsts, return_inverse=True)
        merged = None if policy == "first" else _merged(table.values, groups, policy)
        table.keep_variables(kept)
        table.values = table.values if merged is None else merged
    table.variables = _numbered([name or "unnamed" for name in table.variables])


def _merged(values: Matrix, groups: Ints, policy: str) -> Matrix:
    """A sum with a missing part is missing; a mean is that of the known parts."""
    from scipy import sparse

    sizes = np.bincount(groups)
    members = sparse.csc_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))
    if policy == "sum":
        return values @ members
    if is_sparse(values) and not np.isnan(values.data).any():
        return values @ members @ sparse.diags_array(1 / sizes, format="csc")
    values = values.toarray() if is_sparse(values) else values
    is_known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return (np.where(is_known, values, 0) @ members) / (is_known @ members)


def _numbered(names: Sequence[str]) -> list[str]:
    """The second `A` becomes `A_2`, or the next number that is free."""
    present, numbers = set(names), dict[str, Iterator[int]]()
    unique = []
    for name in names:
        if name in numbers:
            name = next(new for k in numbers[name] if (new := f"{name}_{k}") not in present)
        else:
            numbers[name] = count(2)
        unique.append(name)
    return unique
