"""The matrix as the model of the chances takes it: rows that are complete, independent and not wild."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.covariance.correlations import CORRELATIONS, Correlation
from stars_cli.covariance.factors import factor_analysis
from stars_cli.covariance.levels import Attenuation
from stars_cli.covariance.matrix import positive_root
from stars_cli.covariance.missing import impute
from stars_cli.covariance.standardiser import correlation_root
from stars_cli.inference.candidates import pair_products
from stars_cli.inference.chances import SamplingDesign
from stars_cli.threads import share

_WILD_VALUE = 4  # in standard deviations
_WILD_SAMPLE = 1.5  # its length, over the root mean square of all
_NOISE_KEPT = 3  # in standard errors of a correlation
_FEWEST_SUBJECTS = 10
_MOST_LAGS = 3
_CELLS_AT_ONCE = 2**16
_ROUNDING = 1e-10


@dataclass(frozen=True)
class WhitenedTable:
    """Each array has a row for each variable."""

    samples: Floats  # of unit length, in single precision; zero for a constant
    dof: float  # of a plain correlation
    rows: Floats  # whose products are the correlations; usually `samples`
    loadings: Floats  # of the factors that are to be taken out
    seen: Bools | None = None  # which values were observed, if some were not
    autocorrelations: Floats | None = None  # that are left in a series, by lag
    is_fixed: Bools | None = None  # with subjects, the variables that are constant within each
    fixed_inflation: float = 1.0  # for a pair of those
    attenuation: Attenuation | None = None  # that `rows` are corrected for; `samples` are not
    noise_of_neighbours: Floats | None = None

    @classmethod
    def of(
        cls,
        samples: Floats,
        dof: float,
        kind: Correlation = CORRELATIONS["pearson"],
        is_ordinal: Bools | None = None,
    ) -> "WhitenedTable":
        """From unit rows, whose wild samples are weighted down and wild values clipped, in place.

        A level is never wild, however rare.
        """
        bound = _WILD_VALUE / samples.shape[1] ** 0.5
        spared = slice(0) if is_ordinal is None else is_ordinal
        levels = samples[spared].copy()
        for _ in range(2):  # since the wildest hide the others
            lengths = np.sqrt(np.einsum("ij,ij->j", samples, samples)) + np.float32(1e-9)
            samples *= np.minimum(_WILD_SAMPLE * np.sqrt(np.square(lengths).mean()) / lengths, 1)
            np.clip(samples, -bound, bound, out=samples)
            samples -= samples.mean(axis=1, keepdims=True)
            normalise(samples)
        samples[spared] = levels
        rows = _normalised(correlation_root(samples.T, kind)) if kind.matrix else samples
        return cls(samples, dof, rows, np.empty((len(samples), 0)))

    def corrected(self, attenuation: Attenuation) -> "WhitenedTable":
        """With the correlations of the normal values behind the levels."""
        correlations = attenuation.corrected(self.samples.T.astype(float))
        # A variable's neighbours are mostly those that it correlates with most.
        weights = np.square(np.square(correlations - np.diag(correlations.diagonal())))
        return replace(
            self,
            dof=self.dof / attenuation.typical_inflation,
            rows=_normalised(positive_root(correlations)),
            attenuation=attenuation,
            noise_of_neighbours=weights @ attenuation.noise / np.maximum(weights.sum(axis=1), 1e-30),
        )

    def for_tests(self) -> "WhitenedTable":
        """Corrected only in part. The rest would add more variance to a test than it removes bias."""
        if self.attenuation is None:
            return self
        kept = np.minimum(self.attenuation.noise, _NOISE_KEPT / max(self.dof, 1) ** 0.5)
        plain = replace(
            self,
            dof=self.dof * self.attenuation.typical_inflation,
            loadings=self.loadings / np.sqrt(1 + kept)[:, None],
        )
        return plain.corrected(self.attenuation.leaving(kept))

    def conditioning(self, variables: Ints, variances: Floats) -> Floats | float:
        """The further inflation that these variables bring once a regression has left these variances.

        It removes none of the error in a variable's scores, and adds that in its neighbours'.
        """
        if self.attenuation is None or self.noise_of_neighbours is None:
            return 1.0
        own, others = self.attenuation.noise[variables], self.noise_of_neighbours[variables]
        return ((1 + (own + (1 - variances) * others) / variances) / (1 + own)).astype(np.float32)

    def inflation(self, first: Ints, second: Ints) -> Floats:
        """The variance of each pair's correlation, over that in complete, independent, normal samples."""
        count = self.samples.shape[1]
        # Two variables may be large in the same samples. Chance alone moves this ratio by √(8 / n).
        normal = 1 + 2 * np.square(pair_products(self.samples, first, second))
        joint = count * pair_products(np.square(self.samples), first, second)
        ratios, ends = joint / normal, np.append(first, second)
        # What all of a variable's pairs share is known far better than that.
        usual = np.bincount(ends, np.tile(ratios, 2), len(self.samples)) / np.maximum(
            np.bincount(ends, minlength=len(self.samples)), 1
        )
        shared = np.minimum(usual[first], usual[second]).astype(np.float32)
        inflation = np.maximum(ratios - (8 / count) ** 0.5, np.maximum(shared, 1))
        if self.seen is not None:
            inflation /= np.maximum(pair_products(self.seen, first, second), 1) / self.seen.shape[1]
        if self.autocorrelations is not None:  # Bartlett's formula
            inflation *= np.maximum(1 + 2 * pair_products(self.autocorrelations, first, second), 1)
        if self.is_fixed is not None:
            inflation[self.is_fixed[first] & self.is_fixed[second]] = self.fixed_inflation
        if self.attenuation:  # by the likelihood, or by the scores' own spread if that is more
            gains, by_likelihood = self.attenuation.gains, self.attenuation.inflation
            inflation[:] = np.maximum(
                inflation * np.square(gains[first, second]), by_likelihood[first, second]
            )
            inflation /= self.attenuation.typical_inflation
        return inflation


