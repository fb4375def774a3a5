"""Everything that is fixed before the first fit."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, starmap

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.covariance.levels import Levels
from stars_cli.criteria.contract import Grid, Problem
from stars_cli.criteria.segments import MAX_FOLDS, Kind, Segment
from stars_cli.data.dataset import Dataset
from stars_cli.data.limits import MAX_POLYCHORIC
from stars_cli.data.readers.categories import UNORDERED
from stars_cli.data.samples.subsamples import fold_rows, unpadded
from stars_cli.errors import InputError
from stars_cli.estimators.penalties import PenaltyFactors
from stars_cli.inference.chances import MODEL_VERSION, SamplingDesign
from stars_cli.machine import one_thread
from stars_cli.spec.run import ModelSpec, Spec

# Each block of nodes pays for a pass over the data, which is about a tenth of its time at this size.
MOST_NODES_IN_A_TASK = 4096


@dataclass(frozen=True, eq=False)
class Task:
    """A segment with all that a worker needs to fit it, but for the matrix."""

    segment: Segment
    fingerprint: str
    model: ModelSpec
    lambdas: Floats
    rows: Ints
    scored_rows: Ints | None
    node_blocks: tuple[range, ...] = ()  # if there are any, each is regressed apart
    # For a segment of the kind `auto`: the design of all samples, and `Plan.chances_key`.
    sampling: SamplingDesign | None = None
    chances_key: str = ""
    penalty_factors: PenaltyFactors | None = None
    levels: Levels | None = None

    def subject(self, *penalties: float) -> str:
        """Begins a sentence."""
        if self.sampling:
            return f"The network of {self.segment.subject} by auto"
        return f"The fit of {self.segment.subject} at λ = {' to '.join(f'{each:.6g}' for each in penalties)}"

    @cached_property
    def key(self) -> str:
        """Differs whenever the fits would."""
        parts = (
            self.fingerprint.encode(),
            self.lambdas.astype("<f8").tobytes(),
            self.rows.astype("<i8").tobytes(),
            self.chances_key.encode(),
        )
        return hashlib.sha256(b"".join(parts)).hexdigest()


@dataclass(frozen=True)
class Plan:
    spec: Spec
    dataset: Dataset
    fingerprint: str  # of the matrix and the model: fits are of use only where it is the same
    lambdas: Floats  # descending; a position in it is called a λ index
    rows: Ints  # subsamples × their sample numbers, maybe padded: see `subsample`
    components: Ints  # λ indices × (count, largest size) of the screened matrix of all samples
    ends_at_max_block: bool
    warnings: list[str]
    first_folds: int  # selection.folds when the folder was made
    is_of_format_1: bool = False

    @property
    def samples(self) -> int:
        return self.dataset.matrix.shape[0]

    @property
    def variables(self) -> int:
        return self.dataset.matrix.shape[1]

    @property
    def subsample_count(self) -> int:
        return self.rows.shape[0]

    @property
    def subsample_size(self) -> int:
        """On average, if they are of whole subjects or blocks."""
        return round(np.count_nonzero(self.rows >= 0) / len(self.rows))

    def subsample(self, number: int) -> Ints:
        return unpadded(self.rows[number])

    @property
    def largest_block(self) -> int:
        """The most variables that any one fit may have to solve together."""
        return min(self.variables, self.spec.lambda_.max_block or self.variables)

    @property
    def folds(self) -> range:
        """Each number of folds has segment numbers of its own, so that its files leave the others' alone."""
        count = self.spec.selection.folds
        first = 0 if count == self.first_folds else MAX_FOLDS * count
        units = self.dataset.design.units
        return range(first, first + min(count, self.samples if units is None else int(units.max()) + 1))

    def fold_rows(self, number: int) -> tuple[Ints, Ints]:
        """The training rows and the held-out rows."""
        seed, design = self.spec.subsamples.seed, self.dataset.design
        return fold_rows(self.samples, len(self.folds), number % MAX_FOLDS, seed, design)

    @property
    def longest_segment(self) -> int:
        """Long enough to gain from warm starts, short enough that little is lost when a worker is."""
        nodes = min(self.largest_block, MOST_NODES_IN_A_TASK) if self.node_blocks else self.largest_block
        return min(max((16_000 if self.spec.model.record.is_slow else 64_000) // nodes, 1), 32)

    @cached_property
    def node_blocks(self) -> tuple[range, ...]:
        """Of even size, for a method that can regress each apart. None where one task takes all nodes."""
        count = -(-self.variables // MOST_NODES_IN_A_TASK)
        if count == 1 or self.spec.model.record.load_block is None:
            return ()
        return tuple(starmap(range, pairwise(self.variables * at // count for at in range(count + 1))))

    @cached_property
    def problem(self) -> Problem:
        grid, selection, method = self.spec.lambda_, self.spec.selection, self.spec.model.record
        # An Ising likelihood already leaves out missing values, and a Gaussian one is as if there were none.
        samples = self.samples if method.is_binary else self.dataset.samples_per_pair
        return Problem(
            lambdas=self.lambdas,
            grid=Grid(grid.count, grid.spacing, grid.range, grid.values),
            ends_at_max_block=self.ends_at_max_block,
            samples=self.samples,
            effective_samples=samples - self.dataset.design.degrees_lost,
            variables=self.variables,
            largest_block=self.largest_block,
            subsample_count=self.subsample_count,
            subsample_size=self.subsample_size,
            folds=self.folds,
            longest_segment=self.longest_segment,
            is_nodewise=method.is_nodewise,
            beta=selection.beta,
            ebic_gamma=selection.ebic_gamma,
            whole_path=selection.whole_path,
        )

    @cached_property
    def levels(self) -> Levels | None:
        return levels_of(self.spec.model, self.dataset)

    @cached_property
    def sampling(self) -> SamplingDesign:
        return sampling_design(self.spec.model, self.dataset, self.levels)

    @cached_property
    def chances_key(self) -> str:
        """Differs whenever the chances would. Of the depths as stored, since processors round differently."""
        digest = hashlib.sha256(f"{MODEL_VERSION} {self.fingerprint}".encode())
        design = vars(replace(self.sampling, depths=self.dataset.depths))
        del design["listed_pairs"], design["penalty_factors"], design["levels"]  # the fingerprint covers them
        for value in design.values():
            digest.update(value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode())
        return digest.hexdigest()

    def segments(self, kind: Kind, numbers: Iterable[int], indices: range) -> list[Segment]:
        return self.problem.segments(kind, numbers, indices)

    def task(self, segment: Segment) -> Task:
        rows: Ints = np.arange(self.samples)
        scored_rows = rows if segment.kind in ("full", "recount") else None
        if segment.is_of_subsample:
            rows = self.subsample(segment.number)
        elif segment.kind == "fold":
            rows, scored_rows = self.fold_rows(segment.number)
        lambdas = self.lambdas[segment.start : segment.stop]
        task = Task(segment, self.fingerprint, self.spec.model, lambdas, rows, scored_rows, self.node_blocks)
        if segment.kind == "auto":
            return replace(task, node_blocks=(), sampling=self.sampling, chances_key=self.chances_key)
        return replace(task, penalty_factors=self.dataset.penalty_factors, levels=self.levels)


def levels_of(model: ModelSpec, dataset: Dataset) -> Levels | None:
    """None unless the kind of correlation takes levels, and some variable has them."""
    if dataset.is_ordinal is None or not model.options.kind.takes_levels:
        return None
    if len(dataset.variables) > MAX_POLYCHORIC:
        raise InputError(
            f"model.correlation: {model.correlation} takes at most {MAX_POLYCHORIC:,} variables, and there "
            f"are {len(dataset.variables):,}. Set it to spearman, or keep fewer with data.top_variance."
        )
    if UNORDERED in dataset.flags:
        raise InputError(next(text for text in dataset.warnings if "unordered category" in text))
    levels = Levels(dataset.is_ordinal)
    if dataset.unadjusted is None:
        return levels
    with one_thread():
        return replace(levels, before_adjusting=levels.scored(dataset.unadjusted)[1])


def sampling_design(model: ModelSpec, dataset: Dataset, levels: Levels | None) -> SamplingDesign:
    design = dataset.design
    listed = dataset.penalty_factors
    return SamplingDesign(
        degrees_lost=design.degrees_lost,
        subjects=design.subjects,
        times=design.times,
        compositions=dataset.compositions,
        depths=dataset.depth_basis,
        correlation="pearson" if model.is_binary else model.correlation,
        latent=model.latent,
        listed_pairs=listed.pairs if listed else None,
        penalty_factors=listed.factors if listed else None,
        closures=dataset.closures,
        levels=levels,
    )
