"""The table of criteria. The spec's choices, `init`'s comments and the report's words come from it."""

from stars_cli.criteria.auto import AUTO
from stars_cli.criteria.likelihood import AIC, BIC, CROSS_VALIDATION, EBIC
from stars_cli.criteria.stars import BSTARS, CONSENSUS, GSTARS, STARS

CRITERIA = {
    criterion.name: criterion
    for criterion in (GSTARS, BSTARS, STARS, CONSENSUS, AUTO, EBIC, BIC, AIC, CROSS_VALIDATION)
}
