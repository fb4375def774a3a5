"""The criterion `auto`: the likeliest pairs, as many as make the expected F1 largest.

The chances alone decide the network. Its λ only says which of the method's fits comes nearest to it.
"""

from collections.abc import Iterator

from stars_cli.arrays import Ints
from stars_cli.criteria.contract import Choice, Criterion, Fits, Problem, Summary
from stars_cli.criteria.segments import Segment
from stars_cli.criteria.walk import walk_down
from stars_cli.pairs import locate

# A fit is deep enough with this share of the kept pairs, or with this many edges for each of them.
_MOST_HELD, _SURPLUS = 0.95, 1.5


def _planned_fits(fits: Fits) -> list[Segment]:
    """The same rule is applied to each subsample, for the edges' frequencies."""
    _choose(fits)
    return fits.problem.segments("auto", range(fits.problem.subsample_count), range(1))


def _choose(fits: Fits) -> Choice:
    chances = fits.chances
    kept = chances.best_cut().pairs
    if not len(kept):
        return Choice(0, kept=kept, scores={0: 1.0})
    path = _path_down_to(fits, kept)
    index = next((at for at, pairs in enumerate(path) if _depth(pairs, kept) >= 1), len(path) - 1)
    note = f"The data shows signs of about {chances.true_edges:,.0f} edges in all."
    scores = {at: 1 - chances.best_cut(pairs).f1 for at, pairs in enumerate(path)}
    return Choice(index, kept=kept, scores=scores, notes=[] if chances.is_withheld else [note])


def _depth(fitted: Ints, kept: Ints) -> float:
    """Reaches 1 when a fit is deep enough."""
    return max(len(fitted) / _SURPLUS, int(locate(fitted, kept)[1].sum()) / _MOST_HELD) / len(kept)


def _path_down_to(fits: Fits, kept: Ints) -> list[Ints]:
    """The graphs of all samples, from the top of the grid until one is deep enough."""
    path: list[Ints] = []

    def depths(indices: range) -> list[float]:
        path.extend(fits.full_graphs(indices))
        return [_depth(path[index], kept) for index in indices]

    walk_down(fits.problem.lambdas, 0, [], depths, fits.anticipate_full_fits, saturates=True)
    return path


def _describe_method(problem: Problem, summary: Summary) -> Iterator[str]:
    yield "No penalty was chosen: edges were selected by their chances, in all samples and in each subsample."


AUTO = Criterion(
    "auto",
    "the auto rule",
    _planned_fits,
    _choose,
    _describe_method,
    edges="the set of likeliest pairs that maximised the expected F1",
    goes_by_chances=True,
    score_label="1 − expected F1",
    score_caption="For reference: the method's fits, each cut down to its likeliest edges. They have no "
    "part in the network. The mark is at the first that holds nearly all its edges, or 1.5 times as many.",
)
