"""A methods paragraph with the run's own settings, and the papers it cites."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from stars_cli.report.wording import CRITERIA, method_name, weight_name
from stars_cli.runs.plan import Plan
from stars_cli.runs.result import Result
from stars_cli.runs.spans import fold_count
from stars_cli.spec.data import DataSpec
from stars_cli.spec.run import ModelSpec
from stars_cli.units import counted

_REFERENCES = {
    "Friedman et al. 2008": "Friedman J, Hastie T, Tibshirani R (2008). Sparse inverse covariance "
    "estimation with the graphical lasso. Biostatistics 9(3), 432–441.",
    "Kuang et al. 2017": "Kuang Z, Geng S, Page D (2017). A screening rule for ℓ1-regularized Ising model "
    "estimation. Advances in Neural Information Processing Systems.",
    "Liu et al. 2010": "Liu H, Roeder K, Wasserman L (2010). Stability approach to regularization selection "
    "(StARS) for high dimensional graphical models. Advances in Neural Information Processing Systems.",
    "Mazumder and Hastie 2012": "Mazumder R, Hastie T (2012). Exact covariance thresholding into connected "
    "components for large-scale graphical lasso. Journal of Machine Learning Research 13, 781–794.",
    "Meinshausen and Bühlmann 2006": "Meinshausen N, Bühlmann P (2006). High-dimensional graphs and variable "
    "selection with the lasso. The Annals of Statistics 34(3), 1436–1462.",
    "Müller et al. 2016": "Müller CL, Bonneau R, Kurtz Z (2016). Generalized stability approach for "
    "regularized graphical models. arXiv:1605.07072.",
}
_TRANSFORMS = {
    "log": "values were log-transformed with a pseudocount of {:g}",
    "clr": "values were transformed to centred log-ratios with a pseudocount of {:g}",
    "npn": "values were replaced by the normal scores of their ranks",
    "binary": "values were reduced to presence and absence",
}
_MISSING = {
    "drop-samples": "any samples with missing values were dropped",
    "drop-variables": "any variables with missing values were dropped",
    "mean": "any missing values were replaced by the variable's mean",
}


@dataclass(frozen=True)
class Methods:
    paragraph: str
    references: list[str]


def methods_of(result: Result, versions: Mapping[str, str]) -> Methods:
    plan = result.plan
    libraries = ", ".join(f"{name} {version}" for name, version in versions.items() if name != "gstars")
    sentences = [
        *_data(plan),
        *_estimator(plan),
        _subsamples(plan),
        *(_likelihood(plan) if result.summary.beta is None else _stability(result)),
        *_outcome(result),
        f"The analysis used gstars {versions['gstars']} ({libraries}).",
    ]
    paragraph = " ".join(sentences)
    return Methods(paragraph, [entry for citation, entry in _REFERENCES.items() if citation in paragraph])


def _data(plan: Plan) -> Iterator[str]:
    tables = plan.spec.data
    for table in tables:
        if steps := [*_preparation(table)]:
            yield f"In {table.name or table.path.name}, {'; '.join(steps)}."
    joined = f", from {len(tables)} tables joined by sample id" if len(tables) > 1 else ""
    yield f"The data analysed had {plan.samples:,} samples and {plan.variables:,} variables{joined}."


def _preparation(table: DataSpec) -> Iterator[str]:
    if table.rank:
        yield f"taxa at the rank of {table.rank} were used"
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


def _estimator(plan: Plan) -> Iterator[str]:
    model, grid, lambdas = plan.spec.model, plan.spec.lambda_, plan.lambdas
    yield f"Networks were estimated by {method_name(model.method)}{''.join(_model_details(model))}."
    spacing = "" if grid.values else f", evenly spaced on a {grid.spacing} scale"
    cut = f", ending before any block exceeded {grid.max_block} variables" if plan.ends_at_max_block else ""
    values = counted(len(lambdas), "value")
    yield f"The grid of the penalty λ had {values} from {lambdas[0]:.4g} to {lambdas[-1]:.4g}{spacing}{cut}."


def _model_details(model: ModelSpec) -> Iterator[str]:
    matrix = f"{model.correlation.title()} correlation"
    if not model.standardize and model.correlation == "pearson":
        matrix = "covariance"
    if model.method == "glasso":
        diagonal = "penalised" if model.penalize_diagonal else "unpenalised"
        yield f" (Friedman et al. 2008) on the {matrix} matrix, with the diagonal {diagonal}"
        yield " and exact screening (Mazumder and Hastie 2012)" if model.screen else ""
    if model.method == "mb":
        yield f" (Meinshausen and Bühlmann 2006) on the {matrix} matrix"
    if model.is_binary:
        yield " with unpenalised node fields" if model.fields else " without node fields"
        yield " and blockwise screening (Kuang et al. 2017)" if model.screen else ""
    if model.method in ("mb", "ising-nodewise"):
        regressions = "either of its regressions" if model.symmetrize == "or" else "both of its regressions"
        yield f", keeping an edge found by {regressions}"


def _subsamples(plan: Plan) -> str:
    settings = plan.spec.subsamples
    origin = (
        f"listed in {settings.indices.name}"
        if settings.indices
        else f"drawn without replacement (seed {settings.seed})"
    )
    return (
        f"The frequency θ of each edge was measured on {plan.subsample_count:,} subsamples of "
        f"{plan.subsample_size:,} samples, {origin}."
    )


def _likelihood(plan: Plan) -> Iterator[str]:
    selection = plan.spec.selection
    if selection.criterion == "auto":
        yield (
            "Each pair's chance of being an edge was estimated by empirical Bayes, from its partial "
            "correlation given neighbours found by stepwise regression, and from the degrees of its ends. "
            "λ was the largest value whose fit had 1.5 times as many edges as maximised the expected F1."
        )
        return
    if selection.criterion == "cv":
        yield f"λ was chosen by held-out log-likelihood in {fold_count(plan)}-fold cross-validation."
        return
    gamma = f" (γ = {selection.ebic_gamma:g})" if selection.criterion == "ebic" else ""
    yield (
        f"λ was chosen to minimise {CRITERIA[selection.criterion]}{gamma} on all samples, with the number "
        "of edges as the degrees of freedom."
    )


def _stability(result: Result) -> Iterator[str]:
    summary = result.summary
    found = "no value of λ" if summary.lambda_beta is None else f"λβ = {summary.lambda_beta:.4g}"
    yield (
        f"StARS (Liu et al. 2010) gave {found} at a threshold of β = {summary.beta:g} on the instability, "
        "defined as the mean of 4θ(1−θ) over all pairs of variables."
    )
    if summary.lambda_lb and summary.lambda_ub:
        widened = "; λβ was not inside, so further values were fitted" if summary.bounds_widened else ""
        yield (
            f"Two pilot subsamples bounded the search to λ between {summary.lambda_lb:.4g} and "
            f"{summary.lambda_ub:.4g} (B-StARS; Müller et al. 2016){widened}."
        )
    if summary.criterion == "gstars" and summary.lambda_gamma:
        yield (
            "In that interval, the mean graphlet correlation distance between subsamples was smallest at "
            f"λγ = {summary.lambda_gamma:.4g} (G-StARS; Müller et al. 2016)."
        )


def _outcome(result: Result) -> Iterator[str]:
    summary = result.summary
    if summary.lambda_selected is None:
        yield "No network was selected."
        return
    at, edges = f"λ = {summary.lambda_selected:.4g}", counted(summary.edges, "edge")
    if summary.criterion == "consensus":
        yield f"The network holds the pairs with θ ≥ {summary.min_frequency:g} at {at}: {edges}."
    else:
        kept = f", less the edges with θ < {summary.min_frequency:g}," if summary.min_frequency else ""
        if summary.criterion == "auto":
            kept = f", cut down to the edges that maximised the expected F1{kept or ','}"
        yield f"The network is the fit to all samples at {at}{kept} and has {edges}."
    yield f"Edge weights are {weight_name(summary.method)}, shrunk by the penalty."
