"""The run spec, and its sections on the statistics."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from stars_cli.spec.cluster import ClusterSpec
from stars_cli.spec.data import DataSpec
from stars_cli.spec.section import Section

METHODS = ("glasso", "mb", "ising-nodewise", "ising-pseudolikelihood", "ising-exact")
LIKELIHOOD_CRITERIA = ("aic", "bic", "ebic", "cv")
MAX_LAMBDAS = 1_000
MAX_SUBSAMPLES = 10_000


class ModelSpec(Section):
    method: str = "glasso"
    standardize: bool = True
    penalize_diagonal: bool = True
    symmetrize: Literal["or", "and"] = "or"
    correlation: Literal["pearson", "spearman"] = "pearson"
    fields: bool = True
    screen: bool = True

    @field_validator("method")
    @classmethod
    def _is_known_or_importable(cls, method: str) -> str:
        if method.lower() in METHODS:
            return method.lower()
        if re.fullmatch(r"\w+(\.\w+)*:\w+", method):
            return method
        raise ValueError(f"use one of {', '.join(METHODS)}, or package.module:function for your own")

    @property
    def is_binary(self) -> bool:
        return self.method in METHODS and self.method.startswith("ising-")

    @property
    def is_custom(self) -> bool:
        return self.method not in METHODS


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


class SelectionSpec(Section):
    criterion: Literal["gstars", "bstars", "stars", "consensus", "auto", "ebic", "bic", "aic", "cv"] = (
        "gstars"
    )
    beta: float = Field(default=0.1, gt=0, lt=1)
    min_frequency: float | None = Field(default=None, ge=0, le=1)
    whole_path: bool = False
    ebic_gamma: float = Field(default=0.5, ge=0)
    folds: int = Field(default=10, ge=2, le=100)

    @property
    def uses_beta(self) -> bool:
        return self.criterion not in (*LIKELIHOOD_CRITERIA, "auto")

    @property
    def frequency_threshold(self) -> float | None:
        return 0.9 if self.min_frequency is None and self.criterion == "consensus" else self.min_frequency


class Spec(Section):
    data: list[DataSpec] = Field(min_length=1)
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
        if self.model.is_custom and self.selection.criterion in LIKELIHOOD_CRITERIA:
            raise ValueError(
                f"selection.criterion {self.selection.criterion} needs a likelihood, which your own "
                "estimator does not give; use gstars, bstars, stars, consensus or auto"
            )
        return self
