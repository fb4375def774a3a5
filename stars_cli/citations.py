"""The papers that a methods paragraph may cite."""

from typing import NamedTuple


class Citation(NamedTuple):
    short: str  # as it stands in the text
    reference: str


CHANDRASEKARAN = Citation(
    "Chandrasekaran et al. 2012",
    "Chandrasekaran V, Parrilo PA, Willsky AS (2012). Latent variable graphical model selection via convex "
    "optimization. The Annals of Statistics 40(4), 1935–1967.",
)
FRIEDMAN = Citation(
    "Friedman et al. 2008",
    "Friedman J, Hastie T, Tibshirani R (2008). Sparse inverse covariance estimation with the graphical "
    "lasso. Biostatistics 9(3), 432–441.",
)
KUANG = Citation(
    "Kuang et al. 2017",
    "Kuang Z, Geng S, Page D (2017). A screening rule for ℓ1-regularized Ising model estimation. Advances "
    "in Neural Information Processing Systems.",
)
LIU = Citation(
    "Liu et al. 2010",
    "Liu H, Roeder K, Wasserman L (2010). Stability approach to regularization selection (StARS) for high "
    "dimensional graphical models. Advances in Neural Information Processing Systems.",
)
MAZUMDER = Citation(
    "Mazumder and Hastie 2012",
    "Mazumder R, Hastie T (2012). Exact covariance thresholding into connected components for large-scale "
    "graphical lasso. Journal of Machine Learning Research 13, 781–794.",
)
MEINSHAUSEN = Citation(
    "Meinshausen and Bühlmann 2006",
    "Meinshausen N, Bühlmann P (2006). High-dimensional graphs and variable selection with the lasso. The "
    "Annals of Statistics 34(3), 1436–1462.",
)
MUELLER = Citation(
    "Müller et al. 2016",
    "Müller CL, Bonneau R, Kurtz Z (2016). Generalized stability approach for regularized graphical "
    "models. arXiv:1605.07072.",
)
