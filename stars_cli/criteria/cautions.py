"""Where selection by stability fails or is not to be taken at its word: the cause, and a remedy."""

import math
from collections.abc import Iterator

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.criteria.contract import Fits, Grid, Problem, SubsampleStability
from stars_cli.phrases import counted

_FEW_VARIABLES = 30
_ALL_BUT_CERTAIN = 0.9
_COARSE_STEP, _FINE_STEP = 0.9, 0.96  # as ratios of λ
# At λlb, where λγ usually lies, all subsamples show about twice the pilot's β.
_FAR_ABOVE_BETA = 3
_REDRAWS, _MOST_SUBSAMPLES_JUDGED = 400, 200
_WIDE_RANGE = 2  # as a ratio of edge counts
_BY_STARS = "`gstars reduce DIR --set selection.criterion=bstars` gives the network at λβ"


def unstable_at_top(problem: Problem, top: SubsampleStability) -> str:
    grid = problem.grid
    remedy = "Give larger lambda.values" if grid.values else "Remove lambda.range"
    if not grid.values and grid.range == "ratio":
        remedy = "The subsamples disagree even on the strongest correlation. Use selection.criterion auto"
    return (
        f"No network was selected: instability is already {top.edges.instability:.3g}, above β = "
        f"{problem.beta:g}, at the top of the grid (λ = {problem.lambdas[0]:.4g}). {remedy}, or "
        "raise selection.beta."
    )


def crossing_below_empty(problem: Problem, index: int, below: SubsampleStability) -> str:
    return (
        f"No network was selected: the graphs are empty at λ = {problem.lambdas[index]:.4g}, and at the "
        f"next value, {problem.lambdas[index + 1]:.4g}, instability is already "
        f"{below.edges.instability:.3g}, above β = {problem.beta:g}. {finer_grid(problem)}; "
        "or raise selection.beta."
    )


def never_unstable(problem: Problem, measures: dict[int, SubsampleStability]) -> str:
    # A step of the walk may have gone further, but one for another β need not.
    last = next((index for index, measure in measures.items() if problem.density(measure) > 1), max(measures))
    reached = max(measure.edges.instability for index, measure in measures.items() if index <= last)
    if problem.density(measures[last]) > 1:
        end = f"where the mean degree passes the subsample size of {problem.subsample_size}"
        remedies = []
    elif problem.ends_at_max_block:
        end, remedies = "where lambda.max_block ends the grid", ["raise lambda.max_block"]
    else:
        end = "where the grid ends"
        remedies = [_longer_grid(problem.grid)]
    if reached > 0:
        remedies.append(
            f"choose a β below {reached:.3g}, which this data can reach: `gstars reduce DIR --set "
            f"selection.beta={_round_down(reached):g}` reuses the fits"
        )
    return (
        f"No network was selected: instability never reaches β = {problem.beta:g}. It stays "
        f"below, at {reached:.3g} or less, down to λ = {problem.lambdas[last]:.4g}, {end}. To get one, "
        f"{', or '.join(remedies) or 'use more samples'}."
    )


def widened(problem: Problem, beta: int, upper: int, lower: int) -> str:
    side, bound = ("above λub", upper) if beta < upper else ("below λlb", lower)
    return (
        f"The pilot's bounds did not hold the crossing of β, so they were widened: every subsample was also "
        f"fitted {side} = {problem.lambdas[bound]:.4g}, until λβ = {problem.lambdas[beta]:.4g} was certain."
    )


def gamma_at_end(gamma: int, interval: tuple[int, int]) -> str:
    end = "lower" if gamma == interval[1] else "upper"
    return (
        f"λγ is at the {end} end of its interval, so graphlet variability has no minimum inside it and the "
        "bound decided. Compare the network at λβ."
    )


def _longer_grid(grid: Grid) -> str:
    if grid.values:
        return "add smaller lambda.values"
    change = "lower lambda.min_ratio" if grid.range == "ratio" else "remove lambda.range"
    return f"{change} (in a new output folder)"


