"""Linear constraints among the variables: sums beside their parts, and rows that add up to a constant."""

from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints, random_subset
from stars_cli.data.preprocessing.sample_factor import shared_correlation
from stars_cli.data.table import Matrix, is_sparse

_ROWS, _MOST_COLUMNS, _MOST_FOR_RUNS = 1000, 400, 1500
# Shares of a variable's variance that the others leave unexplained. The first allows for rounding.
_EXACT, _NEAR = 1e-4, 0.01
# A near constraint must be this much tighter than any among its parts, or the data is merely smooth.
_GAP = 20
_RIDGE = 1e-7
_LEAST_SCORE = 5  # of a part's weight, in standard errors
_LEAST_VARYING = 10  # samples; rarer variables meet constraints by chance
FEWEST_PARTS = 5  # fewer variables that add up to a constant have no network that could be recovered
_NEARLY_CLOSED = 0.1  # the variance of the rows' sums, over that for independent variables
_COLUMNS_COMPARED = 200


class Constraint(NamedTuple):
    """Column `target` is a constant plus the weighted sum of the columns `parts`."""

    target: int
    parts: Ints
    weights: Floats
    is_exact: bool
    is_of_logs: bool = False  # which makes the target a product or ratio

    @property
    def is_complement(self) -> bool:
        """Whether the target makes up what the parts lack of a constant."""
        return bool((self.weights < 0).all())

    @property
    def is_closure(self) -> bool:
        return self.is_complement and len(self.parts) + 1 >= FEWEST_PARTS

    @property
    def is_plain(self) -> bool:
        """A sum or a mean, though perhaps of reversed items."""
        sizes = np.abs(self.weights)
        return bool(sizes.max() < 1.25 * sizes.min())


