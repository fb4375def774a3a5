"""Python arguments as a spec. They take the path of `--set`, so both are checked alike."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from stars_cli.errors import InputError
from stars_cli.progress import Progress
from stars_cli.spec.run import Spec
from stars_cli.spec.validation import load_spec, spec_from_mapping, with_overrides

PathLike: TypeAlias = str | os.PathLike[str]
# {"selection.beta": 0.05}, {"selection": {"beta": 0.05}} or ["selection.beta=0.05"]
Settings: TypeAlias = Mapping[str, Any] | Sequence[str]


def as_path(path: PathLike) -> Path:
    return Path(path).expanduser().absolute()


def progress_for(is_shown: bool) -> Progress:
    if not is_shown:
        return Progress()
    from stars_cli.progress import console_progress

    return console_progress()


def check_workers(workers: int | None) -> None:
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}. Give 1 or more.")


def resolved_spec(
    source: PathLike | Mapping[str, Any], settings: Settings, output: PathLike | None, workers: int | None
) -> Spec:
    overrides = [*as_overrides(settings), *([] if workers is None else [f"cluster.workers={workers}"])]
    if isinstance(source, Mapping):
        spec = with_overrides(spec_from_mapping(json.loads(_as_json(dict(source))), "the spec"), overrides)
    else:
        spec = load_spec(Path(source).expanduser(), overrides)
    return spec if output is None else spec.model_copy(update={"output": as_path(output)})


def as_overrides(settings: Settings) -> list[str]:
    if not isinstance(settings, Mapping):
        return [settings] if isinstance(settings, str) else list(settings)
    overrides = []
    for key, value in settings.items():
        if isinstance(value, Mapping) and key not in ("cluster.options", "metadata.keep"):
            overrides += as_overrides({f"{key}.{inner}": each for inner, each in value.items()})
        else:
            overrides.append(f"{key}={_as_json(value)}")
    return overrides


def _as_json(value: Any) -> str:
    return json.dumps(value, default=_as_plain, ensure_ascii=False)


def _as_plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if hasattr(value, "tolist") and not hasattr(value, "columns"):
        return value.tolist()
    raise InputError(
        f"A setting cannot hold a {type(value).__name__}. Use text, numbers, paths and lists; "
        "for data in memory, call stars_cli.select."
    )