def _round_down(value: float) -> float:
    """To two significant digits, and strictly below."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return (math.ceil(value / unit) - 1) * unit


def early_peak(fits: Fits, unstable: SubsampleStability) -> str | None:
    """Whether the real edges alone took D̂ past β as they entered. `unstable` is the first λ past it."""
    problem = fits.problem
    if problem.variables > _FEW_VARIABLES or fits.chances.is_withheld:
        return None
    beta, pairs = problem.beta, unstable.edges.pair_count
    certain = int((fits.chances.chances >= _ALL_BUT_CERTAIN).sum())
    if certain <= max(beta * pairs, unstable.edges.mean_edges):
        return None
    return (
        f"{problem.variables} variables have so few pairs that instability passed β = {beta:g} while real "
        f"edges were still entering: the subsamples had {unstable.edges.mean_edges:.1f} there, and {certain} "
        "are all but certain. Use a criterion that goes past this early peak: `gstars reduce DIR --set "
        "selection.criterion=auto`."
    )


def coarse_grid(problem: Problem, measures: dict[int, SubsampleStability], index: int) -> Iterator[str]:
    beta, (above, below) = problem.beta, problem.lambdas[index : index + 2]
    reached, passed = (measures[at].edges.instability for at in (index, index + 1))
    if reached < beta / 2 and below / above < _COARSE_STEP:
        yield (
            f"The grid is too coarse to come near β = {beta:g}: instability leaps from {reached:.2g} at λβ = "
            f"{above:.4g} to {passed:.2g} at {below:.4g}, so the network at λβ is too sparse. "
            f"{finer_grid(problem)}."
        )


def finer_grid(problem: Problem) -> str:
    grid = problem.grid
    if grid.values:
        return "Add lambda.values between the two, in a new output folder"
    steps = math.ceil(math.log(problem.lambdas[-1] / problem.lambdas[0], _FINE_STEP))
    spacing = " and lambda.spacing=log" if grid.spacing == "linear" else ""
    return f"Set lambda.count={min(max(steps + 1, 2 * grid.count), 1000)}{spacing}, in a new output folder"


def unreliable_gamma(
    problem: Problem, candidates: dict[int, SubsampleStability], gamma: int
) -> Iterator[str]:
    """`candidates` are the λ indices that λγ was chosen among."""
    beta, reached = problem.beta, candidates[gamma].edges.instability
    if reached > _FAR_ABOVE_BETA * beta:
        yield (
            f"At λγ the instability is {reached:.2g}, far above β = {beta:g}: the subsamples agree on local "
            f"structure there, but not on which edges make it. {_BY_STARS}."
        )
        return
    edges = np.array([measure.edges.mean_edges for measure in candidates.values()])
    fewest, most = np.quantile(edges[_redrawn_minima(list(candidates.values()))], [0.1, 0.9])
    if most > _WIDE_RANGE * max(fewest, 1):
        yield (
            "Another draw of subsamples could move λγ a long way: graphlet variability is as low, within its "
            f"noise, where they have {counted(round(fewest), 'edge')} as where they have {most:,.0f}. "
            f"{_BY_STARS}, which depends less on subsamples.seed."
        )


def empty_at_gamma(edges_at_beta: int) -> str:
    return (
        "The graph at λγ has no edges. Empty graphs all have the same graphlets, so they looked the "
        f"steadiest; it says nothing of the data. {_BY_STARS}, which has {edges_at_beta:,}."
    )


def _redrawn_minima(measures: list[SubsampleStability]) -> Ints:
    """Where d̂ would be lowest in other draws, from each subsample's influence on it at every λ index."""
    count = measures[0].edges.subsamples
    influences = np.array(
        [_mean_distances(each.graphlet_vectors[:_MOST_SUBSAMPLES_JUDGED]) for each in measures]
    )
    influences -= influences.mean(axis=1, keepdims=True)
    judged = influences.shape[1]
    noise = (
        2 * influences @ np.random.default_rng(0).normal(size=(judged, _REDRAWS)) / math.sqrt(judged * count)
    )
    # This draw is as far from the truth as the next will be.
    redrawn = np.array([[each.graphlet_variability] for each in measures]) + math.sqrt(2) * noise
    return redrawn.argmin(axis=0)


def _mean_distances(vectors: Floats) -> Floats:
    products = vectors @ vectors.T
    squares = np.add.outer(products.diagonal(), products.diagonal()) - 2 * products
    return np.sqrt(np.maximum(squares, 0)).sum(axis=1) / (len(vectors) - 1)