def find_constraints(values: Matrix) -> list[Constraint]:
    """Of samples × variables, which may be sparse or have NaN.

    With too many variables for the samples, some are searched, and the sum of the rest stands for those.
    """
    some = values[random_subset(values.shape[0], min(_ROWS, max(50, 4_000_000 // values.shape[1])))]
    complete, columns = _complete_part(some.toarray() if is_sparse(some) else some)
    some = _distinct_rows(complete)
    if len(columns) < 3 or len(some) < 2 * _LEAST_VARYING:
        return []
    found = _sums_of_runs(some, columns) if _room(len(some)) < len(columns) <= _MOST_FOR_RUNS else []
    if found:
        is_left = ~np.isin(columns, [each.target for each in found])
        some, columns = some[:, is_left], columns[is_left]
    found += _linear_constraints(some, columns)
    if not found and _are_nearly_closed(complete):
        return [Constraint(int(columns[0]), columns[1:], -np.ones(len(columns) - 1), False)]
    is_left = (some > 0).all(axis=0) & ~np.isin(columns, [each.target for each in found])
    if 3 <= is_left.sum() <= min(_MOST_COLUMNS, _room(len(some))) and not any(
        each.is_closure for each in found
    ):
        members = list(columns[is_left, None])
        in_logs = (_in_columns(each, members) for each in _search(np.log(some[:, is_left])))
        found += [each._replace(is_of_logs=True) for each in in_logs if each.is_exact and not each.is_closure]
    return found


def _sums_of_runs(values: Floats, columns: Ints) -> list[Constraint]:
    """Amounts that are the sum of some adjacent columns. A few samples show these, however many variables."""
    if values.min() < 0:
        return []
    totals = np.cumsum(np.column_stack([np.zeros(len(values)), values]), axis=1)
    means, starts, found = totals.mean(axis=0), np.arange(len(columns)), []
    # For each target and each first part, the run that ends where the means add up.
    stops = ((means[:-1] + means[1:]) / 2).searchsorted(np.add.outer(np.diff(means), means[:-1]))
    targets, starts = np.nonzero(
        (stops > starts + 1) & ((starts > starts[:, None]) | (stops <= starts[:, None]))
    )
    stops, errors = stops[targets, starts], 3 * _EXACT**0.5 * values.std(axis=0)
    for row, sums in zip(values, totals, strict=True):
        holds = np.abs(sums[stops] - sums[starts] - row[targets]) <= errors[targets]
        targets, starts, stops = targets[holds], starts[holds], stops[holds]
    misfits = np.abs(totals[:, stops] - totals[:, starts] - values[:, targets]).sum(axis=0)
    for target in np.unique(targets):
        best = np.flatnonzero(targets == target)[misfits[targets == target].argmin()]
        parts = np.arange(starts[best], stops[best])
        # With one dominant part, the target is no more than a copy of it.
        if not _is_rare(values[:, target]) and np.sort(values[:, parts].std(axis=0))[-2] > errors[target]:
            found.append(Constraint(int(columns[target]), columns[parts], np.ones(len(parts)), True))
    return found


def _linear_constraints(some: Floats, columns: Ints) -> list[Constraint]:
    sums, variances = some.sum(axis=1), some.var(axis=0)
    searched = np.arange(len(columns))
    if len(columns) > (most := min(_MOST_COLUMNS, _room(len(some)))):
        # A total, and the larger subtotals, go with the sum of all.
        closeness = (sums - sums.mean()) @ some / np.sqrt(variances)
        searched = np.sort(np.argsort(-closeness, kind="stable")[: most - 1])
    table, rest = some.take(searched, axis=1), np.delete(columns, searched)
    members = [columns[[j]] for j in searched]
    if len(rest) and np.ptp(others := sums - table.sum(axis=1)) > 0:
        table, members = np.column_stack([table, others]), [*members, rest]
    found = [_in_columns(each, members) for each in _search(table)]
    return [each for each in found if each.is_closure or each.target not in rest]


def _are_nearly_closed(values: Floats) -> bool:
    """As rows are that have lost their median, or a variable since they were centred."""
    if (size := values.shape[1]) < FEWEST_PARTS:
        return False
    is_steady = values.sum(axis=1).var() < _NEARLY_CLOSED * size * np.median(values.var(axis=0))
    return bool(is_steady or shared_correlation(values, np.arange(len(values))) < 0)


def _room(samples: int) -> int:
    """How many variables a regression on these samples can take, and still show an error."""
    return int(0.8 * samples) - 4


def _complete_part(values: Floats) -> tuple[Floats, Ints]:
    """The rows without NaN, of the columns that vary and whose gaps leave enough rows."""
    columns = np.arange(values.shape[1])
    if np.isnan(values.sum()):
        is_missing = np.isnan(values)
        order = np.argsort(is_missing.sum(axis=0), kind="stable")
        complete = ~np.logical_or.accumulate(is_missing[:, order], axis=1)
        needed = np.minimum(1.25 * (columns + 6), len(values) / 2)
        count = max(int(np.sum(complete.sum(axis=0) >= needed)), 1)
        columns = np.sort(order[:count])
        values = values[complete[:, count - 1]][:, columns]
    varies = (values != values[:1]).any(axis=0)
    return (values, columns) if varies.all() else (values[:, varies], columns[varies])


def _distinct_rows(values: Floats) -> Floats:
    """Copies of a few samples would meet any number of constraints."""
    keys = np.einsum("ij,j->i", values, np.random.default_rng(0).uniform(1, 2, values.shape[1]))
    distinct = np.unique(keys, return_index=True)[1]
    return values if len(distinct) == len(values) else values[np.sort(distinct)]


def _search(values: Floats) -> list[Constraint]:
    """Sets aside the variable that the others explain best, until none is nearly explained.

    That variable is the sum and not one of its parts, since a sum varies more than they do.
    """
    centred = values - values.mean(axis=0)
    units = np.abs(centred).mean(axis=0)
    centred /= units
    # A few huge values would make any variables that share them look like a constraint.
    weights = 1 / np.maximum(np.abs(centred).max(axis=1), 4)
    weighted = (centred - weights**2 @ centred / (weights @ weights)) * weights[:, None]
    products = weighted.T @ weighted
    spreads = np.sqrt(products.diagonal())
    correlations = products / np.outer(spreads, spreads) + _RIDGE * np.eye(len(spreads))
    precision, is_kept = np.linalg.inv(correlations), np.ones(len(spreads), bool)
    while True:
        spare = 1 - is_kept.sum() / len(values)  # what overfitting leaves of an error
        # Of two that are explained equally well, the later is the more likely to be derived.
        best = int(np.argmax(precision.diagonal() * is_kept * np.linspace(1, 1.01, len(spreads))))
        if precision[best, best] * spare < 1 / _NEAR:
            break
        precision -= np.outer(precision[best], precision[best] / precision[best, best])
        is_kept[best] = False
    if is_kept.all():
        return []
    kept, found, is_smooth = np.flatnonzero(is_kept), [], False
    precision = np.linalg.inv(correlations[np.ix_(kept, kept)])
    for target in np.flatnonzero(~is_kept):
        slopes = precision @ correlations[kept, target]
        unexplained = (correlations[target, target] - slopes @ correlations[kept, target]) / spare
        is_part = slopes**2 > _LEAST_SCORE**2 * unexplained * precision.diagonal() / len(values)
        parts, is_exact = kept[is_part], bool(unexplained < _EXACT)
        if len(parts) < 2 or _is_rare(values[:, target]):  # a copy has a check of its own
            continue
        slopes = np.linalg.solve(correlations[np.ix_(parts, parts)], correlations[parts, target])
        slopes *= spreads[target] / spreads[parts]
        holds = np.abs(centred[:, target] - centred[:, parts] @ slopes).mean() < _NEAR**0.5
        if not is_exact and _GAP * unexplained * spare * precision.diagonal()[is_part].max() > 1:
            is_smooth = True
        elif holds:
            found.append(Constraint(int(target), parts, slopes * units[target] / units[parts], is_exact))
    found = [each for each in found if each.is_exact or each.is_plain or not is_smooth]
    # Yes/no variables that seldom differ, such as linked markers, add up to each other by accident.
    return [each for each in found if each.is_complement or len(np.unique(values[:, each.target])) > 2]


def _is_rare(column: Floats) -> bool:
    return bool(np.count_nonzero(column != np.median(column)) < _LEAST_VARYING)


def _in_columns(found: Constraint, members: list[Ints]) -> Constraint:
    """`members` are the columns that each searched variable is the sum of."""
    target, *others = members[found.target].tolist()
    parts = np.concatenate([np.array(others, int), *(members[j] for j in found.parts)])
    weights = np.repeat([-1, *found.weights], [len(others), *(len(members[j]) for j in found.parts)])
    order = np.argsort(parts)
    return Constraint(target, parts[order], weights[order], found.is_exact)


def lost_loadings(values: Floats, members: Ints, weights: Floats) -> Floats:
    """How much of the mean that the rows have lost was in each variable, in its standard deviations.

    `weights` are those of the standardised `members` in the constraint. Subtracting the mean takes the
    same from all, which goes with 1 / weights, and regressing it out goes with the weights. Of these, and
    equal loadings, the answer is the one that leaves most pairs least correlated.
    """
    columns = random_subset(len(weights), _COLUMNS_COMPARED)
    some = values[np.ix_(random_subset(len(values), 10 * _ROWS), members[columns])]
    some -= some.mean(axis=0)
    some /= np.maximum(np.linalg.norm(some, axis=0), 1e-300)
    correlations = some.T @ some
    is_pair = ~np.eye(len(columns), dtype=bool)

    def misfit(loadings: Floats) -> float:
        # The mean's removal adds −(loadings · cᵀ + c · loadingsᵀ) to the correlations, for some c.
        own, shares = loadings[columns], np.zeros(len(columns))
        for _ in range(10):
            left = (correlations + np.outer(own, shares) + np.outer(shares, own)) * is_pair
            pulls = is_pair / np.maximum(np.abs(left), 0.05)  # towards least absolute errors
            shares -= (pulls * left) @ own / (pulls @ own**2) / 2
        return float(np.sqrt(np.abs(left)).sum())

    return min((weights**power / np.mean(weights**power) for power in (-1, 0, 1)), key=misfit)
