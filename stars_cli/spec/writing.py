"""A spec as commented YAML."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from stars_cli.criteria.records import CRITERIA
from stars_cli.estimators.methods import METHODS
from stars_cli.spec.run import Spec
from stars_cli.spec.section import Section

# The keys that are always written, each with its comment or its choices. Others are written only when set.
ALWAYS_WRITTEN: dict[str, dict[str, str | Iterable[str]]] = {
    "data": {
        "path": "",
        "samples": "auto | rows | columns",
        "transform": "none | log | clr | counts | npn | binary",
        "min_prevalence": "keep variables that are non-zero in this share of samples",
        "top_variance": "keep this many variables",
        "missing": "error | pairwise | drop-samples | drop-variables | mean",
    },
    "metadata": {
        "path": "a table about the samples; without it, the names below are columns of the data",
        "adjust": "columns whose effects are taken out, such as [batch, age]",
        "subject": "the column that tells whose sample each is, if some gave several",
        "time": "the column that orders a series",
    },
    "model": {"method": METHODS},
    "lambda": {
        "count": "penalties on the grid",
        "min_ratio": "the smallest, as a share of the largest",
        "max_block": "end the grid before a connected component grows past this size",
    },
    "subsamples": {"count": "", "seed": ""},
    "selection": {
        "criterion": CRITERIA,
        "beta": "the most instability allowed; smaller gives a sparser graph",
    },
    "cluster": {"type": "local | slurm | pbs | sge | lsf | htcondor | existing", "workers": ""},
}
_COMMENT_COLUMN = 30


def commented_yaml(
    spec: Spec,
    remarks: Sequence[str],
    reasons: Sequence[Mapping[str, str]],
    section_reasons: Mapping[str, Mapping[str, str]] | None = None,
) -> str:
    """`remarks` head the file. The reasons say why a key has its value, for each table and other section."""
    lines = [f"# {_printable(remark)}" for remark in remarks] + ["data:"]
    for table, why in zip(spec.data, reasons, strict=True):
        first, *rest = _section("data", table, why)
        is_list = len(spec.data) > 1
        lines += (
            [f"  - {first}", *(f"    {line}" for line in rest)]
            if is_list
            else [f"  {line}" for line in (first, *rest)]
        )
    for key, field in Spec.model_fields.items():
        if isinstance(section := getattr(spec, key), Section):
            name = field.alias or key
            lines += [
                f"{name}:",
                *(f"  {line}" for line in _section(name, section, (section_reasons or {}).get(name, {}))),
            ]
    output = "results" if spec.output == Path.cwd() / "results" else str(spec.output)
    return "\n".join([*lines, _line("output", output, "relative to this file's folder", 0), ""])


def _section(name: str, section: Section, reasons: Mapping[str, str]) -> Iterator[str]:
    shown = ALWAYS_WRITTEN.get(name, {})
    for key, value in section.model_dump(mode="json", by_alias=True).items():
        if key in shown or key in section.model_fields_set:
            comment = reasons.get(key) or shown.get(key, "")
            yield _line(key, value, comment if isinstance(comment, str) else " | ".join(comment), 2)


def _line(key: str, value: Any, comment: str, indent: int) -> str:
    # Inside a list, so that YAML writes one line and no end-of-document marker.
    text = yaml.safe_dump([value], default_flow_style=True, width=math.inf).strip()[1:-1]
    entry = f"{key}: {text}"
    return f"{entry:{_COMMENT_COLUMN - indent - 1}} # {comment}" if comment else entry


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else "?" for character in text)