def whitened_tables(matrix: Floats, sampling: SamplingDesign) -> Iterator[WhitenedTable]:
    """One version; or two, since edges may show best either within subjects or between them."""
    kind = CORRELATIONS[sampling.correlation]
    values, attenuation = sampling.levels.scored(matrix) if sampling.levels else (kind.scores(matrix), None)
    seen = None
    if np.isnan(values.sum()):
        seen, values = np.ascontiguousarray((values == values).T), np.add(*impute(values))
    samples, spreads = unit_rows(values, sampling.depths)
    if (kind.scoring or attenuation) and sampling.compositions:
        spreads = unit_rows(np.nan_to_num(matrix))[1]
    dof = (
        len(values) - 1 - sampling.degrees_lost - (0 if sampling.depths is None else sampling.depths.shape[1])
    )
    closure = closure_loadings(sampling.compositions, spreads, sampling.closures)
    for table in _independent(samples, sampling, dof):
        if attenuation:
            # Subjects' means have less noise than single rows, and need less correction.
            averaged = 1 - table.samples.shape[1] / len(values)
            table = table.corrected(attenuation.leaving(averaged * attenuation.noise))
        loadings = closure
        if sampling.latent:
            loadings = np.hstack(
                [closure, factor_analysis(table.rows.T.astype(float), sampling.latent, False).loadings]
            )
        yield replace(table, loadings=loadings, seen=seen)


def closure_loadings(
    compositions: tuple[range, ...], spreads: Floats, others: Floats | None = None
) -> Floats:
    """Centring takes the same from every part, which is less in the units of a part that varies more."""
    loadings = np.zeros((len(spreads), len(compositions)))
    for column, parts in enumerate(compositions):
        loadings[parts, column] = spreads[parts].mean() / np.where(spreads[parts] > 0, spreads[parts], np.inf)
    return loadings if others is None else np.hstack([loadings, others * (spreads > 0)[:, None]])


def _independent(samples: Floats, sampling: SamplingDesign, dof: int) -> Iterator[WhitenedTable]:
    count, subjects, times = samples.shape[1], sampling.subjects, sampling.times
    kind, values, lagged = CORRELATIONS[sampling.correlation], samples.T, None
    is_ordinal = sampling.levels.is_ordinal if sampling.levels else None
    if times is not None:
        values = innovations(values, times, subjects)
        lagged = _autocorrelations(values, times, subjects)
    if subjects is None:
        table = WhitenedTable.of(samples if times is None else unit_rows(values)[0], dof, kind, is_ordinal)
        yield replace(table, autocorrelations=lagged)
        return
    people = len(np.unique(subjects))
    contrasts, is_fixed = subject_contrasts(values.astype(float), subjects)
    if varies_within := is_fixed.mean() < 0.5:
        table = WhitenedTable.of(_normalised(contrasts), dof, kind, is_ordinal)
        yield replace(table, autocorrelations=lagged, is_fixed=is_fixed, fixed_inflation=count / people)
    if not varies_within or people - sampling.degrees_lost >= _FEWEST_SUBJECTS:
        yield WhitenedTable.of(unit_rows(subject_means(samples.T, subjects))[0], dof - count + people, kind)


