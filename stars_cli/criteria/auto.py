"""The criterion `auto`: the likeliest pairs, as many as make the expected F1 largest.

The chances alone decide the network. Its λ only says where the edges' frequencies are taken.
"""

from collections.abc import Iterator

from stars_cli.arrays import Ints
from stars_cli.criteria.contract import Choice, Criterion, Fits, Problem, Summary
from stars_cli.criteria.segments import Segment
from stars_cli.criteria.walk import walk_down
from stars_cli.pairs import locate
from stars_cli.phrases import counted

# A fit is deep enough with this share of the kept pairs, or with this many edges for each of them.
_MOST_HELD, _SURPLUS = 0.95, 1.5
_SHORT_GRID_SHARE = 0.5


def _planned_fits(fits: Fits) -> list[Segment]:
    """The choice needs no subsample. They are fitted at its λ alone, for the edges' frequencies."""
    index = _choose(fits).selected or 0
    return fits.problem.segments("subsample", range(fits.problem.subsample_count), range(index, index + 1))


def _choose(fits: Fits) -> Choice:
    chances = fits.chances
    kept = chances.best_cut().pairs
    if not len(kept):
        return Choice(0, kept=kept)
    path = _path_down_to(fits, kept)
    index = next((at for at, pairs in enumerate(path) if _depth(pairs, kept) >= 1), len(path) - 1)
    held = int(locate(path[index], kept)[1].sum())
    warnings = []
    if _depth(path[index], kept) < _SHORT_GRID_SHARE:
        warnings.append(
            f"The grid ends at λ = {fits.problem.lambdas[index]:.4g}, where the fit holds only {held:,} of "
            f"the {len(kept):,} selected edges, so their frequencies are too low. "
            "Extend the grid to smaller λ."
        )
    note = (
        f"auto kept {counted(len(kept), 'edge')} by their chances; the fit at this λ holds {held:,} of them."
    )
    if not chances.is_withheld:
        note += f" The data shows signs of some {max(chances.true_edges, 1):,.0f} in all."
    scores = {at: 1 - chances.best_cut(pairs).f1 for at, pairs in enumerate(path)}
    return Choice(index, kept=kept, scores=scores, warnings=warnings, notes=[note])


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
    yield (
        "Edge frequencies were taken at the largest λ whose fit to all samples held 95% of the selected "
        "edges, or 1.5 times as many edges."
    )


AUTO = Criterion(
    "auto",
    "the auto rule",
    _planned_fits,
    _choose,
    _describe_method,
    edges="the likeliest pairs, as many as maximised the expected F1 (frequencies at λ = {:.4g})",
    weights="partial correlations given each variable's neighbours",
    score_label="1 − expected F1",
    score_caption="Of each fit, cut down to its likeliest edges. Frequencies come from the first fit that "
    "holds nearly all the selected edges, or half as many again.",
)
