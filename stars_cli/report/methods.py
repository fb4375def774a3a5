"""A methods paragraph with the run's own settings, and the papers it cites."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from stars_cli.data.listed_pairs import told
from stars_cli.inference.chances import MODEL_VERSION
from stars_cli.phrases import counted
from stars_cli.runs.plan import Plan
from stars_cli.runs.result import Result
from stars_cli.spec.data import DataSpec

_TRANSFORMS = {
    "log": "values were log-transformed with a pseudocount of {:g}",
    "clr": "values were transformed to centred log-ratios with a pseudocount of {:g}",
    "counts": "each count was replaced by the posterior mean of its log abundance, under a Poisson "
    "log-normal model with an offset for each sample's depth",
    "npn": "values were replaced by the normal scores of their ranks",
    "binary": "values were reduced to presence and absence",
}
_MISSING = {
    "pairwise": "correlations allowed for any missing values by the EM algorithm",
    "drop-samples": "any samples with missing values were dropped",
    "drop-variables": "any variables with missing values were dropped",
    "mean": "any missing values were replaced by the variable's mean",
}


class Methods(NamedTuple):
    paragraph: str
    references: list[str]


def methods_of(result: Result, versions: Mapping[str, str]) -> Methods:
    plan = result.plan
    libraries = ", ".join(f"{name} {version}" for name, version in versions.items() if name != "gstars")
    sentences = [
        *_data(plan),
        *(() if result.criterion.goes_by_chances else _estimator(plan)),
        _subsamples(plan),
        *_choice(result),
        *_outcome(result),
        *_nodes(result),
        f"The analysis used gstars {versions['gstars']} ({libraries}).",
    ]
    paragraph = " ".join(sentences)
    cited = sorted({*result.method.citations, *result.criterion.citations})
    return Methods(paragraph, [reference for short, reference in cited if short in paragraph])


def _data(plan: Plan) -> Iterator[str]:
    tables = plan.spec.data
    if plan.spec.metadata.keep:
        yield f"Only the samples whose {plan.spec.metadata.keep_in_words} were used."
    for table in tables:
        if steps := [*_preparation(table)]:
            yield f"In {table.name or table.path.name}, {'; '.join(steps)}."
    files = sum(not table.variables for table in tables)  # the others are parts of these
    joined = f", from {files} tables joined by sample id" if files > 1 else ""
    yield f"The data analysed had {plan.samples:,} samples and {plan.variables:,} variables{joined}."
    if covariates := plan.spec.metadata.adjust:
        regression = "logistic" if plan.spec.model.is_binary else "linear"
        yield f"Each variable was adjusted for {' and '.join(covariates)} by {regression} regression."


def _preparation(table: DataSpec) -> Iterator[str]:
    if table.rank:
        yield f"taxa were taken at the rank of {table.rank}"
    if table.constant_samples == "drop":
        yield "samples with one value throughout were dropped, where chance could not account for them"
    if table.min_depth:
        yield f"samples with at least {table.min_depth:,} reads were kept"
    if table.min_prevalence:
        yield f"variables that were non-zero in at least {100 * table.min_prevalence:g}% of samples were kept"
    if table.missing in _MISSING:
        yield _MISSING[table.missing]
    if table.transform in _TRANSFORMS:
        yield _TRANSFORMS[table.transform].format(table.pseudocount)
    if table.min_variation:
        share = f"{100 * table.min_variation:g}%"
        yield f"variables that differed from their commonest value in at least {share} of samples were kept"
    if table.top_variance:
        yield f"up to {table.top_variance:,} variables of the highest variance were kept"
    if table.sample_factor == "remove" and table.is_composition:
        yield "runs of adjacent variables with a depth of their own were transformed apart"
    elif table.sample_factor == "remove":
        yield "each sample's overall level, estimated from all its values, was regressed out"


def _estimator(plan: Plan, subject: str = "Networks") -> Iterator[str]:
    model, grid, lambdas = plan.spec.model, plan.spec.lambda_, plan.lambdas
    yield f"{subject} were estimated by {model.record.label}{''.join(model.record.details(model.options))}."
    if listed := plan.dataset.penalty_factors:
        yield f"From prior knowledge there were {told(listed.factors)}."
    spacing = "" if grid.values else f", evenly spaced on a {grid.spacing} scale"
    ending = (
        f", ending before any block exceeded {grid.max_block} variables" if plan.ends_at_max_block else ""
    )
    values = counted(len(lambdas), "value")
    extent = f"from {lambdas[0]:.4g} to {lambdas[-1]:.4g}"
    yield f"The grid of the penalty λ had {values} {extent}{spacing}{ending}."


def _subsamples(plan: Plan) -> str:
    settings = plan.spec.subsamples
    design, metadata, units = plan.dataset.design, plan.spec.metadata, ""
    if design.units is not None:
        units = (
            f"as whole subjects ({metadata.subject}) "
            if design.draws_subjects
            else f"in blocks of {metadata.time} "
        )
    origin = (
        f"listed in {settings.indices.name}"
        if settings.indices
        else f"drawn {units}without replacement (seed {settings.seed})"
    )
    return (
        f"The frequency θ of each edge was measured on {plan.subsample_count:,} subsamples of "
        f"{'about ' * bool(units)}{plan.subsample_size:,} samples, {origin}."
    )


def _choice(result: Result) -> Iterator[str]:
    yield from result.criterion.describe(result.plan.problem, vars(result.summary))
    if others := [criterion.label for criterion, _ in result.compared]:
        yield f"The network was compared with that by {' and by '.join(others)}."
        if result.criterion.goes_by_chances:
            yield from _estimator(result.plan, "For that comparison, networks")


def _nodes(result: Result) -> Iterator[str]:
    graph = result.graphs["selected"]
    if len(graph.sources) and graph.nodes and graph.nodes["module"][0] > 0:
        yield (
            "Each edge's partial correlation was estimated without shrinkage, given the possible neighbours "
            "of its ends, with a 95% interval that allows for its selection. Modules were the consensus of "
            "Louvain partitions of the strongest correlations in 14 random halves of the "
            "samples, and a module's score was its first principal component. Eigenvector centrality used "
            "absolute weights, and betweenness counted every edge as one step."
        )
        if result.plan.dataset.design.traits:
            yield (
                "Scores were regressed on each trait and any covariates, with Bell–McCaffrey robust errors, "
                "clustered by any subjects or stretches of time, and Benjamini–Hochberg q-values."
            )
        yield from graph.approximations


def _outcome(result: Result) -> Iterator[str]:
    summary = result.summary
    if summary.lambda_selected is None:
        yield "No network was selected."
        return
    criterion, edges = result.criterion, counted(summary.edges, "edge")
    dropped = []
    if criterion.min_frequency is None:
        network = criterion.edges.format(summary.lambda_selected)
        dropped += [f"the edges with θ < {summary.min_frequency:g}"] if summary.min_frequency else []
    else:
        network = f"the pairs with θ ≥ {summary.min_frequency:g} at λ = {summary.lambda_selected:.4g}"
    if summary.max_false_share and summary.expected_real is not None:
        dropped.append(
            f"the least likely, until at most {summary.max_false_share:.0%} were expected to be false"
        )
    less = f", less {' and '.join(dropped)}," if dropped else ""
    yield f"The network is {network}{less} and has {edges}."
    shrunk = f"{result.method.weights}, shrunk by the penalty"
    yield f"Edge weights are {'partial correlations' if criterion.goes_by_chances else shrunk}."
    if result.plan.levels:
        yield (
            f"{counted(int(result.plan.levels.is_ordinal.sum()), 'variable')} had ordered levels, and their "
            "polychoric and polyserial correlations were estimated by two-step maximum likelihood."
        )
    if result.chances_model != MODEL_VERSION:
        yield "This result is from an earlier version, whose chances and frequencies `gstars reduce` updates."
    elif summary.expected_real is not None:
        yield (
            "Each edge's chance of being real was estimated by empirical Bayes, from its partial correlation "
            "given the likely neighbours of its two variables, with prior odds from their degrees and common "
            f"neighbours; the chances sum to {summary.expected_real:,.0f}."
        )