def unit_rows(values: Floats, covariates: Floats | None = None) -> tuple[Floats, Floats]:
    """Each column, centred and less its projection on the covariates, as a unit row; and its length."""
    count, size = values.shape
    rows, lengths = np.empty((size, count), np.float32), np.empty(size)
    step = max(_CELLS_AT_ONCE // count, 16)
    basis = np.linalg.qr(np.column_stack([np.ones(count), *([] if covariates is None else [covariates])]))[0]

    def fill(start: int) -> None:
        block = slice(start, start + step)
        # From its first value, so that a constant becomes exactly zero.
        part = np.subtract(values[:, block], values[0, block], dtype=float)
        part -= basis @ (basis.T @ part)
        lengths[block] = normalise(part.T)
        rows[block] = part.T

    share(fill, range(0, size, step))
    return rows, lengths


def _normalised(columns: Floats) -> Floats:
    normalise(columns.T)
    return np.ascontiguousarray(columns.T, np.float32)


def _autocorrelations(values: Floats, times: Floats, subjects: Ints | None) -> Floats:
    """Variables × lags, within each subject's series, up to a lag of 4√n."""
    series = np.zeros(len(values), int) if subjects is None else subjects
    order = np.lexsort((times, series))
    # Centred within subjects, whose means are allowed for apart.
    codes = np.unique(series, return_inverse=True)[1]
    rows, series = unit_rows((values - subject_means(values, series)[codes])[order])[0], series[order]
    lags = range(1, min(int(4 * len(values) ** 0.5), int(np.bincount(codes).max()) // 4) + 1)
    found = np.zeros((len(rows), len(lags)), np.float32)
    for lag in lags:
        found[:, lag - 1] = (rows[:, lag:] * rows[:, :-lag]) @ (series[lag:] == series[:-lag])
    return found


def innovations(values: Floats, times: Floats, subjects: Ints | None) -> Floats:
    """What each variable's last few values do not predict, by the Levinson–Durbin recursion.

    Rows are taken as evenly spaced. Those early in a series are predicted from as many as precede them.
    """
    series = np.zeros(len(values), int) if subjects is None else subjects
    order = np.lexsort((times, series))
    position = np.arange(len(order)) - series[order].searchsorted(series[order])
    forward = values[order] - values.mean(axis=0)
    backward, result = forward.copy(), np.empty(values.shape)
    result[order] = forward
    gain = np.ones(values.shape[1])
    for lag in range(1, min(_MOST_LAGS, position.max()) + 1):
        late = np.flatnonzero(position >= lag)
        ahead, behind = forward[late], backward[late - 1]
        # Burg's estimate of the partial autocorrelation, which cannot pass ±1.
        energy = np.maximum((ahead**2 + behind**2).sum(axis=0), np.finfo(float).tiny)
        reflection = 2 * (ahead * behind).sum(axis=0) / energy
        if lag > 1:
            reflection *= reflection**2 * len(late) > 4
        forward[late], backward[late] = ahead - reflection * behind, behind - reflection * ahead
        gain /= np.sqrt(np.maximum(1 - reflection**2, _ROUNDING))
        result[order[late]] = forward[late] * gain
    return result


def subject_means(values: Floats, subjects: Ints) -> Floats:
    order = np.argsort(subjects, kind="stable")
    _, firsts, sizes = np.unique(subjects[order], return_index=True, return_counts=True)
    return np.add.reduceat(values[order], firsts) / sizes[:, None]


def subject_contrasts(values: Floats, subjects: Ints) -> tuple[Floats, Bools]:
    """Each subject's mean and contrasts, scaled to one variance; and the variables constant in subjects.

    The rows come out centred, as a generalised least-squares fit of the mean leaves them.
    """
    _, firsts, codes, sizes = np.unique(subjects, return_index=True, return_inverse=True, return_counts=True)
    values = values - values.mean(axis=0)
    roots = np.sqrt(sizes)[:, None]
    sums = subject_means(values, subjects) * roots
    # The Householder reflection that turns a subject's first row into its sum.
    rows = values - ((sums + values[firsts]) / (roots + 1))[codes]
    rows[firsts] = 0
    within = np.square(rows).sum(axis=0) / max(len(values) - len(sizes), 1)
    total = values.var(axis=0)
    is_fixed = within <= _ROUNDING * total
    between = np.maximum(np.square(sums).sum(axis=0) - within * (len(sizes) - 1), 0)
    between /= max(len(values) - sizes @ sizes / len(values), 1)
    spreads = np.sqrt(np.maximum(within + sizes[:, None] * between, np.finfo(float).tiny))
    sums, ones = sums / spreads, roots / spreads * spreads[0]
    rows *= ~is_fixed / np.sqrt(np.where(is_fixed, 1, within))
    rows[firsts] = sums - ones * ((ones * sums).sum(axis=0) / np.square(ones).sum(axis=0))
    return rows, is_fixed


def normalise(rows: Floats) -> Floats:
    """In place, to unit length. Returns the lengths that the rows had."""
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    rows *= 1 / np.where(lengths > 0, lengths, np.inf)[:, None]
    return lengths
