"""One record for each method. The spec's choices, the memory estimate and the report's words come from it.

No solver is imported until it is used, so that a spec is checked without loading LLVM.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any

from stars_cli import citations
from stars_cli.arrays import Floats
from stars_cli.citations import Citation
from stars_cli.covariance.matrix import Covariance
from stars_cli.estimators.contract import (
    BlockEstimator,
    Estimator,
    Options,
    gaussian_covariance,
    spin_covariance,
)
from stars_cli.phrases import counted

# A block of this many nodes has a million states; each further node doubles the time.
LARGEST_EXACT_BLOCK = 20


@dataclass(frozen=True)
class Method:
    name: str
    label: str  # completes "Networks were estimated by …"
    load: Callable[[], Estimator]
    weights: str  # completes "Edge weights are …"
    # For each entry of the largest block: the solver's matrices, its edges and its scratch space.
    bytes_per_entry: int
    load_block: Callable[[], BlockEstimator] | None = None  # if blocks of its nodes can be fitted apart
    is_binary: bool = False  # takes variables coded −1 and +1
    details: Callable[[Options], Iterator[str]] = lambda options: iter(())  # what follows the label
    citations: tuple[Citation, ...] = ()
    has_likelihood: bool = True
    is_nodewise: bool = False  # its likelihood is the sum of a regression's for each node
    screens_exactly: bool = False  # the components of |S| > λ are those of its graph
    takes_penalty_factors: bool = False
    is_one_block: bool = False  # holds all variables together, however sparse the graph
    largest_block: int | None = None
    is_slow: bool = False  # gets shorter tasks
    # For a forecast: a subsample's fits between the bounds of B-StARS, over p².
    seconds_per_entry: float = 1e-6
    is_custom: bool = False  # a user's function, which may hold the GIL and screens nothing

    def covariance(self, data: Floats, options: Options) -> Covariance:
        """The matrix S that gives the method's λmax and components."""
        return (spin_covariance if self.is_binary else gaussian_covariance)(data, options)


def _solver(module: str, function: str) -> Callable[[], Any]:
    return lambda: getattr(import_module(f"{__package__}.{module}"), function)


def _on_matrix(options: Options) -> str:
    return (
        f"on the {f'{options.kind.label} correlation' if options.has_unit_diagonal else 'covariance'} matrix"
    )


def _symmetrizing(options: Options) -> str:
    return (
        f", keeping an edge found by {'either' if options.symmetrize == 'or' else 'both'} of its regressions"
    )


def _glasso_details(options: Options) -> Iterator[str]:
    diagonal = "penalised" if options.penalize_diagonal else "unpenalised"
    yield f" ({citations.FRIEDMAN.short}) {_on_matrix(options)}, with the diagonal {diagonal}"
    if options.screen:
        yield f" and exact screening ({citations.MAZUMDER.short})"


def _mb_details(options: Options) -> Iterator[str]:
    yield f" ({citations.MEINSHAUSEN.short}) {_on_matrix(options)}{_symmetrizing(options)}"


def _ising_details(options: Options) -> Iterator[str]:
    yield " with unpenalised node fields" if options.fields else " without node fields"
    if options.screen:
        yield f" and blockwise screening ({citations.KUANG.short})"


def _nodewise_ising_details(options: Options) -> Iterator[str]:
    yield from _ising_details(options)
    yield _symmetrizing(options)


_ising = partial(
    Method,
    weights="Ising couplings",
    bytes_per_entry=8,
    is_binary=True,
    details=_ising_details,
    citations=(citations.KUANG,),
)

METHODS = {
    method.name: method
    for method in (
        Method(
            "glasso",
            "the graphical lasso",
            _solver("gaussian.glasso", "glasso"),
            weights="partial correlations",
            bytes_per_entry=28,
            seconds_per_entry=3.5e-7,
            details=_glasso_details,
            citations=(citations.FRIEDMAN, citations.MAZUMDER),
            screens_exactly=True,
            takes_penalty_factors=True,
            is_slow=True,
        ),
        Method(
            "mb",
            "neighbourhood selection",
            _solver("gaussian.neighbourhood", "neighbourhood_selection"),
            weights="regression coefficients",
            bytes_per_entry=20,
            seconds_per_entry=1.4e-7,
            load_block=_solver("gaussian.neighbourhood", "regress_block"),
            details=_mb_details,
            citations=(citations.MEINSHAUSEN,),
            takes_penalty_factors=True,
            is_nodewise=True,
        ),
        _ising(
            "ising-nodewise",
            "node-wise ℓ1-penalised logistic regression (an Ising model)",
            _solver("ising", "nodewise"),
            details=_nodewise_ising_details,
            is_nodewise=True,
        ),
        _ising(
            "ising-pseudolikelihood",
            "ℓ1-penalised pseudolikelihood (an Ising model)",
            _solver("ising", "pseudolikelihood"),
            is_nodewise=True,
        ),
        _ising(
            "ising-exact",
            "exact ℓ1-penalised likelihood (an Ising model)",
            _solver("ising", "exact"),
            screens_exactly=True,
            largest_block=LARGEST_EXACT_BLOCK,
        ),
    )
}


def with_hidden_factors(method: Method) -> Method:
    """The graphical lasso is fitted together with the factors, and other methods after them."""
    is_joint = method.name == "glasso"

    def load() -> Estimator:
        if method.is_custom:
            return partial(import_module(f"{__package__}.custom").on_residuals, method.load())
        return _solver("gaussian.latent", "latent_glasso")() if is_joint else method.load()

    def details(options: Options) -> Iterator[str]:
        yield from method.details(replace(options, screen=False))
        factors = counted(options.latent, "hidden factor")
        if is_joint:
            yield (
                f". The precision matrix was sparse less a low-rank part for {factors} "
                f"({citations.CHANDRASEKARAN.short}), whose scores came from a factor analysis"
            )
        else:
            yield f", after a factor analysis had taken out {factors}"

    return replace(
        method,
        load=load,
        details=details,
        weights=f"{method.weights} given the factors",
        citations=(*method.citations, citations.CHANDRASEKARAN),
        bytes_per_entry=method.bytes_per_entry + 4 * is_joint,
        has_likelihood=False,
        screens_exactly=False,
        is_one_block=is_joint,
    )


def method_named(name: str) -> Method:
    """Any name that is not in the table is a user's `package.module:function`."""
    if name in METHODS:
        return METHODS[name]
    return Method(
        name,
        f"the estimator {name}",
        lambda: import_module(f"{__package__}.custom").import_estimator(name),
        weights="the estimator's own values",
        bytes_per_entry=24,
        has_likelihood=False,
        is_slow=True,
        is_custom=True,
    )
