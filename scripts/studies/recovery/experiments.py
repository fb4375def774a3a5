"""Running the repetitions that have no file yet, and reading them back."""

import json
import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from stars_cli.runs.store.files import write_atomically
from studies.recovery import measures, settings
from studies.recovery.measures import Measure
from studies.recovery.settings import Setting
from studies.recovery.trial import Record


@dataclass(frozen=True)
class Experiment:
    settings: Sequence[Setting]
    measures: Sequence[Measure]
    share: float = 1  # of the repetitions asked for; less where one takes long

    def seeds(self, repetitions: int) -> range:
        return range(math.ceil(repetitions * self.share))


_EVERY_CRITERION = (measures.bounded, measures.plain, measures.likelihood, measures.auto)
EXPERIMENTS = {
    "gaussian": Experiment(settings.GAUSSIAN, _EVERY_CRITERION),
    "cliques": Experiment(settings.CLIQUES, _EVERY_CRITERION, share=0.2),
    "calibration": Experiment([*settings.GAUSSIAN, *settings.CLIQUES], (measures.chances,), share=0.2),
    "ising-calibration": Experiment(settings.ISING[:2], (measures.chances,), share=0.02),
    "table-1": Experiment(settings.TABLE_1, (measures.on_one_subsample, measures.likelihood)),
    "two-hubs": Experiment(settings.TWO_HUBS, (measures.whole_curves,), share=0.06),
    "ising": Experiment(settings.ISING, (measures.ising,), share=0.02),
}


def complete(experiment: Experiment, repetitions: int, output: Path) -> None:
    """Seeds are the outer loop, so that an interrupted study has every setting."""
    for seed in experiment.seeds(repetitions):
        for setting in experiment.settings:
            for measure, file in _files(experiment, setting, seed, output):
                if not file.exists():
                    print(file.relative_to(output).with_suffix(""), file=sys.stderr)
                    _record(measure, setting, seed, file)


def load(experiment: Experiment, repetitions: int, output: Path) -> dict[Setting, list[Record]]:
    return {
        setting: [
            _merged([json.loads(file.read_bytes()) for _, file in _files(experiment, setting, seed, output)])
            for seed in experiment.seeds(repetitions)
        ]
        for setting in experiment.settings
    }


def _files(
    experiment: Experiment, setting: Setting, seed: int, output: Path
) -> Iterator[tuple[Measure, Path]]:
    for measure in experiment.measures:
        yield measure, output / setting.name / f"{measure.__name__}-{seed:03d}.json"


def _record(measure: Measure, setting: Setting, seed: int, file: Path) -> None:
    record = measure(setting, seed)
    file.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(file, json.dumps(record).encode())


def _merged(records: list[Record]) -> Record:
    merged = {key: value for record in records for key, value in record.items()}
    return merged | {
        "scores": {name: score for record in records for name, score in record["scores"].items()}
    }
