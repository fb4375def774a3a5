"""The graphical lasso with its penalty chosen by stability, as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from stars_cli.api.glasso import glasso_path
from stars_cli.api.running import select
from stars_cli.api.settings import Settings, as_overrides
from stars_cli.data.limits import MIN_SAMPLES
from stars_cli.errors import InputError
from stars_cli.machine import allowed_cores

try:
    from sklearn.covariance import EmpiricalCovariance
    from sklearn.utils.validation import validate_data
except ImportError as error:
    raise ImportError(
        "GraphicalLassoStARS needs scikit-learn 1.6 or later: pip install 'scikit-learn>=1.6'"
    ) from error

_TOLERANCE = 1e-6


class GraphicalLassoStARS(EmpiricalCovariance):
    """A sparse inverse covariance, to stand in for `sklearn.covariance.GraphicalLassoCV`.

    Variables are standardised, and the diagonal is not penalised. If the criterion selects nothing, a
    `GstarsWarning` says why, and the model is that of independent variables.

    Parameters
    ----------
    criterion : str
        A criterion of the spec. It chooses `alpha_`, and the model is the whole fit there.
    beta : float
        The instability allowed.
    alphas : int or list of float
        The number of penalties on the grid, or their values, on the scale of correlations.
    n_subsamples : int
    random_state : int, optional
        The seed of the subsamples; None is 0.
    n_jobs : int, optional
        Cores to use: None is one, and −1 all.
    settings : mapping, optional
        Any other keys of the sections `lambda`, `subsamples`, `selection` and `cluster`.

    Attributes
    ----------
    alpha_ : float
        The chosen penalty.
    precision_, covariance_ : ndarray of shape (n_features, n_features)
        In the units of the data.
    location_ : ndarray of shape (n_features,)
    edges_ : DataFrame
        The criterion's network, with each edge's frequency and chance of being real.
    summary_ : Summary
        The keys of summary.json, as attributes.

    Examples
    --------
    >>> import stars_cli
    >>> data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
    >>> model = stars_cli.GraphicalLassoStARS(criterion="bstars").fit(data[:200])
    >>> model.precision_.shape, bool(model.score(data[200:]) < 0)
    ((20, 20), True)
    """

    assume_centered = False
    store_precision = True

    def __init__(
        self,
        *,
        criterion: str = "gstars",
        beta: float = 0.1,
        alphas: int | ArrayLike = 100,
        n_subsamples: int = 20,
        random_state: int | np.random.RandomState | None = None,
        n_jobs: int | None = None,
        settings: Settings | None = None,
    ) -> None:
        self.criterion = criterion
        self.beta = beta
        self.alphas = alphas
        self.n_subsamples = n_subsamples
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.settings = settings

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Choose the penalty, and fit all samples with it.

        Parameters
        ----------
        X : array of shape (n_samples, n_features)
        y : ignored

        Returns
        -------
        self

        Examples
        --------
        >>> import stars_cli
        >>> data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
        >>> 0 < GraphicalLassoStARS(alphas=30).fit(data).alpha_ < 1
        True
        """
        data = validate_data(self, X, ensure_min_samples=MIN_SAMPLES, ensure_min_features=2, dtype=np.float64)
        jobs = self.n_jobs or 1
        selection = select(
            data,
            names=getattr(self, "feature_names_in_", None),
            criterion=self.criterion,
            beta=self.beta,
            settings=self._settings(),
            workers=jobs if jobs > 0 else max(allowed_cores() + 1 + jobs, 1),
        )
        self.summary_, self.edges_ = selection.summary, selection.network().to_pandas()
        self.alpha_ = selection.summary.lambda_selected or 1.0  # no correlation is larger
        (fit,) = glasso_path(data, self.alpha_, penalize_diagonal=False, tolerance=_TOLERANCE)
        precision, scales = fit.precision.toarray(), np.outer(*[data.std(axis=0)] * 2)
        self.location_ = data.mean(axis=0)
        self.precision_, self.covariance_ = precision / scales, np.linalg.inv(precision) * scales
        return self

    def _settings(self) -> list[str]:
        given = as_overrides(self.settings or {})
        if foreign := [each for each in given if each.strip().startswith(("data", "model", "metadata"))]:
            raise InputError(
                f"settings: {foreign[0]} would choose alpha_ for another model. Use stars_cli.select."
            )
        seed = self.random_state
        own = {
            "model.penalize_diagonal": False,
            "lambda.values" if np.ndim(self.alphas) else "lambda.count": self.alphas,
            "subsamples.count": self.n_subsamples,
            "subsamples.seed": seed.randint(2**31) if isinstance(seed, np.random.RandomState) else seed or 0,
        }
        return [*as_overrides(own), *given]
