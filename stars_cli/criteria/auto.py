"""The criterion `auto`: a generous fit, cut down to the edges that make the expected F1 largest."""

from collections.abc import Iterator
from dataclasses import dataclass

from stars_cli.arrays import Ints
from stars_cli.criteria.choice import Choice
from stars_cli.criteria.walk import walk_down
from stars_cli.errors import InputError
from stars_cli.runs.path_fits import PathFits
from stars_cli.runs.plan import Plan
from stars_cli.runs.spans import Span, cut
from stars_cli.stability.edge_chances import Cut, EdgeChances, edge_chances
from stars_cli.stability.sampling import Sampling

# The whole correlation matrix is held: 1.8 GB at this size.
MOST_VARIABLES = 15_000
# The fit is to have this many edges for each one that is worth keeping.
_SURPLUS = 1.5
_SHORT_GRID_SHARE = 0.9
_FEW_VARIABLES = 10
_MANY_NEIGHBOURS = 20


@dataclass(frozen=True)
class Decided:
    """The choice needs no subsample. They are fitted at its λ alone, for the edges' frequencies."""

    choice: Choice
    level: int

    def planned(self, plan: Plan) -> list[Span]:
        return cut(plan, "subsample", range(plan.subsample_count), range(self.level, self.level + 1))


def decide(fits: PathFits) -> Decided:
    plan = fits.plan
    chances = _chances(plan)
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
    return Decided(Choice(level, kept=kept.pairs, scores=scores, warnings=warnings, notes=notes), level)


def _chances(plan: Plan) -> EdgeChances:
    if plan.variables > MOST_VARIABLES:
        raise InputError(
            f"selection.criterion: auto tests every pair, for at most {MOST_VARIABLES:,} variables, and the "
            f"data has {plan.variables:,}. Set data.top_variance, or use another criterion."
        )
    return edge_chances(plan.dataset.matrix, Sampling(correlation=plan.spec.model.correlation))


def _path_down_to(fits: PathFits, edges: float) -> list[Ints]:
    """The graphs of all samples, from the top of the grid until one has more than so many edges."""
    path: list[Ints] = []

    def shares(levels: range) -> list[float]:
        fits.require("all samples", cut(fits.plan, "full", [0], levels))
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
    if kept.correct < len(kept.pairs) / 2:
        yield (
            f"Most of the selected edges are likely to be false: about {kept.correct:,.0f} of "
            f"{len(kept.pairs):,} are expected to be real. The associations are too weak for this many "
            "samples."
        )
