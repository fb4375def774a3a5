"""The criterion `auto`: a generous fit, cut down to the edges that make the expected F1 largest."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from stars_cli.arrays import Ints
from stars_cli.criteria.choice import Choice, Criterion
from stars_cli.criteria.walk import walk_down

if TYPE_CHECKING:
    from stars_cli.runs.path_fits import PathFits
    from stars_cli.runs.plan import Plan
    from stars_cli.runs.result import Result
    from stars_cli.runs.spans import Span
    from stars_cli.stability.edge_chances import Cut, EdgeChances

# The fit is to have this many edges for each one that is worth keeping.
_SURPLUS = 1.5
_SHORT_GRID_SHARE = 0.9
_FEW_VARIABLES = 10
_MANY_NEIGHBOURS = 20


def _planned_fits(fits: PathFits) -> list[Span]:
    """The choice needs no subsample. They are fitted at its λ alone, for the edges' frequencies."""
    level = _choose(fits).selected or 0
    return fits.plan.spans("subsample", range(fits.plan.subsample_count), range(level, level + 1))


def _choose(fits: PathFits) -> Choice:
    plan, chances = fits.plan, fits.chances
    likely = len(chances.best_cut().pairs)
    wanted = max(_SURPLUS * likely, 1)
    path = _path_down_to(fits, wanted)
    cuts = [chances.best_cut(pairs) for pairs in path]
    level = next((at for at, pairs in enumerate(path) if len(pairs) >= wanted), len(path) - 1)
    kept = cuts[level]
    warnings = [*_doubts(plan, kept)]
    if len(path[level]) < wanted and len(kept.pairs) < _SHORT_GRID_SHARE * likely:
        warnings.append(
            f"The grid ends at λ = {plan.lambdas[level]:.4g}, where the fit holds only {len(kept.pairs):,} "
            f"of about {likely:,} likely edges. Extend the grid to smaller λ."
        )
    scores = {at: 1 - found.f1 for at, found in enumerate(cuts)}
    notes = [_describe(kept, len(path[level]), chances)] if len(kept.pairs) else []
    return Choice(level, kept=kept.pairs, scores=scores, warnings=warnings, notes=notes)


def _path_down_to(fits: PathFits, edges: float) -> list[Ints]:
    """The graphs of all samples, from the top of the grid until one has more than so many edges."""
    path: list[Ints] = []

    def shares(levels: range) -> list[float]:
        fits.require("all samples", fits.plan.spans("full", [0], levels))
        path.extend(fit.pairs for fit in fits.read("full", 0, levels))
        return [len(path[level]) / edges for level in levels]

    walk_down(fits.plan.lambdas, 0, [], shares)
    return path


def _describe(kept: Cut, fitted: int, chances: EdgeChances) -> str:
    return (
        f"auto kept {len(kept.pairs):,} of the {fitted:,} edges at this λ. If the samples are independent "
        f"and near Gaussian, about {kept.correct:,.0f} of them are real, of some {chances.true_edges:,.0f} "
        "that the data shows signs of."
    )


def _doubts(plan: Plan, kept: Cut) -> Iterator[str]:
    if plan.variables < _FEW_VARIABLES:
        yield (
            f"auto learns what noise looks like from all pairs, and {plan.variables} variables have too few "
            "for its estimates to be trusted. Compare with bic."
        )
    if (degree := 2 * len(kept.pairs) / plan.variables) > _MANY_NEIGHBOURS:
        yield (
            f"auto kept {degree:.0f} neighbours a variable. Its tests assume a sparse network, so many of "
            "these edges may be faint or indirect, and its estimates too hopeful. Compare with consensus."
        )


def _describe_method(result: Result) -> Iterator[str]:
    yield "λ was the largest value whose fit had 1.5 times as many edges as maximised the expected F1."


AUTO = Criterion(
    "auto",
    "the auto rule",
    _planned_fits,
    _choose,
    _describe_method,
    edges="the fit to all samples at λ = {:.4g}, cut down to the edges that maximised the expected F1",
    score_label="1 − expected F1",
    score_caption="Each fit is cut down to its likeliest edges. The first with half as many again as are "
    "worth keeping is selected.",
)
