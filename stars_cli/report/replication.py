"""The verdict and the files of `gstars replicate`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from stars_cli.inference.false_discoveries import REPORTED_Q
from stars_cli.phrases import counted, listed
from stars_cli.report.modules import tested_traits
from stars_cli.report.tables import scores_tsv, table_of
from stars_cli.runs.replicating import Outcome, ReplicationSummary
from stars_cli.runs.store.files import write_atomically

_EDGE_COLUMNS = ("partial", "partial_again", "q_value", "lower_again", "upper_again", "chance", "power")


def replication_text(summary: ReplicationSummary) -> str:
    share = f" ({summary.replicated / summary.tested:.0%})" if summary.tested else ""
    lacking = f"; the second cohort lacks {listed(summary.unmatched_names)}" if summary.unmatched else ""
    lines = [
        f"{summary.replicated:,} of {counted(summary.tested, 'edge')} tested{share} replicate, at q ≤ "
        f"{REPORTED_Q}. About {summary.expected:,.0f} would be expected to, with {summary.n_again:,} samples "
        "like the first.",
        f"  edges      {summary.same_sign:,} have the same sign; {summary.edges - summary.tested:,} more "
        "have an unmatched end",
        f"  modules    {summary.modules_preserved:,} preserved, of {summary.modules_tested:,} tested",
        f"  variables  {summary.matched:,} matched and {summary.unmatched:,} unmatched{lacking}",
    ]
    return "\n".join(lines)


def edge_columns(outcome: Outcome) -> dict[str, list[Any]]:
    edges = outcome.edges
    order = np.lexsort((-np.abs(edges.columns["partial"]), edges.columns["q_value"]))
    return {
        "source": [outcome.names[at] for at in edges.sources[order].tolist()],
        "target": [outcome.names[at] for at in edges.targets[order].tolist()],
        **{name: edges.column(name)[order].tolist() for name in _EDGE_COLUMNS},
    }


def module_columns(outcome: Outcome) -> dict[str, list[Any]]:
    return {name: values.tolist() for name, values in outcome.modules.items()}


def publish_replication(path: Path, outcome: Outcome) -> None:
    texts = {
        "replication.tsv": table_of(edge_columns(outcome)),
        "module_replication.tsv": table_of(module_columns(outcome)),
        "module_scores.tsv": scores_tsv(outcome.scores, outcome.dataset.samples),
        "module_traits.tsv": table_of(tested_traits(outcome.scores, outcome.dataset)),
        "summary.json": json.dumps(asdict(outcome.summary), indent=2)
        + "\n",  # last, so that scripts may wait
    }
    (path / "summary.json").unlink(missing_ok=True)
    for name, text in texts.items():
        write_atomically(path / name, text.encode(errors="backslashreplace"))
