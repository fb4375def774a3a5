"""Where each key applies. One that is set where it has no effect gets a warning, and the run goes on."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from stars_cli.spec.data import DataSpec
from stars_cli.spec.run import Spec
from stars_cli.spec.section import Section
from stars_cli.spec.writing import ALWAYS_WRITTEN


class Case(NamedTuple):
    """What decides whether a key applies."""

    spec: Spec
    is_comparison: bool
    table: DataSpec
    forms: frozenset[str]  # of the table's file: its reader, and `archive` if it was picked from one

    def has_criterion(self, name: str) -> bool:
        return name in (self.spec.selection.criterion, *self.spec.selection.compare)


class Scope(NamedTuple):
    section: str
    keys: str
    where: str  # completes "applies only"
    applies: Callable[[Case], object]


def _files(keys: str, where: str, *forms: str) -> Scope:
    return Scope("data", keys, f"to {where}", lambda case: case.forms.intersection(forms))


SCOPES = (
    Scope(
        "data",
        "pseudocount",
        "with data.transform log or clr",
        lambda case: case.table.transform in ("log", "clr"),
    ),
    Scope(
        "data",
        "transform",
        "as binary under an Ising method, whose variables have two values in any case",
        lambda case: not case.spec.model.is_binary or case.table.transform not in ("log", "npn"),
    ),
    _files(
        "header header_rows footer_rows skip_rows decimal", "text files and workbooks", "text", "workbook"
    ),
    _files("absent", "long tables", "long"),
    _files("delimiter label", "text files", "text"),
    _files("encoding", "text files", "text", "biom_json", "matrix_market"),
    _files(
        "dataset",
        "HDF5, R and .npz files and archives, which hold several tables",
        "hdf5",
        "r_data",
        "npz",
        "archive",
    ),
    Scope("metadata", "levels", "to `gstars compare`", lambda case: case.is_comparison),
    Scope("subsamples", "permutations", "to `gstars compare`", lambda case: case.is_comparison),
    Scope(
        "model", "standardize correlation", "to Gaussian methods", lambda case: not case.spec.model.is_binary
    ),
    Scope("model", "fields", "to Ising methods", lambda case: case.spec.model.is_binary),
    Scope("model", "penalize_diagonal", "to glasso", lambda case: case.spec.model.method == "glasso"),
    Scope(
        "model",
        "symmetrize",
        "to mb, ising-nodewise and your own estimator",
        lambda case: case.spec.model.method in ("mb", "ising-nodewise") or case.spec.model.is_custom,
    ),
    Scope(
        "lambda",
        "count min_ratio spacing range",
        "without lambda.values",
        lambda case: not case.spec.lambda_.values,
    ),
    Scope("lambda", "min_ratio", "with lambda.range ratio", lambda case: case.spec.lambda_.range == "ratio"),
    Scope(
        "selection",
        "beta",
        "to the criteria that go by stability",
        lambda case: case.spec.selection.uses_beta,
    ),
    Scope("selection", "ebic_gamma", "to the criterion ebic", lambda case: case.has_criterion("ebic")),
    Scope("selection", "folds", "to the criterion cv", lambda case: case.has_criterion("cv")),
    Scope(
        "cluster",
        "cores walltime queue account interface scheduler_interface scheduler_host options",
        "to a batch system, such as cluster.type slurm",
        lambda case: case.spec.cluster.is_batch,
    ),
    Scope(
        "cluster",
        "address scheduler_file tls_ca_file tls_cert tls_key",
        "to cluster.type existing",
        lambda case: case.spec.cluster.type == "existing",
    ),
)


def idle_keys(spec: Spec, forms: list[frozenset[str]], is_comparison: bool) -> list[str]:
    """A warning for each key that is set to no effect. `forms` are those of the spec's tables."""
    cases = [Case(spec, is_comparison, *each) for each in zip(spec.data, forms, strict=True)]
    return [*dict.fromkeys(warning for case in cases for warning in _warnings(case))]


def _warnings(case: Case) -> Iterator[str]:
    spec, metadata = case.spec, case.spec.metadata
    for name, keys, where, applies in SCOPES:
        section = case.table if name == "data" else getattr(spec, "lambda_" if name == "lambda" else name)
        subject = case.table.path.name if name == "data" else "this run"
        for key in keys.split():
            if _is_set(section, name, key) and not applies(case):
                yield f"{name}.{key} has no effect on {subject}: it applies only {where}. Remove it."
    for column in metadata.categorical:
        if metadata.named[column] == "categorical":
            yield (
                f"metadata.categorical only tells how a column of metadata.adjust is read, so `{column}` is "
                "neither adjusted for nor in the network. Add it to metadata.adjust, or remove it here."
            )


def _is_set(section: Section, name: str, key: str) -> bool:
    """Not to `auto` or to nothing, and not to a default that `gstars init` writes out."""
    value, default = getattr(section, key), type(section).model_fields[key].default
    is_written = value == default and key in ALWAYS_WRITTEN.get(name, ())
    return key in section.model_fields_set and value not in (None, "auto", {}) and not is_written
