"""Columns of numbers that may not be data, where no tool tells.

A run keeps them and warns, so that a spec never loses a column unasked. `init` writes them into
`drop_columns`, where they can be seen.
"""

import re
from collections import Counter
from itertools import takewhile

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.data import limits, names
from stars_cli.data.name_clues import unlike_at_ends
from stars_cli.data.not_data import annotate_with
from stars_cli.data.source import Source, listed
from stars_cli.data.table import Matrix, Table, is_sparse, taken

_VARIABLES_JUDGED = 500
_MOST_CLASSES = 10


def settle_stray_samples(table: Table, source: Source) -> None:
    """For a table with samples in columns, where annotations stand at either end."""
    samples, everything = table.samples, range(len(table.samples))
    stems = [re.sub(r"\d+", "0", name) for name in samples]
    uses = Counter(stems)
    ends = {
        i for end in (everything, everything[::-1]) for i in takewhile(lambda i: uses[stems[i]] == 1, end)
    }
    named = [i for i in sorted(ends) if names.may_name_sample(samples[i])]
    strays = [i for i in sorted(ends) if "0" not in stems[i] and not names.heads_lone_sample(samples[i])]
    if len(samples) - len(strays) < max(len(strays), limits.MIN_SAMPLES):  # the samples too are words
        strays = named
    if not 0 < len(strays) < len(samples) - 2:
        return
    unlike = _unlike_the_rest(table.values, strays)
    described = [i for i in named if i in unlike]
    annotate_with(described, table, source)
    doubted = [i for i in strays if i not in named and (i in unlike or names.mentions_summary(samples[i]))]
    dropped = doubted if _leaves_out(taken(samples, doubted), "samples, although unlike them", source) else []
    is_series = len(uses) - len(strays) <= 2 and ends.issubset(strays)
    if alike := [samples[i] for i in strays if i not in (*described, *doubted) and is_series]:
        _warn(alike, "samples, although named unlike the others", source)
    table.keep_samples(np.delete(everything, [*described, *dropped]))


def settle_stray_variables(table: Table, source: Source) -> None:
    """For a table with samples in rows, where facts about them stand at either end."""
    variables = table.variables
    labels = [j for j in (0, len(variables) - 1) if names.is_label(variables[j]) and _holds_classes(table, j)]
    strays = sorted({*labels, *unlike_at_ends(variables)})
    if _leaves_out(taken(variables, strays), "variables, although they seem to describe the samples", source):
        table.keep_variables(np.delete(np.arange(len(variables)), strays))


def _leaves_out(columns: list[str], doubt: str, source: Source) -> bool:
    if source.is_advising:
        source.doubted += columns
    elif columns:
        _warn(columns, doubt, source)
    return source.is_advising and bool(columns)


def _warn(columns: list[str], doubt: str, source: Source) -> None:
    source.warn(
        f"read as {doubt}: {listed(columns, 8)}. If they are not data, list them in data.drop_columns; "
        "if they are, set data.conventions to false."
    )


def _dense(values: Matrix) -> Floats:
    return np.nan_to_num(values.toarray() if is_sparse(values) else values)


def _holds_classes(table: Table, j: int) -> bool:
    """Whether this variable has a few whole values, unlike most."""

    def is_coded(k: int) -> bool:
        levels = np.unique(_dense(table.values[:, [k]]))
        return len(levels) <= min(_MOST_CLASSES, len(table.samples) / 2) and not (levels % 1).any()

    others = range(0, len(table.variables), 1 + len(table.variables) // 20)
    return is_coded(j) and sum(map(is_coded, others)) < len(others) / 2


def _unlike_the_rest(values: Matrix, strays: list[int]) -> list[int]:
    """By level, by being whole numbers, and by correlation with the usual sample."""
    part = _dense(values[:, :: max(1, values.shape[1] // _VARIABLES_JUDGED)])
    usual, logs = np.delete(np.arange(len(part)), strays), np.arcsinh(part)
    centred = logs - logs.mean(axis=1, keepdims=True)
    scaled = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)
    is_whole = (part % 1 == 0).all(axis=1)
    traits = np.column_stack([logs.mean(axis=1), is_whole, scaled @ scaled[usual].mean(axis=0)])
    low, high = traits[usual].min(axis=0), traits[usual].max(axis=0)
    margin = (high - low) / 2 + 0.2
    return [i for i in strays if ((traits[i] < low - margin) | (traits[i] > high + margin)).any()]
