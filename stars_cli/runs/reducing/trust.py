"""What the chances say of the selected network, as warnings and flags."""

from typing import NamedTuple

from stars_cli.criteria.choice import Choice
from stars_cli.criteria.doubts import empty_at_gamma
from stars_cli.runs.plan import Plan
from stars_cli.runs.result import Graph
from stars_cli.stability.chance_list import EdgeChances
from stars_cli.units import counted


class Judgement(NamedTuple):
    warnings: list[str]
    flags: list[str]


def judge_network(
    plan: Plan, chances: EdgeChances, choice: Choice, graphs: dict[str, Graph], unfiltered: Graph
) -> Judgement:
    """`unfiltered` is the selected graph before selection.max_false_share."""
    graph = graphs["selected"]
    edges, real = len(graph.sources), graph.expected_real
    is_mostly_false = real is not None and real < edges / 2
    warnings, flags = [], ["mostly-false"] * is_mostly_false
    if not chances.is_withheld and not len(chances.best_cut().pairs):
        warnings.append(_nothing_beyond_chance(edges))
        flags.append("no-signal")
    elif is_mostly_false:
        warnings.append(_mostly_false(plan, edges, real or 0))
    elif graph.penalty is not None and not edges:
        is_at_gamma = plan.spec.selection.record.selects == "gamma" and not len(graphs["gamma"].sources)
        if is_at_gamma and len(graphs["beta"].sources):
            warnings.append(empty_at_gamma(len(graphs["beta"].sources)))
        elif len(unfiltered.sources) or not (
            choice.warnings or chances.is_withheld
        ):  # else the cause is named
            warnings.append(_empty(plan, graph.penalty, len(unfiltered.sources)))
    warnings += chances.caveats
    if chances.is_withheld and plan.spec.selection.max_false_share:
        warnings.append("selection.max_false_share is not applied, since the chances are withheld.")
    return Judgement(warnings, flags)


def _nothing_beyond_chance(edges: int) -> str:
    selected = f" Do not interpret the {counted(edges, 'edge')} selected." if edges else ""
    return (
        "The data shows nothing beyond chance: no pair is more strongly associated than unrelated variables "
        f"would be.{selected} Any real associations are too weak for this many samples."
    )


def _mostly_false(plan: Plan, edges: int, real: float) -> str:
    other = "" if plan.spec.selection.criterion == "auto" else ", or --set selection.criterion=auto"
    return (
        f"Most of the selected edges are likely to be false: about {real:,.0f} of {edges:,} are expected to "
        f"be real. Keep the likeliest with `gstars reduce DIR --set selection.max_false_share=0.1`{other}."
    )


def _empty(plan: Plan, penalty: float, unfiltered: int) -> str:
    if unfiltered:
        cause = f"none of its {unfiltered:,} is likely enough. Raise selection.max_false_share"
    elif plan.spec.selection.frequency_threshold:
        cause = "none is frequent enough. To see the strongest anyway, lower selection.min_frequency"
    else:
        cause = "the criterion passed over the associations that the data shows. Try selection.criterion auto"
    return f"The selected graph, at λ = {penalty:.4g}, has no edges: {cause}."
