"""The files of a comparison."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from stars_cli.data.table import taken
from stars_cli.report.comparison.page import comparison_html
from stars_cli.report.tables import table_of
from stars_cli.runs.comparing.outcome import Outcome
from stars_cli.runs.store.files import write_atomically
from stars_cli.runs.store.folder import RunFolder


def difference_columns(outcome: Outcome) -> dict[str, list[Any]]:
    summary, names = outcome.summary, outcome.results[0].plan.dataset.variables
    sources, targets = np.divmod(outcome.pairs, summary.p)
    return {
        "source": taken(names, sources),
        "target": taken(names, targets),
        **{f"weight_{name}": row for name, row in zip(summary.groups, outcome.weights.tolist(), strict=True)},
        "q_value": outcome.q_values.tolist(),
    }


def publish_comparison(folder: Path, outcome: Outcome) -> None:
    texts = {
        "differences.tsv": table_of(difference_columns(outcome)),
        "report.html": comparison_html(outcome),
        # Last, so that scripts may wait for it.
        "summary.json": json.dumps(asdict(outcome.summary), indent=2) + "\n",
    }
    with RunFolder(folder).exclusively():
        for name, text in texts.items():
            write_atomically(folder / name, text.encode(errors="backslashreplace"))
