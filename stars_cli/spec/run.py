"""The run spec, and its sections on the statistics."""

import re
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PositiveFloat, field_validator, model_validator

from stars_cli.covariance.correlations import CORRELATIONS
from stars_cli.criteria.contract import Criterion
from stars_cli.criteria.records import CRITERIA
from stars_cli.criteria.segments import MAX_FOLDS
from stars_cli.estimators.contract import Options
from stars_cli.estimators.methods import METHODS, Method, method_named, with_hidden_factors
from stars_cli.spec.cluster import ClusterSpec
from stars_cli.spec.data import DataSpec, MetadataSpec
from stars_cli.spec.section import Section

MAX_FACTORS = 100
MAX_LAMBDAS = 1_000
MAX_SUBSAMPLES = 10_000


def _one_of(records: Collection[str], name: str) -> str:
    if (known := name.strip().lower()) not in records:
        raise ValueError(f"it should be one of {', '.join(records)}")
    return known


CorrelationName = Annotated[str, AfterValidator(partial(_one_of, CORRELATIONS))]
CriterionName = Annotated[str, AfterValidator(partial(_one_of, CRITERIA))]


class ModelSpec(Section):
    method: str = "glasso"
    standardize: bool = True
    penalize_diagonal: bool = True
    symmetrize: Literal["or", "and"] = "or"
    correlation: CorrelationName = "pearson"
    fields: bool = True
    screen: bool = True
    latent: int = Field(default=0, ge=0, le=MAX_FACTORS)
    penalty_factors: Path | None = None  # its pairs travel in the `Dataset`

    @field_validator("method")
    @classmethod
    def _is_known_or_importable(cls, method: str) -> str:
        if method.lower() in METHODS:
            return method.lower()
        if re.fullmatch(r"\w+(\.\w+)*:\w+", method):
            return method
        raise ValueError(f"use one of {', '.join(METHODS)}, or package.module:function for your own")

    @model_validator(mode="after")
    def _factors_suit_method(self) -> Self:
        if self.latent and self.is_binary:
            raise ValueError(
                f"latent needs a Gaussian method, not {self.method}; use glasso, or name the confounders "
                "in metadata.adjust"
            )
        if self.penalty_factors and not self.record.takes_penalty_factors:
            able = " or ".join(name for name, method in METHODS.items() if method.takes_penalty_factors)
            raise ValueError(f"{self.method} cannot take penalty_factors; use {able}, or remove that key")
        return self

    @property
    def record(self) -> Method:
        method = method_named(self.method)
        return with_hidden_factors(method) if self.latent else method

    @property
    def options(self) -> Options:
        return Options(**self.model_dump(exclude={"method", "penalty_factors"}))

    @property
    def is_binary(self) -> bool:
        return self.record.is_binary

    @property
    def is_custom(self) -> bool:
        return self.record.is_custom


class LambdaSpec(Section):
    count: int = Field(default=100, ge=2, le=MAX_LAMBDAS)
    min_ratio: float = Field(default=0.01, gt=0, lt=1)
    spacing: Literal["log", "linear"] = "log"
    range: Literal["ratio", "screened-pairs"] = "ratio"
    values: list[PositiveFloat] | None = Field(default=None, min_length=1, max_length=MAX_LAMBDAS)
    max_block: int | None = Field(default=None, ge=2)


class SubsamplesSpec(Section):
    count: int = Field(default=20, ge=2, le=MAX_SUBSAMPLES)
    size: Literal["auto"] | Annotated[int, Field(ge=3)] = "auto"
    seed: int = Field(default=0, ge=0)
    indices: Path | None = None
    permutations: int = Field(default=1000, ge=100, le=MAX_SUBSAMPLES)  # of the groups that are compared


class SelectionSpec(Section):
    criterion: CriterionName = "gstars"
    compare: list[CriterionName] = Field(default=[])
    beta: float = Field(default=0.1, gt=0, lt=1)
    min_frequency: float | None = Field(default=None, ge=0, le=1)
    max_false_share: float | None = Field(default=None, gt=0, lt=1)
    whole_path: bool = False
    ebic_gamma: float = Field(default=0.5, ge=0)
    folds: int = Field(default=10, ge=2, le=MAX_FOLDS)

    @property
    def record(self) -> Criterion:
        return CRITERIA[self.criterion]

    @property
    def criteria(self) -> list[Criterion]:
        """The selecting one, then those compared with it."""
        return [CRITERIA[name] for name in dict.fromkeys([self.criterion, *self.compare])]

    @property
    def uses_beta(self) -> bool:
        return any(criterion.uses_beta for criterion in self.criteria)

    @property
    def frequency_threshold(self) -> float | None:
        return self.record.min_frequency if self.min_frequency is None else self.min_frequency


class Spec(Section):
    data: list[DataSpec] = Field(min_length=1)
    metadata: MetadataSpec = MetadataSpec()
    model: ModelSpec = ModelSpec()
    lambda_: LambdaSpec = Field(default=LambdaSpec(), alias="lambda")
    subsamples: SubsamplesSpec = SubsamplesSpec()
    selection: SelectionSpec = SelectionSpec()
    cluster: ClusterSpec = ClusterSpec()
    output: Path = Path("results")

    @field_validator("data", mode="before")
    @classmethod
    def _as_list_of_tables(cls, data: Any) -> list[Any]:
        tables = data if isinstance(data, list) else [data]
        return [{"path": table} if isinstance(table, str | Path) else table for table in tables]

    @model_validator(mode="after")
    def _criterion_suits_method(self) -> Self:
        for criterion in self.selection.criteria:
            if criterion.needs_likelihood and not self.model.record.has_likelihood:
                key = "criterion" if criterion.name == self.selection.criterion else "compare"
                giver = "your own estimator" if self.model.is_custom else self.model.method
                giver += " with model.latent" if self.model.latent else ""
                usable = ", ".join(name for name, other in CRITERIA.items() if not other.needs_likelihood)
                raise ValueError(
                    f"selection.{key} {criterion.name} needs a likelihood, which {giver} does not give; "
                    f"use one of {usable}"
                )
        return self
