"""The time that a spec takes on a table of some shape, before anything is fitted.

The constants are seconds of one core with AVX2. `scripts/bench forecasts` checks them against whole runs.
"""

from typing import NamedTuple

from stars_cli.covariance.matrix import LARGEST_WHOLE
from stars_cli.spec.run import Spec
from stars_cli.stability.edge_counts import PILOT

_START = 0.9
_PER_CELL_READ, _PER_CELL_FILLED, _PER_SPIN_FITTED = 3.5e-7, 1.2e-7, 3e-6
_PER_PRODUCT = 1.3e-11  # in a pass over all pairs and samples
# For each variable: the chances of some rows, the path that `auto` shows, and the measures and report.
_CHANCES, _PATH, _REPORT = 1.8e-4, 5e-4, 3e-4
_PASSES_FOR_CHANCES, _PASSES_FOR_PATH, _PASSES_FOR_REPORT = 3, 14, 2
_PILOT_COST = 2.5  # of each of its subsamples, over another's
_PER_LIKELIHOOD = 1e-5  # for each coefficient that the samples could bear
_PER_POLYCHORIC = 3.5e-6
_STEPS_PER_SHARE_MISSING, _MOST_STEPS = 25, 20


class Workload(NamedTuple):
    samples: int
    variables: int
    subsample: int  # its rows
    missing: float = 0.0  # a share of the cells

    def seconds(self, spec: Spec) -> float:
        """Of a whole run."""
        model, selection, count = spec.model, spec.selection, spec.subsamples.count
        total = self.around_the_fits(spec) + self._chances(spec, self.samples)
        if any(criterion.goes_by_chances for criterion in selection.criteria):
            total += count * self._chances(spec, self.subsample) + self._path_by_chances(spec)
        if not all(criterion.goes_by_chances for criterion in selection.criteria):
            fits = model.record.seconds_per_entry * self.variables**2
            total += count * self._covariance(spec, self.subsample)
            total += (count + PILOT * (_PILOT_COST - 1)) * fits
        for criterion in selection.criteria:
            if criterion.needs_likelihood:
                path = _PER_LIKELIHOOD * self.variables * min(self.samples, 3 * self.variables)
                total += path * (selection.folds if criterion.uses_folds else 1)
        return total

    def around_the_fits(self, spec: Spec) -> float:
        """Starting, reading, measuring the network and reporting, which a resumed run does too."""
        reading = _PER_CELL_READ * self.samples * self.variables + self._covariance(spec, self.samples)
        return _START + reading + _REPORT * self.variables + _PASSES_FOR_REPORT * self._pass(self.samples)

    def _chances(self, spec: Spec, rows: int) -> float:
        is_searched = rows == self.samples or self.variables <= LARGEST_WHOLE
        passes = _PASSES_FOR_CHANCES * is_searched * self._pass(rows)
        return _CHANCES * self.variables + passes + self._covariance(spec, rows)

    def _path_by_chances(self, spec: Spec) -> float:
        if spec.model.is_binary:
            return _PER_SPIN_FITTED * self.samples * self.variables
        return _PATH * self.variables + _PASSES_FOR_PATH * self._pass(self.samples)

    def _covariance(self, spec: Spec, rows: int) -> float:
        """What gaps and polychoric correlations add."""
        seconds = _PER_POLYCHORIC * self.variables**2 * spec.model.options.kind.takes_levels
        if self.missing:
            steps = min(1 + _STEPS_PER_SHARE_MISSING * self.missing, _MOST_STEPS)
            searches = min(steps, 2) * (1 - (1 - self.missing) ** (2 * rows))
            seconds += steps * _PER_CELL_FILLED * rows * self.variables + searches * self._pass(rows)
        return seconds

    def _pass(self, rows: int) -> float:
        return _PER_PRODUCT * rows * self.variables**2
